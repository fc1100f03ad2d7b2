"""asyncua's server core, made as strict as a PLC, with reads and writes routed to the plant."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Container, Sized
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from trimtab_sim.plc import Plc
from trimtab_sim.server.access import Access, check_uri
from trimtab_sim.server.space import VALUE, PlantSpace, add_standard_nodes
from trimtab_sim.server.tags import Tags, status

_READ_ONLY = ua.DataValue(ua.Variant(1, ua.VariantType.Byte))
_UNKNOWN = ua.DataValue(StatusCode=status("BadNodeIdUnknown"))


class Core(InternalServer):
    """``catch_up`` brings the plant up to the present."""

    def __init__(self, plc: Plc, tags: Tags, catch_up: Callable[[], Awaitable[None]]) -> None:
        self.catch_up = catch_up
        self.settings = plc.spec.server
        self.access = Access(self.settings)
        super().__init__(self.access)
        self.plc, self.tags = plc, tags
        self.plant = PlantSpace(self.aspace, plc, tags)
        self.allow_remote_admin = False
        self.disabled_clock = True
        self.certificate_validator = check_uri if self.settings.security else None
        self.max_session_timeout_ms = 1000 * self.settings.session_timeout
        if self.settings.advertised_host:
            self.match_discovery_endpoint_url = self.match_discovery_source_ip = False

    @property
    def sessions(self) -> list[InternalSession]:
        return list(self._external_sessions.values())

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        add_standard_nodes(self.aspace)

    def create_session(self, name: str, user: Any = None, external: bool = False) -> "PlantSession":
        limit = self.settings.max_sessions
        if limit and len(self.sessions) >= limit:
            raise ServiceError(ua.StatusCodes.BadTooManySessions)
        return PlantSession(self, self.aspace, self.subscription_service, name, external=external)


class PlantSession(InternalSession):
    iserver: Core
    withholds_answer = False
    """True if the latest write is to go unanswered."""

    def __init__(self, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._browsed = not self.iserver.settings.browse_first
        self._pages: dict[bytes, tuple[list[ua.ReferenceDescription], int]] = {}

    async def create_session(self, params: Any, sockname: Any = None) -> ua.CreateSessionResult:
        result = await super().create_session(params, sockname)
        settings = self.iserver.settings
        result.MaxRequestMessageSize = (settings.max_message_size or 0) * settings.states_limits
        return result

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        # asyncua would let the application's certificate stand in for a user's.
        return super().activate_session(params, None)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        core, items = self.iserver, params.NodesToRead
        self._check_size(items)
        if core.plc.read_delay and any(item.NodeId in core.plant.variables for item in items):
            await asyncio.sleep(core.plc.read_delay)
            await core.catch_up()
        hidden = self._hidden
        wanted = {
            number: (variable, item.IndexRange)
            for number, item in enumerate(items)
            if item.AttributeId == VALUE and (variable := core.plant.variables.get(item.NodeId))
        }
        live = (
            dict(zip(wanted, core.tags.read(list(wanted.values())), strict=True)) if wanted else {}
        )
        return [
            _UNKNOWN if item.NodeId in hidden else live.get(number) or self._stored(item)
            for number, item in enumerate(items)
        ]

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        self.withholds_answer = False
        self._check_size(params.NodesToWrite)
        return [await self._write_one(item) for item in params.NodesToWrite]

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        self._check_size(params.NodesToBrowse)
        plant, results = self.iserver.plant, await super().browse(params)
        self._browsed |= any(item.NodeId == plant.folder for item in params.NodesToBrowse)
        for item, result in zip(params.NodesToBrowse, results, strict=True):
            if item.NodeId == plant.folder and self._hidden:
                result.References = []
        return [self._page(result, params.RequestedMaxReferencesPerNode) for result in results]

    async def browse_next(self, parameters: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        results = []
        for point in parameters.ContinuationPoints:
            rest, size = self._pages.pop(point, (None, 0))
            code = status("BadContinuationPointInvalid" if rest is None else "Good")
            kept = [] if parameters.ReleaseContinuationPoints else rest or []
            results.append(self._page(ua.BrowseResult(code, References=kept), size))
        return results

    async def translate_browsepaths_to_nodeids(self, params: list[Any]) -> list[Any]:
        self._check_size(params)
        return list(await super().translate_browsepaths_to_nodeids(params))

    @property
    def _hidden(self) -> Container[ua.NodeId]:
        known = self._browsed and self.iserver.plc.standing[0] != "NoConfiguration"
        return () if known else self.iserver.plant.variables

    def _page(self, result: ua.BrowseResult, size: int) -> ua.BrowseResult:
        if 0 < size < len(result.References):
            result.ContinuationPoint = secrets.token_bytes(8)
            self._pages[result.ContinuationPoint] = result.References[size:], size
            result.References = result.References[:size]
        return result

    def _stored(self, item: ua.ReadValueId) -> ua.DataValue:
        value = self.aspace.read_attribute_value(item.NodeId, item.AttributeId)
        asks_access = item.AttributeId == ua.AttributeIds.UserAccessLevel
        if (
            asks_access
            and item.NodeId in self.aspace
            and not self.iserver.access.may_write(self.user)
        ):
            return _READ_ONLY
        return value

    async def _write_one(self, item: ua.WriteValue) -> ua.StatusCode:
        core = self.iserver
        if not core.access.may_write(self.user):
            return status("BadUserAccessDenied")
        if item.NodeId not in self.aspace or item.NodeId in self._hidden:
            return status("BadNodeIdUnknown")
        variable = core.plant.variables.get(item.NodeId)
        if variable is None or item.AttributeId != VALUE:
            return (await super().write(ua.WriteParameters([item])))[0]
        result = core.tags.write(variable, item)
        self.withholds_answer |= result.outcome == "unknown"
        taken = "GoodCompletesAsynchronously" if result.asynchronous else "Good"
        return status(result.detail if result.outcome == "refused" else taken)

    def _check_size(self, items: Sized) -> None:
        limit = self.iserver.settings.max_nodes_per_request
        if limit and len(items) > limit:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)

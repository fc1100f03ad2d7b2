"""asyncua's server core, made as strict as a PLC, with reads and writes routed to the plant."""

from collections.abc import Sized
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


class Core(InternalServer):
    def __init__(self, plc: Plc, tags: Tags) -> None:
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

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        # asyncua would let the application's certificate stand in for a user's.
        return super().activate_session(params, None)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        core, items = self.iserver, params.NodesToRead
        self._check_size(items)
        wanted = {
            number: (variable, item.IndexRange)
            for number, item in enumerate(items)
            if item.AttributeId == VALUE and (variable := core.plant.variables.get(item.NodeId))
        }
        live = (
            dict(zip(wanted, core.tags.read(list(wanted.values())), strict=True)) if wanted else {}
        )
        return [live.get(number) or self._stored(item) for number, item in enumerate(items)]

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        self.withholds_answer = False
        self._check_size(params.NodesToWrite)
        return [await self._write_one(item) for item in params.NodesToWrite]

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        self._check_size(params.NodesToBrowse)
        return list(await super().browse(params))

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
        if item.NodeId not in self.aspace:
            return status("BadNodeIdUnknown")
        variable = core.plant.variables.get(item.NodeId)
        if variable is None or item.AttributeId != VALUE:
            return (await super().write(ua.WriteParameters([item])))[0]
        result = core.tags.write(variable, item)
        self.withholds_answer |= result.outcome == "unknown"
        return status(result.detail if result.outcome == "refused" else "Good")

    def _check_size(self, items: Sized) -> None:
        limit = self.iserver.settings.max_nodes_per_request
        if limit and len(items) > limit:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)

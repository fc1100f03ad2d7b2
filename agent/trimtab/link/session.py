"""The services of a session: reading, writing and browsing, in requests that fit the server."""

import copy
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from asyncua import ua

from trimtab.link.connection import Connection
from trimtab.link.debug_log import log_items
from trimtab.link.failures import LinkDown, NoAnswer
from trimtab.link.limits import NOT_EXECUTED, STATED, TOO_LARGE, TOO_MANY, Limits, Service
from trimtab.link.lockout import Lockout
from trimtab.link.security import Credentials
from trimtab.link.status import code_name, value_of
from trimtab.settings.document import Source
from trimtab.settings.opcua import Opcua

__all__ = ["NAMESPACES", "STANDING", "LinkDown", "References", "Session", "attribute", "value_of"]

NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)

# A request of fewer items that gets no answer is not simply too large.
_LARGE = 100
_REFERENCES_A_PAGE = 1000
_MOST_REOPENINGS = 30
_RESULTS = {"read": ua.DataValue, "browse": ua.BrowseResult, "translate": ua.BrowsePathResult}
_HEALTHY = 200
_STATES = {
    ua.ServerState.Failed: "has failed",
    ua.ServerState.NoConfiguration: "has not loaded its tags",
    ua.ServerState.Suspended: "exchanges no data with the plant",
    ua.ServerState.Shutdown: "is shutting down",
    ua.ServerState.Test: "has its outputs cut off from the plant",
    ua.ServerState.CommunicationFault: "cannot reach its devices",
}
_LEVELS = {0: "is under maintenance", 1: "has no data"}


def attribute(
    node: ua.NodeId, which: ua.AttributeIds = ua.AttributeIds.Value, element: int | None = None
) -> ua.ReadValueId:
    index_range = None if element is None else str(element)
    return ua.ReadValueId(NodeId=node, AttributeId=which, IndexRange=index_range)


STANDING = (
    attribute(NAMESPACES),
    attribute(ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)),
    attribute(ua.NodeId(ua.ObjectIds.Server_ServiceLevel)),
)
"""What `Session.check_standing` needs to have read."""


@dataclass(frozen=True)
class References:
    """Those of one node. With a ``failure``, some or all are missing."""

    found: list[ua.ReferenceDescription] = field(default_factory=list)
    failure: str = ""


class Session:
    """Every method raises `LinkDown` for any failure of the server or the network.

    Until it is `pinned`, it connects again by itself when the server hangs up on a request that
    may have been too large.
    """

    def __init__(
        self,
        opcua: Opcua,
        source: Source,
        limits: Limits | None = None,
        lockout: Lockout | None = None,
    ) -> None:
        self.endpoint, self._least_level = opcua.endpoint, opcua.min_service_level
        self.credentials, self.limits = Credentials(opcua, source), limits or Limits()
        self._connection = Connection(opcua, self.credentials, lockout or Lockout(opcua.login))
        self.namespaces: list[str] = []
        self.pinned = False
        """Set once node ids are kept: in another session they may mean other tags."""
        self.browse_timeout: float | None = None
        """In place of ``opcua.timeout``: some servers send a huge folder in one slow answer."""
        self.state: int = ua.ServerState.Running
        self.service_level, self._reopened = 255, 0

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def open(self) -> None:
        """Raises `InputError` if security or the log-in is refused, by either side."""
        await self._connection.open()
        try:
            self.limits.fit_answers(self._connection.largest_request, _REFERENCES_A_PAGE)
            results = await self.read([*STANDING, *map(attribute, STATED.values())])
        except BaseException as error:
            await self.close()
            if isinstance(error, LinkDown):
                self.credentials.raise_if_refused(error.status)
            raise
        self._take_standing(results)
        for service, stated in zip(STATED, results[len(STANDING) :], strict=True):
            self.limits.restrict(service, value_of(stated))

    async def close(self) -> None:
        """Takes under a second, whatever the server does."""
        await self._connection.close()

    async def endpoints(self) -> list[ua.EndpointDescription]:
        return await self._connection.endpoints()

    @property
    def unfit(self) -> str | None:
        """Why the server's values and writes do not count (Part 5, ServerState; Part 4, 6.6.2)."""
        if self.state != ua.ServerState.Running:
            name = ua.ServerState(self.state).name if self.state in _STATES else "Unknown"
            meaning = _STATES.get(self.state, "does not know whether it runs")
            return f"{self.endpoint} is in the state {name}: it {meaning}"
        if self.service_level < self._least_level:
            meaning = _LEVELS.get(self.service_level, "is degraded")
            level = f"the ServiceLevel {self.service_level}, below opcua.min_service_level"
            return f"{self.endpoint} has {level}: it {meaning}"
        return None

    @property
    def warnings(self) -> list[str]:
        found = list(dict.fromkeys(self.credentials.warnings))
        if self.service_level < _HEALTHY and not self.unfit:
            found.append(
                f"the server's ServiceLevel is {self.service_level}, so it may be degraded or a "
                f'standby; with "min_service_level: {_HEALTHY}" the agent would hold'
            )
        return found

    def check_fit(self) -> None:
        if cause := self.unfit:
            raise LinkDown(cause, remedy="If that is not planned, check the server.")

    def check_standing(self, results: Sequence[ua.DataValue]) -> None:
        """Takes the answers to `STANDING`. All three can change under an open session."""
        self._take_standing(results)
        self.check_fit()

    def _take_standing(self, results: Sequence[ua.DataValue]) -> None:
        names, state, level = map(value_of, results[: len(STANDING)])
        if isinstance(names, list) and names:
            names = [str(name or "") for name in names]
            if names[: len(self.namespaces)] != self.namespaces:
                raise LinkDown(f"{self.endpoint} has renumbered its namespaces")
            self.namespaces = names
        self.namespaces = self.namespaces or ["http://opcfoundation.org/UA/"]
        self.state = state if isinstance(state, int) else self.state
        self.service_level = level if isinstance(level, int) else self.service_level

    async def refresh_standing(self) -> None:
        self._take_standing(await self.read(STANDING))

    async def read(
        self, items: Sequence[ua.ReadValueId], routine: bool = False
    ) -> list[ua.DataValue]:
        """A ``routine`` read has been answered before, so a hang-up is not put down to its size."""

        def send(services: Any, batch: list[Any]) -> Any:
            return services.read(ua.ReadParameters(0, ua.TimestampsToReturn.Source, batch))

        return await self._in_batches("read", items, lambda b: self._ask("read", send, b), routine)

    async def translate(
        self, paths: Sequence[ua.BrowsePath], routine: bool = False
    ) -> list[ua.BrowsePathResult]:
        def send(services: Any, batch: list[Any]) -> Any:
            return services.translate_browsepaths_to_nodeids(batch)

        return await self._in_batches(
            "translate", paths, lambda batch: self._ask("follow paths", send, batch), routine
        )

    async def write(self, values: Sequence[ua.WriteValue]) -> list[ua.StatusCode]:
        """Sends as many of the first values as fit in one request, and gives their results.

        A value is sent again only if the server has said that it did not execute it.
        """
        limits = self.limits
        while True:
            batch, was_open = list(values[: limits.items["write"]]), self._connection.is_open
            try:
                codes = await self._ask("write", lambda s, b: s.write(ua.WriteParameters(b)), batch)
            except LinkDown as error:
                hung_up = was_open and not self._connection.is_open
                larger = hung_up and len(batch) > limits.most_written
                if error.status in TOO_LARGE or larger:
                    limits.shrink("write", len(batch), error.status, hung_up=False)
                if hung_up or error.status not in NOT_EXECUTED or len(batch) == 1:
                    raise
            else:
                limits.most_written = max(limits.most_written, len(batch))
                if done := self._executed("write", codes):
                    return done

    async def browse(self, nodes: Sequence[ua.BrowseDescription]) -> list[References]:
        """All references of each node, following the server's continuation points."""
        found: list[References] = []
        while batch := list(nodes[len(found) : len(found) + self.limits.items["browse"]]):
            found += await self._browse_or_isolate(batch)
        return found

    async def _browse_or_isolate(self, batch: list[ua.BrowseDescription]) -> list[References]:
        """One folder, such as a dead device's, can fail a whole request. It is found by halving."""
        try:
            results = await self._in_batches("browse", batch, self._pages, routine=False)
        except LinkDown as error:
            if not (self._connection.is_open and (error.status or isinstance(error, NoAnswer))):
                raise
            await self._connection.ping()
            if len(batch) == 1:
                return [References(failure=error.status or "no answer in time")]
            middle = len(batch) // 2
            return [*await self.browse(batch[:middle]), *await self.browse(batch[middle:])]
        found = []
        for node, result in zip(batch, results, strict=True):
            name = code_name(result.StatusCode)
            # Servers hold few continuation points, so a node that lost its own is asked for alone.
            if "ContinuationPoint" in name and len(batch) > 1:
                found += await self._browse_or_isolate([node])
            else:
                found.append(References(result.References, "" if name == "Good" else name))
        return found

    async def _pages(self, batch: list[ua.BrowseDescription]) -> list[ua.BrowseResult]:
        page = self.limits.page(len(batch))

        def send(services: Any, nodes: list[Any]) -> Any:
            return services.browse(ua.BrowseParameters(ua.ViewDescription(), page, nodes))

        results: list[ua.BrowseResult] = await self._ask("browse", send, batch)
        for result in results:
            result.References, empty_pages = list(result.References or ()), 0
            while result.ContinuationPoint and empty_pages < _LARGE:
                more = await self._next_page(result.ContinuationPoint)
                result.References += more.References or ()
                result.StatusCode, result.ContinuationPoint = (
                    more.StatusCode,
                    more.ContinuationPoint,
                )
                empty_pages = 0 if more.References else empty_pages + 1
            if result.ContinuationPoint:
                result.StatusCode = ua.StatusCode(ua.StatusCodes.GoodResultsMayBeIncomplete)
        return results

    async def _next_page(self, point: bytes) -> ua.BrowseResult:
        request = ua.BrowseNextParameters(False, [point])
        pages = await self._connection.ask("browse on", lambda s: s.browse_next(request))
        if not pages:
            raise LinkDown(f"{self.endpoint} gave no answer when asked to browse on")
        return pages[0]

    async def _ask(
        self, step: str, send: Callable[[Any, list[Any]], Awaitable[Any]], batch: list[Any]
    ) -> list[Any]:
        timeout = self.browse_timeout if step == "browse" else None
        answers = await self._connection.ask(step, lambda s: send(s, batch), timeout) or []
        log_items(batch, answers)
        if len(answers) != len(batch):
            counts = f"{len(answers)} answers when asked to {step} {len(batch)} items"
            status = "BadResponseTooLarge" if 0 < len(answers) < len(batch) else ""
            raise LinkDown(f"{self.endpoint} gave {counts}", status)
        return answers

    async def _in_batches(
        self,
        service: Service,
        items: Sequence[Any],
        ask: Callable[[list[Any]], Awaitable[list[Any]]],
        routine: bool,
    ) -> list[Any]:
        """Finds a limit that the server has not stated, from its refusal, hang-up or silence."""
        results: list[Any] = []
        limits, before = self.limits, None
        while batch := list(items[len(results) : len(results) + limits.items[service]]):
            was_open = self._connection.is_open
            try:
                answers = await ask(batch)
            except LinkDown as error:
                lost = not self._connection.is_open
                silent = isinstance(error, NoAnswer) and len(batch) > _LARGE
                if not (
                    error.status in TOO_LARGE or (was_open and (lost or silent) and not routine)
                ):
                    raise
                before = before or copy.deepcopy(limits)
                if not limits.shrink(service, len(batch), error.status, lost or silent):
                    # This one item is the trouble, so the others need not go one by one.
                    limits.items, limits.references = dict(before.items), before.references
                    if not self.namespaces:
                        raise
                    status = ua.StatusCode(error.status or "BadResponseTooLarge")
                    results.append(_RESULTS[service](StatusCode=status))
                if lost or silent:
                    await self._reopen(error)
            else:
                results += self._executed(service, answers)
        return results

    def _executed(self, service: Service, answers: list[Any]) -> list[Any]:
        """Some servers answer the items beyond their limit one by one with BadTooManyOperations."""
        count = len(answers)
        while len(answers) > 1 and count:
            if code_name(getattr(answers[count - 1], "StatusCode", answers[count - 1])) != TOO_MANY:
                break
            count -= 1
        if count < len(answers):
            self.limits.restrict(service, count or len(answers) // 2)
        return answers[:count]

    async def _reopen(self, cause: LinkDown) -> None:
        self._reopened += 1
        if self.pinned or self._reopened > _MOST_REOPENINGS:
            raise cause
        await self._connection.close()
        await self._connection.open()
        if self.namespaces:
            self._take_standing(await self.read(STANDING, routine=True))

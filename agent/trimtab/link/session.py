"""One session on one socket. It is never reopened: namespaces may have moved in the meantime.

asyncua's own watchdog and reconnection are left out. Requests go one at a time, and the channel
is renewed only between them. asyncua judges a late answer under the old channel token by the
server's clock, and drops the connection if that clock is behind.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Self, TypeVar

from asyncua import Client, ua

from trimtab.errors import InputError, TrimtabError
from trimtab.link.library import silence_asyncua
from trimtab.link.security import Credentials
from trimtab.settings.document import Source
from trimtab.settings.opcua import Opcua

Request = TypeVar("Request")
Answer = TypeVar("Answer")

NAMESPACES = ua.NodeId(ua.ObjectIds.Server_NamespaceArray)

# After a crash, the dead session holds one of the PLC's few places for this long.
_SESSION_SECONDS = 30.0
_GOODBYE_SECONDS = 0.5
# A server that states no limit still has a largest message.
_LARGEST_BATCH = 5000
_REFERENCES_A_PAGE = 1000
_TOO_LARGE = ("BadTooManyOperations", "BadRequestTooLarge", "BadResponseTooLarge")
_LIMITS = (
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
)


class LinkDown(TrimtabError):
    """The server is absent or the connection failed. Trying again later may work.

    ``status`` is the name of the status code, if the server gave one.
    """

    def __init__(self, message: str, status: str = "") -> None:
        super().__init__(message)
        self.status = status


def attribute(
    node: ua.NodeId, which: ua.AttributeIds = ua.AttributeIds.Value, element: int | None = None
) -> ua.ReadValueId:
    index_range = None if element is None else str(element)
    return ua.ReadValueId(NodeId=node, AttributeId=which, IndexRange=index_range)


class Session:
    """Every method raises `LinkDown` for any failure of the server or the network."""

    def __init__(self, opcua: Opcua, source: Source) -> None:
        silence_asyncua()
        self.endpoint = opcua.endpoint
        self.credentials = Credentials(opcua, source)
        self.namespaces: list[str] = []
        self.max_read = self.max_write = self.max_browse = _LARGEST_BATCH
        self._opcua = opcua
        self._client = client = Client(opcua.endpoint, timeout=opcua.timeout)
        client.name = client.description = "Trimtab"
        client.product_uri, client.application_uri = "urn:trimtab", self.credentials.uri
        client.session_timeout = int(1000 * max(_SESSION_SECONDS, 2 * opcua.timeout))
        self._turn = asyncio.Lock()
        self._upkeep: asyncio.Task[None] | None = None
        self._last_request = self._renewed = time.monotonic()

    async def __aenter__(self) -> Self:
        await self.open()
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def open(self) -> None:
        """Raises `InputError` if security or the log-in is refused, by either side."""
        try:
            await self._establish()
            await self._learn_server()
        except BaseException as error:
            await self.close()
            if isinstance(error, LinkDown):
                self.credentials.raise_if_refused(error.status)
            raise
        self._upkeep = asyncio.create_task(self._keep_alive())

    async def close(self) -> None:
        """Frees the server's session if it answers at once, and drops the socket regardless."""
        upkeep, self._upkeep = self._upkeep, None
        try:
            if upkeep:
                upkeep.cancel()
                await asyncio.wait([upkeep])
            with suppress(LinkDown), self._failures():
                async with asyncio.timeout(_GOODBYE_SECONDS):
                    await self._client.close_session()
                    await self._client.close_secure_channel()
        finally:
            self._drop()
        await asyncio.sleep(0)  # the socket closes in the event loop's next turn

    async def endpoints(self) -> list[ua.EndpointDescription]:
        """What the server offers, asked over a plain channel, which is left open."""
        with self._failures():
            await self._open_channel()
            return list(await self._client.get_endpoints() or ())

    async def read(self, items: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        """Splits the request by the server's limit, and finds that limit if it was not stated."""
        results: list[ua.DataValue] = []
        while batch := list(items[len(results) : len(results) + self.max_read]):
            request = ua.ReadParameters(0, ua.TimestampsToReturn.Source, batch)
            try:
                results += await self._ask_each(self._client.uaclient.read, request, len(batch))
            except LinkDown as error:
                if error.status not in _TOO_LARGE or len(batch) == 1:
                    raise
                self.max_read = len(batch) // 2
                self.max_write = min(self.max_write, self.max_read)
        return results

    def check_namespaces(self, result: ua.DataValue) -> None:
        """Takes a reading of `NAMESPACES`. A download can renumber them under an open session."""
        now = value_of(result)
        if now and now[: len(self.namespaces)] != self.namespaces:
            raise LinkDown(f"{self.endpoint} has renumbered its namespaces")

    async def write(self, batch: list[ua.WriteValue]) -> list[ua.StatusCode]:
        """One request, of at most ``max_write`` values."""
        request = ua.WriteParameters(batch)
        return await self._ask_each(self._client.uaclient.write, request, len(batch))

    async def browse(
        self, nodes: Sequence[ua.BrowseDescription]
    ) -> list[list[ua.ReferenceDescription]]:
        """All references of each node, following the server's continuation points."""
        found: list[list[ua.ReferenceDescription]] = []
        # Servers hold few continuation points, so a node that got none is asked for again alone.
        size = min(self.max_browse, self.max_read, 50)
        for start in range(0, len(nodes), size):
            batch = list(nodes[start : start + size])
            request = ua.BrowseParameters(ua.ViewDescription(), _REFERENCES_A_PAGE, batch)
            results = await self._ask_each(self._client.uaclient.browse, request, len(batch))
            pages = [await self._all_pages(result) for result in results]
            for node, result, references in zip(batch, results, pages, strict=True):
                again = result.StatusCode.name == "BadNoContinuationPoints" and len(batch) > 1
                found += await self.browse([node]) if again else [references]
        return found

    async def _all_pages(self, result: ua.BrowseResult) -> list[ua.ReferenceDescription]:
        references = list(result.References or ())
        while result.ContinuationPoint:
            request = ua.BrowseNextParameters(False, [result.ContinuationPoint])
            [result] = await self._ask_each(self._client.uaclient.browse_next, request, 1)
            references += result.References or ()
        return references

    async def _establish(self) -> None:
        # The host names that the server advertises are never used: they may not resolve here.
        offered = await self.endpoints()
        with self._failures():
            endpoint = self.credentials.choose(offered)
        if self._opcua.security:
            with self._failures():
                await self._client.close_secure_channel()
                self._drop()
                await asyncio.sleep(0)  # or the old socket's end would be taken for the new one's
                self.credentials.secure(self._client, endpoint)
            # Some servers hang up on a client that they do not trust, without saying why.
            with self._failures(self.credentials.trust_hint()):
                try:
                    await self._open_channel()
                except AssertionError:  # how asyncua reports a ServiceFault here, without its code
                    self.credentials.refuse_channel()
        with self._failures():
            await self._client.create_session()
            policy = self._client.security_policy
            # On a plain channel some servers leave it out, though log-in tokens need it.
            policy.peer_certificate = policy.peer_certificate or endpoint.ServerCertificate
            await self.credentials.log_in(self._client)

    async def _open_channel(self) -> None:
        await self._client.connect_socket()
        await self._client.send_hello()
        self._renewed = time.monotonic()
        await self._client.open_secure_channel()

    async def _learn_server(self) -> None:
        names, *limits = await self.read(
            [attribute(n) for n in (NAMESPACES, *map(ua.NodeId, _LIMITS))]
        )
        self.namespaces = list(value_of(names) or ["http://opcfoundation.org/UA/"])
        read, write, browse = (value_of(limit) or _LARGEST_BATCH for limit in limits)
        self.max_read, self.max_write = min(self.max_read, read), min(self.max_write, write)
        self.max_browse = browse

    async def _keep_alive(self) -> None:
        """Renews the channel, and keeps the session from timing out between slow samples."""
        client = self._client
        with suppress(LinkDown):
            while True:
                # OPC UA Part 4, 5.5.2, asks for renewal at 75% of the lifetime.
                renewal = self._renewed + 0.75 * max(client.secure_channel_timeout, 100) / 1000
                idle = self._last_request + max(client.session_timeout, 100) / 3000
                now = time.monotonic()
                if now >= renewal:
                    await self._ask(self._renew)
                elif now >= idle:
                    await self.read([attribute(ua.NodeId(ua.ObjectIds.Server_ServerStatus_State))])
                else:
                    await asyncio.sleep(min(renewal, idle) - now)
        self._drop()

    async def _renew(self) -> None:
        self._renewed = time.monotonic()
        await self._client.open_secure_channel(renew=True)
        self._client.uaclient.revolve_security_token()

    async def _ask_each(
        self, service: Callable[[Request], Awaitable[list[Answer]]], request: Request, count: int
    ) -> list[Answer]:
        self._last_request = time.monotonic()
        answers = await self._ask(lambda: service(request)) or []
        if len(answers) != count:
            raise LinkDown(f"{self.endpoint} gave {len(answers)} answers to {count} questions")
        return answers

    async def _ask(self, send: Callable[[], Awaitable[Answer]]) -> Answer:
        async with self._turn:
            with self._failures():
                return await send()

    def _drop(self) -> None:
        protocol = self._client.uaclient.protocol
        transport = protocol.transport if protocol else None
        self._client.disconnect_socket()
        if transport:
            transport.abort()

    @contextmanager
    def _failures(self, hint: str = "") -> Iterator[None]:
        task = asyncio.current_task()
        assert task
        cancellations = task.cancelling()
        try:
            yield
        except InputError:
            raise
        except ua.UaStatusCodeError as error:
            status = ua.StatusCode(error.code)
            message = f"{self.endpoint} answered {status.name}: {status.doc.rstrip('.')}"
            raise LinkDown(message, status.name) from None
        except Exception as error:  # a garbled answer can raise anything in the decoder
            raise LinkDown(f"{self.endpoint} {self._describe(error)}{hint}") from error
        finally:
            # Python 3.11's wait_for, in asyncua, loses a cancellation that comes with the answer.
            if task.cancelling() > cancellations:
                raise asyncio.CancelledError

    def _describe(self, error: Exception) -> str:
        if isinstance(error, TimeoutError):
            return f"did not answer within {self._opcua.timeout:g} s"
        if isinstance(error, ConnectionRefusedError) or "Connect call failed" in str(error):
            return "cannot be reached: is the server running, and is the port right?"
        if isinstance(error, ConnectionError):
            return "closed the connection"
        if isinstance(error, OSError):
            return f"cannot be reached: {error.strerror or error}"
        return f"gave an answer that cannot be used ({type(error).__name__})"


def value_of(result: ua.DataValue) -> Any:
    """The value if its status is Good, else None."""
    good = result.StatusCode is None or result.StatusCode.is_good()
    return result.Value.Value if good and result.Value else None

"""One session on one socket: discovery, the secure channel, the log-in, and their upkeep.

asyncua's own watchdog and reconnection are left out. Requests go one at a time, and the channel
is renewed only between them. asyncua judges a late answer under the old channel token by the
server's clock, and drops the connection if that clock is behind.
"""

import asyncio
import secrets
import time
import traceback
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import Primitives
from cryptography.exceptions import InvalidSignature

from trimtab.errors import InputError
from trimtab.link import certificates
from trimtab.link.debug_log import log, log_endpoints
from trimtab.link.endpoints import at_path, discovery_urls, path_of
from trimtab.link.failures import LinkDown, NoAnswer, Unreachable, Unusable, explained
from trimtab.link.lenient import split_chain
from trimtab.link.library import silence_asyncua
from trimtab.link.lockout import Lockout
from trimtab.link.security import Credentials
from trimtab.link.transport import Transport
from trimtab.settings.opcua import Opcua

Answer = TypeVar("Answer")

# After a crash, the dead session holds one of the PLC's few places for this long.
_SESSION_SECONDS = 30.0
_GOODBYE_SECONDS = 0.5
_STATE = ua.ReadValueId(ua.NodeId(ua.ObjectIds.Server_ServerStatus_State), ua.AttributeIds.Value)


class _Client(Client):
    """asyncua's client, with a session that is made from checked answers."""

    def __init__(self, url: str, timeout: float, policy: Any = None) -> None:
        super().__init__(url, timeout)
        self.uaclient = Transport(timeout)
        self.session_timeout = int(1000 * max(_SESSION_SECONDS, 2 * timeout))
        self.security_policy = policy or security_policies.SecurityPolicyNone()
        self.uaclient.set_security(self.security_policy)

    async def start_session(self, credentials: Credentials, advertised: bytes | None) -> list[Any]:
        """Gives the endpoints as the server lists them over this channel (Part 4, 5.6.2)."""
        policy, nonce = self.security_policy, secrets.token_bytes(32)
        request = ua.CreateSessionParameters(
            ClientDescription=ua.ApplicationDescription(
                ApplicationUri=credentials.uri,
                ProductUri="urn:trimtab",
                ApplicationName=ua.LocalizedText("Trimtab"),
                ApplicationType=ua.ApplicationType.Client,
            ),
            EndpointUrl=self.server_url.geturl(),
            SessionName="Trimtab",
            ClientNonce=nonce,
            ClientCertificate=policy.host_certificate or None,
            RequestedSessionTimeout=self.session_timeout,
        )
        answer = await self.uaclient.create_session(request)
        self._server_nonce, self.session_timeout = answer.ServerNonce, answer.RevisedSessionTimeout
        self.uaclient.protocol.channel.limit_requests(answer.MaxRequestMessageSize)
        shown = None
        # On a plain channel some servers leave it out, though log-in tokens need it.
        with suppress(ValueError):
            shown = split_chain(answer.ServerCertificate or advertised or b"")[0]
        if not credentials.server:
            policy.peer_certificate = shown
        elif shown != policy.peer_certificate:
            raise Unusable("shows another certificate in the session than on the secure channel")
        else:
            try:
                signature = answer.ServerSignature.Signature or b""
                policy.asymmetric_cryptography.verify(policy.host_certificate + nonce, signature)
            except InvalidSignature:
                raise Unusable("did not sign the session with its certificate's key") from None
        if not answer.ServerEndpoints:
            raise Unusable(
                "sent no list of endpoints (ServerEndpoints) with the new session, so the agent "
                "cannot check how to log in; OPC UA requires it, so ask the server's vendor"
            )
        return list(answer.ServerEndpoints)

    async def log_in(self, credentials: Credentials, token: Any, username: str | None) -> None:
        self._policy_ids = [token]
        if user := credentials.user:
            self.user_private_key = user.key
            await self.activate_session(certificate=user.certificate)
        else:
            await self.activate_session(username, credentials.password)

    def _encrypt_password(self, password: str, policy_uri: str) -> Any:
        try:
            key = certificates.first_of_chain(self.security_policy.peer_certificate or b"")
        except ValueError:
            raise Unusable(
                "wants the password encrypted, but shows no usable certificate"
            ) from None
        secret = Primitives.Bytes.pack(password.encode() + (self._server_nonce or b""))
        return security_policies.encrypt_asymmetric(key.public_key(), secret, policy_uri)


class Connection:
    """Every method raises `LinkDown` for any failure of the server or the network."""

    def __init__(self, opcua: Opcua, credentials: Credentials, lockout: Lockout) -> None:
        silence_asyncua()
        self._opcua, self._credentials, self._lockout = opcua, credentials, lockout
        self._client = _Client(opcua.endpoint, opcua.timeout)
        self._turn = asyncio.Lock()
        self._upkeep: asyncio.Task[None] | None = None
        self._last_request = self._renewed = time.monotonic()

    @property
    def is_open(self) -> bool:
        socket = self._client.uaclient.protocol
        return bool(socket and socket.transport and not socket.transport.is_closing())

    @property
    def largest_request(self) -> int:
        return int(self._client.uaclient.protocol.channel.largest_request)

    async def open(self) -> None:
        """Raises `InputError` if security or the log-in is refused, by either side."""
        self._lockout.check()
        try:
            await self._establish()
        except BaseException as error:
            await self.close()
            if isinstance(error, LinkDown):
                self._credentials.raise_if_refused(error.status)
            raise
        self._upkeep = asyncio.create_task(self._keep_alive())

    async def close(self) -> None:
        """Frees the server's session if it answers at once, and drops the socket regardless."""
        upkeep, self._upkeep = self._upkeep, None
        try:
            if upkeep:
                upkeep.cancel()
                await asyncio.wait([upkeep])
            if self.is_open:
                with suppress(LinkDown, TimeoutError):
                    async with asyncio.timeout(_GOODBYE_SECONDS):
                        with self._failures("close the session"):
                            await self._client.close_session()
                            await self._client.close_secure_channel()
        finally:
            self._drop()
        await asyncio.sleep(0)  # the socket closes in the event loop's next turn

    async def endpoints(self) -> list[ua.EndpointDescription]:
        """What the server offers, asked over a plain channel, which is left open."""
        failures = []
        for url in discovery_urls(self._opcua.endpoint):
            try:
                with self._failures("list its endpoints"):
                    await self._open_channel(url)
                    offered = list(await self._client.get_endpoints() or ())
            except LinkDown as error:
                failures.append(error)
                if isinstance(error, Unreachable | NoAnswer):
                    break
            else:
                log_endpoints(offered)
                if offered:
                    return offered
                failures.append(LinkDown(f"{self._opcua.endpoint} lists no endpoints"))
        raise failures[0]

    async def ask(
        self, step: str, send: Callable[[Any], Awaitable[Answer]], patience: float | None = None
    ) -> Answer:
        """``send`` is given asyncua's services, when no other request is under way."""
        async with self._turn:
            self._last_request = time.monotonic()
            if socket := self._client.uaclient.protocol:
                socket.timeout = patience or self._opcua.timeout
            with self._failures(step):
                return await send(self._client.uaclient)

    async def ping(self) -> None:
        request = ua.ReadParameters(NodesToRead=[_STATE])
        await self.ask("read its state", lambda services: services.read(request))

    async def _establish(self) -> None:
        credentials, configured = self._credentials, self._opcua.endpoint
        endpoint = credentials.first_trusted(credentials.choose(await self.endpoints()))
        advertised = at_path(configured, endpoint.EndpointUrl)
        try:
            listed = await self._create_session(advertised, endpoint)
        except LinkDown as error:
            if advertised == configured or isinstance(error, Unreachable | NoAnswer):
                raise
            try:  # a proxy may know the server only by the configured path
                listed = await self._create_session(configured, endpoint)
            except LinkDown:
                raise error from None
        # The list that came over the secure channel counts, not the public one.
        log_endpoints(listed)
        choices = credentials.choose(listed)
        here = [c for c in choices if path_of(c[0].EndpointUrl) == path_of(endpoint.EndpointUrl)]
        _, token = (here or choices)[0]
        credentials.check_token(token)
        log.debug("Logging in under the token policy %r", token.PolicyId)
        login = self._opcua.login
        try:
            with self._failures("log the agent in"):
                await self._client.log_in(credentials, token, login.username if login else None)
        except LinkDown as error:
            self._lockout.failed(error)
            raise
        self._lockout.succeeded()

    async def _create_session(self, url: str, endpoint: ua.EndpointDescription) -> list[Any]:
        credentials, secure = self._credentials, bool(self._opcua.security)
        if secure or not self.is_open or url != self._client.server_url.geturl():
            try:
                with self._failures("open a secure channel"):
                    await self._open_channel(url, credentials.policy() if secure else None)
            except LinkDown as error:
                # Some servers hang up on a client that they do not trust, without saying why.
                if error.status:
                    raise
                raise type(error)(f"{error}{credentials.trust_hint()}") from None
        with self._failures("create a session"):
            return await self._client.start_session(credentials, endpoint.ServerCertificate)

    async def _open_channel(self, url: str, policy: Any = None) -> None:
        await self.close()
        log.debug("Opening a channel to %r, %s", url, policy.URI if policy else "without security")
        self._client = _Client(url, self._opcua.timeout, policy)
        await self._client.connect_socket()
        await self._client.send_hello()
        self._renewed = time.monotonic()
        await self._client.open_secure_channel()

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
                    await self._renew()
                elif now >= idle:
                    await self.ping()
                else:
                    await asyncio.sleep(min(renewal, idle) - now)
        self._drop()

    async def _renew(self) -> None:
        async with self._turn:
            with self._failures("renew the secure channel"):
                self._renewed = time.monotonic()
                await self._client.open_secure_channel(renew=True)
                self._client.uaclient.revolve_security_token()

    def _drop(self) -> None:
        protocol = self._client.uaclient.protocol
        transport = protocol.transport if protocol else None
        self._client.disconnect_socket()
        if transport:
            transport.abort()

    @contextmanager
    def _failures(self, step: str) -> Iterator[None]:
        task = asyncio.current_task()
        assert task
        cancellations = task.cancelling()
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # a garbled answer can raise anything in the decoder
            failure = explained(error, self._opcua.endpoint, step, self._opcua.timeout)
            log.debug("%r", str(failure))
            if not isinstance(error, OSError | ua.UaStatusCodeError | Unusable):
                log.debug("%s", "".join(traceback.format_tb(error.__traceback__)))
            raise failure from error
        finally:
            # Python 3.11's wait_for, in asyncua, loses a cancellation that comes with the answer,
            # or gives it a type that no time-out knows for its own. So a time-out goes outside.
            if task.cancelling() > cancellations:
                raise asyncio.CancelledError

"""One client's socket: stalls, the secure channel's lifetime, and which channels are let in."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from datetime import timedelta
from typing import Any

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import ServiceError
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import uatcp_to_binary

from trimtab.link.certificates import der
from trimtab_sim.server.sessions import Core, PlantSession

CatchUp = Callable[[], Awaitable[None]]
"""Brings the plant up to the present."""

_DISCOVERY = (
    ua.NodeId(ua.ObjectIds.GetEndpointsRequest_Encoding_DefaultBinary),
    ua.NodeId(ua.ObjectIds.FindServersRequest_Encoding_DefaultBinary),
)
_STALL_POLL = 0.005
# The standard's 25% would cut off a punctual client on a busy machine when lifetimes are short.
_GRACE = 2.0


class Channel(SecureConnection):
    """A secure channel with a longest lifetime, in seconds."""

    def __init__(self, limits: TransportLimits, lifetime: float) -> None:
        super().__init__(SecurityPolicyNone(), limits)
        self._lifetime = int(1000 * lifetime)
        self.expires = math.inf

    @property
    def is_plain(self) -> bool:
        return isinstance(self.security_policy, SecurityPolicyNone)

    def open(self, params: Any, server: Any) -> ua.OpenSecureChannelResult:
        params.RequestedLifetime = min(params.RequestedLifetime or self._lifetime, self._lifetime)
        self.expires = time.monotonic() + _GRACE * params.RequestedLifetime / 1000
        result = super().open(params, server)
        result.SecurityToken.CreatedAt += timedelta(seconds=server.plc.clock_skew)
        return result


class Processor(UaProcessor):
    iserver: Core
    _connection: Channel

    def __init__(
        self, core: Core, transport: Any, limits: TransportLimits, catch_up: CatchUp
    ) -> None:
        super().__init__(core, transport, limits)
        self._catch_up = catch_up
        self._connection = Channel(self._limits, core.settings.channel_lifetime)

    async def process(self, header: Any, body: Any) -> bool:
        """False closes the connection."""
        plc, arrived = self.iserver.plc, time.monotonic()
        await self._catch_up()
        while plc.suffers("stall"):  # noqa: ASYNC110  (the PLC knows nothing of asyncio)
            await asyncio.sleep(_STALL_POLL)
        self._connection.expires += time.monotonic() - arrived
        if self._transport.is_closing() or plc.suffers("offline", "restart"):
            return False
        if time.monotonic() > self._connection.expires:
            return self._hang_up(ua.StatusCodes.BadSecureChannelClosed)
        try:
            return bool(await super().process(header, body))
        except (ua.UaError, ValueError):
            return self._hang_up(ua.StatusCodes.BadSecurityChecksFailed)

    def open_secure_channel(self, algohdr: Any, seqhdr: Any, body: Any) -> None:
        needs_trust = not (self._connection.is_plain or self._connection.is_open())
        if needs_trust and not self.iserver.access.admits(algohdr.SenderCertificate):
            raise ServiceError(ua.StatusCodes.BadSecurityChecksFailed)
        super().open_secure_channel(algohdr, seqhdr, body)

    def send_response(self, requesthandle: Any, seqhdr: Any, response: Any, *args: Any) -> None:
        session, own = self.session, self.iserver.access.identity
        if own and isinstance(response, ua.CreateSessionResponse):
            # asyncua leaves it out on a plain channel, where log-in tokens still need it.
            response.Parameters.ServerCertificate = der(own.certificate)
        withheld = isinstance(session, PlantSession) and session.withholds_answer
        if not (withheld and isinstance(response, ua.WriteResponse)):
            super().send_response(requesthandle, seqhdr, response, *args)

    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        # asyncua opens a plain channel for discovery, and would then serve anything on it.
        security = self.iserver.settings.security
        forbidden = security and self._connection.is_plain and "None" not in security.modes
        if forbidden and typeid not in _DISCOVERY:
            raise ServiceError(ua.StatusCodes.BadSecurityPolicyRejected)
        return await super()._process_message(typeid, requesthdr, seqhdr, body)

    def _should_close_session_on_transport_loss(self) -> bool:
        if self.iserver.settings.max_sessions and self.session and self.session.is_activated():
            return False
        return bool(super()._should_close_session_on_transport_loss())

    def _hang_up(self, code: int) -> bool:
        error = ua.ErrorMessage(ua.StatusCode(code), "")
        self._transport.write(uatcp_to_binary(ua.MessageType.Error, error))
        return False


class Connection(OPCUAProtocol):
    iserver: Core
    processor: UaProcessor | None

    def __init__(self, catch_up: CatchUp, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._catch_up = catch_up

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.processor:
            self.processor = Processor(self.iserver, transport, self.limits, self._catch_up)
            self.processor.set_policies(self.policies)

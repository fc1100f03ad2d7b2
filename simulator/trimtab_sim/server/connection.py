"""One client's socket: stalls, the secure channel's lifetime, and which channels are let in."""

import asyncio
import math
import time
from datetime import timedelta
from typing import Any

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import ServiceError
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary, uatcp_to_binary

from trimtab.link.certificates import der
from trimtab.link.endpoints import path_of
from trimtab.settings.server import Server
from trimtab_sim.server.sessions import Core, PlantSession

_DISCOVERY = (
    ua.NodeId(ua.ObjectIds.GetEndpointsRequest_Encoding_DefaultBinary),
    ua.NodeId(ua.ObjectIds.FindServersRequest_Encoding_DefaultBinary),
)
_BROWSE_NEXT = ua.NodeId(ua.ObjectIds.BrowseNextRequest_Encoding_DefaultBinary)
_DIVISIBLE = (ua.ReadResponse, ua.BrowseResponse, ua.BrowseNextResponse)
_LARGEST_MESSAGE = 100 * 2**20
_STALL_POLL = 0.005
# The standard's 25% would cut off a punctual client on a busy machine when lifetimes are short.
_GRACE = 2.0


class Buffers(TransportLimits):
    """The limits of one connection, stated as OPC UA Part 6, 7.1.2, has them."""

    def __init__(self, settings: Server) -> None:
        size = settings.max_message_size or _LARGEST_MESSAGE
        super().__init__(settings.receive_buffer, settings.send_buffer, 0, size)
        self._stated, self.path = size * settings.states_limits, ""

    def create_acknowledge_and_set_limits(self, msg: ua.Hello) -> ua.Acknowledge:
        self.path = path_of(msg.EndpointUrl)
        self.max_recv_buffer: int = min(self.max_recv_buffer, msg.SendBufferSize)
        self.max_send_buffer: int = min(self.max_send_buffer, msg.ReceiveBufferSize)
        return ua.Acknowledge(0, self.max_recv_buffer, self.max_send_buffer, self._stated, 0)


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

    def __init__(self, core: Core, transport: Any) -> None:
        super().__init__(core, transport, Buffers(core.settings))
        self._connection = Channel(self._limits, core.settings.channel_lifetime)

    async def process(self, header: Any, body: Any) -> bool:
        """False closes the connection."""
        plc, arrived = self.iserver.plc, time.monotonic()
        await self.iserver.catch_up()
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
        limit = self.iserver.settings.max_message_size
        # The list of endpoints cannot be asked for in parts.
        if limit and isinstance(response, _DIVISIBLE) and len(struct_to_binary(response)) > limit:
            self._transport.close()
        elif not (withheld and isinstance(response, ua.WriteResponse)):
            super().send_response(requesthandle, seqhdr, response, *args)

    async def _process_message(self, typeid: Any, requesthdr: Any, seqhdr: Any, body: Any) -> Any:
        # asyncua opens a plain channel for discovery, and would then serve anything on it.
        security = self.iserver.settings.security
        forbidden = security and self._connection.is_plain and "None" not in security.modes
        if forbidden and typeid not in _DISCOVERY:
            raise ServiceError(ua.StatusCodes.BadSecurityPolicyRejected)
        if path := self.iserver.settings.session_path:
            discovering = typeid in _DISCOVERY
            if self._limits.path != ("/discovery" if discovering else path.rstrip("/")):
                return self._hang_up(ua.StatusCodes.BadTcpEndpointUrlInvalid)
        if typeid == _BROWSE_NEXT and self.session and self.session.is_activated():
            self.session.touch()
            response, asked = (
                ua.BrowseNextResponse(),
                struct_from_binary(ua.BrowseNextParameters, body),
            )
            response.Parameters.Results = await self.session.browse_next(asked)
            self.send_response(requesthdr.RequestHandle, seqhdr, response)
            return True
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

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.processor:
            self.processor = Processor(self.iserver, transport)
            self.processor.set_policies(self.policies)

"""asyncua's socket, with the rules of OPC UA Part 6, 6.7 and 7.1, that it misses.

asyncua swaps the server's two buffer sizes, holds the server's limits on requests against its
answers, sends requests of any size, waits for ever on an aborted answer, and drops the cause of
whatever it cannot decode.
"""

import time
from typing import Any

from asyncua import ua
from asyncua.client.ua_client import UaClient, UASocketProtocol
from asyncua.common.connection import MessageChunk, SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary

from trimtab.link.debug_log import log
from trimtab.link.failures import Unusable
from trimtab.link.status import name_of

_LARGEST_ANSWER = 100 * 2**20
_LARGEST_CHUNK = 65535
_MESSAGE_TYPES = (b"ACK", b"ERR", b"OPN", b"MSG", b"CLO")


class _AnswerLimits(TransportLimits):
    def update_client_limits(self, msg: ua.Acknowledge) -> None:
        """An Acknowledge limits what the server receives, not what it sends."""


class Channel(SecureConnection):
    """Refuses, with BadRequestTooLarge and without sending it, what the server would not take."""

    def __init__(self, policy: Any) -> None:
        limits = _AnswerLimits(_LARGEST_ANSWER, _LARGEST_CHUNK, 0, _LARGEST_ANSWER)
        super().__init__(policy, limits)
        self._message_size = self._chunk_count = self.sent_bytes = 0
        self.failure: Exception | None = None
        """Why the last message could not be taken."""

    def acknowledged(self, ack: ua.Acknowledge) -> None:
        log.debug("  %s", ack)
        # Servers built on asyncua state their two buffers the wrong way round.
        sizes = (ack.ReceiveBufferSize, ack.SendBufferSize, _LARGEST_CHUNK)
        self._limits.max_send_buffer = min(size for size in sizes if size >= 1024)
        self._chunk_count = ack.MaxChunkCount
        self.limit_requests(ack.MaxMessageSize)

    def limit_requests(self, size: int) -> None:
        self._message_size = min(filter(None, (self._message_size, size)), default=0)

    @property
    def largest_request(self) -> int:
        """In bytes of body. Some servers count the headers too, so room is left for them."""
        crypto, chunk = self.security_policy.symmetric_cryptography, self._limits.max_send_buffer
        body: int = MessageChunk.max_body_size(crypto, chunk)
        headers = (chunk - body) * (1 + self._message_size // body)
        limits = (self._chunk_count * body, self._message_size and self._message_size - headers)
        return min(filter(None, limits), default=_LARGEST_ANSWER)

    def message_to_binary(self, message: bytes, *arguments: Any, **named: Any) -> bytes:
        self.sent_bytes = len(message)
        if self.is_open() and len(message) > self.largest_request:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadRequestTooLarge)
        return bytes(super().message_to_binary(message, *arguments, **named))

    def receive_from_header_and_body(self, header: ua.Header, body: Buffer) -> Any:
        try:
            return super().receive_from_header_and_body(header, body)
        except Exception as error:
            self.failure = error
            raise

    def _receive(self, msg: MessageChunk) -> Any:
        whole = super()._receive(msg)
        return msg if msg.MessageHeader.ChunkType == ua.ChunkType.Abort else whole


class Socket(UASocketProtocol):
    def __init__(self, timeout: float, policy: Any) -> None:
        super().__init__(timeout, policy)
        self._connection = self.channel = Channel(policy)
        self._greeted = False

    def data_received(self, data: bytes) -> None:
        if not self._greeted and not any(kind.startswith(data[:3]) for kind in _MESSAGE_TYPES):
            self._fail_all_pending(Unusable(f"is no OPC UA server: it answered {data[:16]!r}"))
            self.disconnect_socket()
            return
        self._greeted = True
        super().data_received(data)

    def disconnect_socket(self) -> None:
        if self.channel.failure:
            self._fail_all_pending(self.channel.failure)
        super().disconnect_socket()

    async def send_request(self, request: Any, *arguments: Any) -> Buffer:
        started, outcome = time.monotonic(), "no answer"
        try:
            answer = await super().send_request(request, *arguments)
            outcome = f"{len(answer)} bytes back"
            return answer
        except ua.UaStatusCodeError as error:
            outcome = name_of(ua.StatusCode(error.code))
            raise
        except ConnectionError:
            raise self.channel.failure or ConnectionError("the connection is closed") from None
        finally:
            name, took = type(request).__name__, 1000 * (time.monotonic() - started)
            log.debug("%s of %d bytes: %s in %.1f ms", name, self.channel.sent_bytes, outcome, took)

    def _process_received_message(self, msg: Any) -> None:
        if isinstance(msg, ua.Acknowledge):
            self.channel.acknowledged(msg)
        if isinstance(msg, ua.ErrorMessage):
            self._fail_all_pending(_error(msg))
            self.disconnect_socket()
        elif isinstance(msg, MessageChunk):
            waiting = self._callbackmap.pop(msg.SequenceHeader.RequestId, None)
            if waiting and not waiting.done():
                waiting.set_exception(_error(struct_from_binary(ua.ErrorMessage, Buffer(msg.Body))))
        else:
            if isinstance(msg, ua.Message) and self._open_secure_channel_exchange:
                self.check_answer(msg.body(), "")  # or a ServiceFault would lose its code
            super()._process_received_message(msg)


class Transport(UaClient):
    def _make_protocol(self) -> Socket:
        self.protocol = socket = Socket(self._timeout, self.security_policy)
        socket.on_connection_lost = self._on_transport_lost
        return socket


def _error(message: ua.ErrorMessage) -> Exception:
    error: Exception = ua.UaStatusCodeError(message.Error.value)
    if message.Reason:
        error.add_note(message.Reason[:200])
    return error

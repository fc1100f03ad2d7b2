"""The server's life: it listens, runs the plant's clock, and acts out what happens to the PLC."""

import asyncio
import errno
import logging
import socket
import time
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, Self

from asyncua import Server, ua
from asyncua.crypto.security_policies import SECURITY_POLICY_TYPE_MAP, SecurityPolicyNone

from trimtab.durations import format_duration
from trimtab.errors import TrimtabError
from trimtab.link.certificates import application_uri
from trimtab.link.library import MODES, POLICIES, silence_asyncua
from trimtab.link.limits import STATED
from trimtab.settings.plant import PlantFile
from trimtab_sim.plc import Plc
from trimtab_sim.process import Process
from trimtab_sim.server.connection import Connection
from trimtab_sim.server.sessions import Core
from trimtab_sim.server.tags import Tags

log = logging.getLogger("trimtab.simulator")

# How often events and subscriptions are attended to when no client is asking.
_TICK = 0.05


class PlantServer:
    """An async context manager. ``speed`` is plant seconds per second; port 0 picks a free one."""

    def __init__(
        self,
        spec: PlantFile,
        *,
        port: int = 0,
        host: str = "127.0.0.1",
        speed: float = 1.0,
        seed: int = 0,
    ) -> None:
        silence_asyncua()
        self.plc = Plc(Process(spec, seed))
        self.plc.on_event = lambda at, text: log.info("At %s: %s", format_duration(at), text)
        self.host, self.port, self.speed = host, port, speed
        self._core = Core(self.plc, Tags(self.plc, self._wall_time), self._catch_up)
        self._clients: list[Any] = []
        self._closing: list[asyncio.Task[Any]] = []
        self._interruptions = self._downloads = self._renumberings = 0
        self._started, self._epoch = time.perf_counter(), time.time()
        self._cleanup = AsyncExitStack()
        self._stopping = False

    @property
    def endpoint(self) -> str:
        """Where a client on this machine can connect."""
        return _url({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)

    @property
    def session_count(self) -> int:
        return len(self._core.sessions)

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            listening = stack.enter_context(self._listen())
            server = await self._build()
            stack.push_async_callback(self._core.stop)
            stack.push_async_callback(self._drop_clients, wait=True)
            arguments = self._core, server.policies, self._clients, self._closing, server.limits
            listener = await asyncio.get_running_loop().create_server(
                lambda: Connection(*arguments), sock=listening
            )
            stack.callback(listener.close)
            self._started, self._epoch = time.perf_counter(), time.time()
            self._clock = asyncio.create_task(self._run_clock())
            self._cleanup = stack.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._clock.cancel()
        async with self._cleanup:
            await asyncio.wait([self._clock])
        if not self._clock.cancelled():
            self._clock.result()

    async def wait(self) -> None:
        """Until `stop`, or until the simulation fails, which leaving the context then raises."""
        await asyncio.wait([self._clock])

    def stop(self) -> None:
        self._stopping = True

    def _listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listening = socket.create_server((self.host, self.port), family=family)
        except (OSError, TypeError) as error:
            if getattr(error, "errno", None) == errno.EADDRINUSE:
                raise TrimtabError(
                    f"port {self.port} is already in use; is another simulator running? "
                    "Choose another with --port"
                ) from None
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise TrimtabError(f"cannot listen on {self.host}:{self.port}: {cause}") from None
        self.port = listening.getsockname()[1]
        return listening

    async def _build(self) -> "_Endpoints":
        core = self._core
        server = _Endpoints(core)
        settings = core.settings
        url = _url(settings.advertised_host or self.host, self.port)
        await server.prepare(url + (settings.session_path or ""))
        stated = (settings.max_nodes_per_request or 0) * settings.states_limits
        for node in STATED.values():
            limit = ua.DataValue(ua.Variant(stated, ua.VariantType.UInt32))
            await core.write_attribute_value(node, limit)
        await core.start()
        status = await core.server_status_node.read_value()
        core.set_attribute_value_callback(
            core.current_time_node.nodeid, lambda *_: ua.DataValue(ua.Variant(self._now()))
        )
        core.set_attribute_value_callback(
            core.server_status_node.nodeid,
            lambda *_: ua.DataValue(
                ua.Variant(replace(status, CurrentTime=self._now(), State=self._state()))
            ),
        )
        core.set_attribute_value_callback(
            ua.NodeId(ua.ObjectIds.Server_ServerStatus_State),
            lambda *_: ua.DataValue(ua.Variant(self._state(), ua.VariantType.Int32)),
        )
        core.set_attribute_value_callback(
            ua.NodeId(ua.ObjectIds.Server_ServiceLevel),
            lambda *_: ua.DataValue(ua.Variant(self.plc.standing[1], ua.VariantType.Byte)),
        )
        core.plant.publish()
        return server

    def _state(self) -> ua.ServerState:
        return ua.ServerState[self.plc.standing[0]]

    def _now(self) -> datetime:
        return self._wall_time(self.plc.time + self.plc.clock_skew)

    def _wall_time(self, stamp: float) -> datetime:
        skew = self.plc.clock_skew
        return datetime.fromtimestamp(self._epoch + (stamp - skew) / self.speed + skew, UTC)

    async def _run_clock(self) -> None:
        while not self._stopping:
            await self._catch_up()
            self.plc.process.truth()  # a plant with no solution fails here, not inside a request
            if self.plc.online:
                await self._core.plant.notify_subscribers()
            self._closing[:] = [task for task in self._closing if not task.done()]
            await asyncio.sleep(_TICK)

    async def _catch_up(self) -> None:
        plc = self.plc
        plc.advance((time.perf_counter() - self._started) * self.speed)
        while self._downloads < plc.downloads:
            self._downloads += 1
            self._core.plant.publish()
        if self._renumberings < plc.renumberings:
            self._renumberings = plc.renumberings
            self._core.plant.renumber()
        if self._interruptions < plc.interruptions:
            self._interruptions = plc.interruptions
            await self._drop_clients()

    async def _drop_clients(self, *, wait: bool = False) -> None:
        for client in list(self._clients):
            client.transport.abort()
        for session in self._core.sessions:
            await session.close_session()
        while wait and (self._clients or self._closing):
            await (self._closing.pop() if self._closing else asyncio.sleep(0))


class _Endpoints(Server):
    """asyncua's server, used only to describe itself and its endpoints."""

    iserver: Core

    @property
    def policies(self) -> list[Any]:
        return list(self._policies)

    async def prepare(self, url: str) -> None:
        core, security = self.iserver, self.iserver.settings.security
        self.name, self.manufacturer_name = "Trimtab simulator", "Trimtab"
        self.product_uri = self._application_uri = "urn:trimtab:simulator"
        self.application_type = ua.ApplicationType.Server
        self.set_endpoint(url)
        self.set_identity_tokens(core.access.tokens)
        if own := core.access.identity:
            core.certificate, core.private_key = own.certificate, own.key
            self._application_uri = application_uri(own.certificate) or self._application_uri
        modes = [MODES[mode] for mode in (security.modes if security else ("None",))]
        policies = [
            SecurityPolicyNone,
            *(POLICIES[p] for p in (security.policies if security else ())),
        ]
        self.set_security_policy(
            [
                kind
                for kind, (policy, mode, _) in SECURITY_POLICY_TYPE_MAP.items()
                if policy in policies and mode in modes
            ]
        )
        await self.init()
        await self._setup_server_nodes()


def _url(host: str, port: int) -> str:
    return f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"

"""What the agent serves. Plain functions run in worker threads, so none waits for another."""

import asyncio
import math
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Literal

from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import (
    FileResponse,
    HTMLResponse,
    JSONResponse,
    PlainTextResponse,
    Response,
)
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import Message, Receive, Scope, Send

from trimtab.durations import parse_duration
from trimtab.errors import TrimtabError
from trimtab.journal.history import History
from trimtab.journal.reader import JournalReader
from trimtab.loop.events import LONGEST_NAME, Command
from trimtab.service.handle import Handle
from trimtab.web import history_blocks
from trimtab.web.access import Access
from trimtab.web.blocks import Block
from trimtab.web.contours import Contours
from trimtab.web.document import STATIC, plotly_script, render
from trimtab.web.live_data import status_data, trend_data
from trimtab.web.metrics import AgentMetrics
from trimtab.web.trends import subjects

# The loop comes round at least every 8 s, but connecting and writing may each wait for a time-out.
_LOOP_SECONDS, _TIMEOUTS = 15.0, 4
_REPLY_SECONDS = 10.0
_ROWS = 30
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "x-content-type-options": "nosniff",
    "cache-control": "no-cache",
}
_UNKNOWN_HOST = "Unknown host name. If it is yours, add it to web.allowed_hosts."
_USAGE = (
    'Send {"action": "pause"}, "resume", "confirm", "apply" with a "decision", '
    'or "acknowledge" or "accept" with an "alarm". Each may have a "name", as text.'
)


class _Order(BaseModel):
    action: Literal["pause", "resume", "apply", "acknowledge", "confirm", "accept"]
    decision: int | None = None
    alarm: str | None = None
    name: str | None = None


class Site:
    """The ASGI application."""

    def __init__(self, handle: Handle) -> None:
        self._handle, self._access = handle, Access(handle.project.settings.web)
        self._contours, self._one_at_a_time = Contours(handle.project), threading.Lock()
        self._registry = CollectorRegistry()
        self._registry.register(AgentMetrics(handle))
        self._routes = Starlette(
            routes=[
                Route("/", self._page),
                Route("/status", self._status),
                Route("/history", self._history),
                Route("/trends", self._trends),
                Route("/command", self._command, methods=["POST"]),
                Route("/healthz", lambda _: _probe(self._turning(), "the loop has stopped")),
                Route("/readyz", self._ready),
                Route(
                    "/metrics",
                    lambda _: Response(
                        generate_latest(self._registry), media_type=CONTENT_TYPE_LATEST
                    ),
                ),
                Route(
                    "/plotly.js",
                    lambda _: FileResponse(plotly_script(), media_type="text/javascript"),
                ),
                Mount("/static", StaticFiles(directory=STATIC)),
            ]
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        known = self._access.knows_host(Headers(scope=scope), scope["path"])
        if not known and (scope["method"], scope["path"]) == ("POST", "/command"):
            self._handle.refusals.add(_origin(Request(scope)), _UNKNOWN_HOST)
        refusal = PlainTextResponse(_UNKNOWN_HOST, 400)
        await (self._routes if known else refusal)(scope, receive, guarded)

    def _turning(self) -> bool:
        patience = _LOOP_SECONDS + _TIMEOUTS * self._handle.project.settings.opcua.timeout
        return time.monotonic() - self._handle.turned_at < patience

    def _ready(self, _: Request) -> Response:
        status = self._handle.status
        return _probe(self._turning() and status.ready, status.obstacle or status.sentence)

    def _page(self, _: Request) -> Response:
        run, steerable = self._handle.run, self._access.steerable
        given = {"subjects": subjects(run), "longest_name": LONGEST_NAME}
        return HTMLResponse(render("live.html", run=run, steerable=steerable, **given))

    def _status(self, _: Request) -> Response:
        shown = status_data(self._handle.status, self._handle.run)
        return JSONResponse(shown | {"turning": self._turning()})

    def _history(self, request: Request) -> Response:
        """Each ``card`` that is asked for, or all, as HTML."""
        cards: dict[str, Callable[[History], Iterable[Block]]] = {
            "trends": history_blocks.trend_blocks,
            "side": self._contours.blocks,
            "wide": lambda history: [
                *history_blocks.decision_blocks(history, _ROWS),
                *history_blocks.log_blocks(history, _ROWS),
            ],
        }
        wanted = request.query_params.getlist("card") or cards
        return self._from_journal(
            request,
            lambda history: {
                name: render("blocks.html", blocks=list(blocks(history)))
                for name, blocks in cards.items()
                if name in wanted
            },
        )

    def _trends(self, request: Request) -> Response:
        keys = set(request.query_params.getlist("key"))
        return self._from_journal(request, lambda history: trend_data(history, keys))

    def _from_journal(self, request: Request, answer: Callable[[History], Any]) -> Response:
        query = request.query_params
        try:
            span = query.get("span", "all")
            seconds = math.inf if span == "all" else parse_duration(span)
            since, until = (_time(query.get(end)) for end in ("since", "until"))
        except ValueError as error:
            return PlainTextResponse(str(error), 400)
        try:
            with self._one_at_a_time, JournalReader(self._handle.journal_path) as reader:
                return JSONResponse(answer(History(reader, seconds, since=since, until=until)))
        except TrimtabError as error:
            return PlainTextResponse(str(error), 503)

    async def _command(self, request: Request) -> Response:
        if objection := self._access.objection(request.headers):
            return self._refuse(request, *objection)
        try:
            order = _Order.model_validate_json(await request.body())
        except ValidationError:
            return self._refuse(request, 400, _USAGE)
        command = Command(
            order.action, order.decision, _origin(request), order.alarm, order.name or ""
        )
        pending = self._handle.submit(command)
        try:
            reply = await asyncio.wait_for(asyncio.wrap_future(pending), _REPLY_SECONDS)
        except TimeoutError:
            return _answer(
                503, "The agent did not answer in time. Check the log before trying again."
            )
        return _answer(200 if reply.accepted else 409, reply.text)

    def _refuse(self, request: Request, status: int, cause: str) -> Response:
        """Nothing that the request holds is recorded: any part of it may be a secret."""
        self._handle.refusals.add(_origin(request), cause)
        return _answer(status, cause)


def _time(text: str | None) -> float | None:
    if text is None:
        return None
    with suppress(ValueError):
        if math.isfinite(seconds := float(text)):
            return seconds
    raise ValueError("since and until are in seconds since 1970")


def _origin(request: Request) -> str:
    return f"the page at {request.client.host}" if request.client else "the page"


def _answer(status: int, text: str) -> Response:
    return JSONResponse({"accepted": status == 200, "text": text}, status)


def _probe(good: bool, cause: str) -> Response:
    return PlainTextResponse("ok" if good else cause, 200 if good else 503)

"""Serving the page from a thread of its own."""

import logging
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from trimtab.errors import TrimtabError
from trimtab.service.handle import Handle
from trimtab.web.routes import Site

# How long the page's thread may keep the interpreter from the sampler. Python's own is 5 ms.
_SWITCH_INTERVAL = 0.0003


@contextmanager
def serve(handle: Handle) -> Iterator[str | None]:
    """Gives the page's address, or None if it is switched off."""
    settings = handle.project.settings.web
    if not settings.enabled:
        yield None
        return
    site, family = Site(handle), socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        cause = str(error.strerror).partition(" (while")[0]
        raise TrimtabError(
            f"cannot serve the page on {settings.host}:{settings.port}: {cause}; "
            "choose another with --web-port"
        ) from None
    # A port scanner's junk is no news for the shift log.
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
    config = uvicorn.Config(
        site,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        limit_concurrency=100,
    )
    server, interval = uvicorn.Server(config), sys.getswitchinterval()
    thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
    sys.setswitchinterval(_SWITCH_INTERVAL)
    thread.start()
    try:
        yield address
    finally:
        server.should_exit = server.force_exit = True
        thread.join(0.5)
        sys.setswitchinterval(interval)

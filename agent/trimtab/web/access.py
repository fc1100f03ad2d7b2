"""Who may see the page, and who may steer."""

import hmac
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from trimtab.errors import Finding, InputError
from trimtab.settings.secrets import read_secret
from trimtab.settings.web import Web

_SHORTEST_TOKEN = 8
_PROBES = ("/healthz", "/readyz", "/metrics")


def _address_kind(name: str) -> str:
    try:
        return "loopback" if ip_address(name).is_loopback else "address"
    except ValueError:
        return "loopback" if name == "localhost" else "name"


class Access:
    def __init__(self, settings: Web) -> None:
        self._token = read_secret(settings.token_env, settings.token_file)
        if self._token and not (len(self._token) >= _SHORTEST_TOKEN and self._token.isascii()):
            raise InputError(
                Finding(f"the token needs at least {_SHORTEST_TOKEN} ASCII characters", place="web")
            )
        self._names = {name.lower() for name in (settings.host, *settings.allowed_hosts)}
        self._exposed = _address_kind(settings.host) != "loopback"

    @property
    def steerable(self) -> bool:
        return self._token is not None

    def knows_host(self, headers: Headers, path: str) -> bool:
        """A foreign name means that a stranger's site has pointed its DNS at this computer."""
        try:
            name = urlsplit(f"//{headers.get('host', '')}").hostname or ""
        except ValueError:
            return False
        kind = _address_kind(name)
        return (
            kind == "loopback"
            or name in self._names
            or (self._exposed and (kind == "address" or path in _PROBES))
        )

    def objection(self, headers: Headers) -> tuple[int, str] | None:
        """Why a command is refused: an HTTP status and a sentence."""
        if self._token is None:
            return 403, "The controls are off, because no token is configured."
        origin, site = headers.get("origin"), headers.get("sec-fetch-site", "same-origin")
        if site != "same-origin" or (origin and origin.partition("://")[2] != headers.get("host")):
            return 403, "A request from another site is refused."
        if not hmac.compare_digest(
            headers.get("authorization", "").encode(), f"Bearer {self._token}".encode()
        ):
            return 401, "The token is wrong."
        return None

"""Waiting after a refused log-in, since servers lock out a user who keeps trying."""

import time
from contextlib import suppress

from trimtab.durations import format_duration
from trimtab.errors import InputError
from trimtab.link.certificates import read_encoded
from trimtab.link.failures import LinkDown
from trimtab.records import RefusedLogins
from trimtab.settings.opcua import Login

_MOST_DOUBLINGS = 4
# A person who starts the agent again has probably mended something. A supervisor has not.
_FREE_STARTS = 3
_UNEXPLAINED = 3
# These say nothing about the user.
_BUSY = (
    "BadTooManySessions",
    "BadMaxConnectionsReached",
    "BadTcpServerTooBusy",
    "BadServerTooBusy",
    "BadServerHalted",
    "BadServerNotConnected",
    "BadShutdown",
    "BadOutOfService",
    "BadInvalidState",
    "BadResourceUnavailable",
    "BadSessionIdInvalid",
)
REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadUserSignatureInvalid")


class Lockout:
    """Keep one for all the connections of a run. ``earlier`` is what the journal remembers."""

    def __init__(self, login: Login | None, earlier: RefusedLogins | None = None) -> None:
        self._login, self.refused = login, earlier or RefusedLogins()
        self._until, self._unexplained = 0.0, 0
        self._cause = f"the server has refused the last {self.refused.count} log-ins"
        self._tried = self._secret()
        if self.refused.count >= _FREE_STARTS:
            self._until = time.monotonic() + self._wait - max(time.time() - self.refused.wall, 0)

    @property
    def _wait(self) -> float:
        doublings = min(self.refused.count - 1, _MOST_DOUBLINGS)
        return self._login.retry_after * 2.0**doublings if self._login else 0.0

    def check(self) -> None:
        """Raises `LinkDown` while it is too early to try the same credentials again."""
        tried, self._tried = self._tried, self._secret()
        if tried != self._tried:
            self._until = 0.0
        if time.monotonic() < self._until:
            raise LinkDown(
                f"{self._cause}. So that the user is not locked out, the agent waits "
                f"{format_duration(self._wait)} before it tries again",
                remedy="Mend the log-in. A changed password_file is tried at once; otherwise start "
                "the agent again with --retry-login.",
            )

    def failed(self, error: LinkDown) -> None:
        """A server may also refuse with some other status, or by hanging up."""
        if self._login is None or error.status in _BUSY:
            return
        self._unexplained += 1
        if error.status.startswith(REFUSALS) or self._unexplained >= _UNEXPLAINED:
            self.refused = RefusedLogins(count=self.refused.count + 1, wall=time.time())
            self._cause = f"the server refused the log-in ({error.status or error})"
            self._until = time.monotonic() + self._wait

    def succeeded(self) -> None:
        self.refused, self._unexplained = RefusedLogins(), 0

    def _secret(self) -> int | None:
        """Changes when the credentials do."""
        with suppress(InputError):
            if login := self._login:
                certificate = login.certificate and read_encoded(login.certificate)
                return hash((login.read_password(), certificate))
        return None

"""Who may connect to the simulator and log in. There is no administrator."""

import hmac
import logging
import math
from collections import Counter

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager
from cryptography import x509

from trimtab.errors import Finding, InputError
from trimtab.link import certificates
from trimtab.link.trust import read_trust_folder
from trimtab.settings.server import Server

log = logging.getLogger("trimtab.simulator")


class Access(UserManager):
    """Reads the files and secrets that the ``server`` block names, or raises `InputError`."""

    def __init__(self, settings: Server) -> None:
        self._settings = settings
        self.anonymous = not settings.users if settings.anonymous is None else settings.anonymous
        self.identity: certificates.KeyPair | None = None
        self._passwords: dict[str, str] = {}
        self._certificates: dict[bytes, str] = {}
        self.failures: Counter[str] = Counter()
        """Each user's refused log-ins in a row."""
        findings = []
        for name, user in settings.users.items():
            try:
                if password := user.read_password():
                    self._passwords[name] = password
                if user.certificate:
                    own = certificates.load_certificates(user.certificate)[0]
                    self._certificates[certificates.der(own)] = name
            except InputError as error:
                findings.append(Finding(str(error), place=f"server.users.{name}"))
        if security := settings.security:
            try:
                files = security.certificate, security.private_key
                self.identity = certificates.load_pair(*files, security.read_password())
                read_trust_folder(security.trust_folder)
            except InputError as error:
                findings.append(Finding(str(error), place="server.security"))
        if findings:
            raise InputError(*findings)

    @property
    def tokens(self) -> list[type]:
        offered = {
            ua.AnonymousIdentityToken: self.anonymous,
            ua.UserNameIdentityToken: bool(self._passwords),
            ua.X509IdentityToken: bool(self._certificates),
        }
        return [token for token, wanted in offered.items() if wanted]

    def admits(self, client_certificate: bytes) -> bool:
        """The folder is read each time, so a client can be trusted without a restart."""
        assert self._settings.security
        folder = self._settings.security.trust_folder
        peer, *sent = certificates.read_chain(client_certificate)
        try:
            objection = read_trust_folder(folder).objection(peer, sent=sent)
        except InputError as error:
            objection = f"cannot be checked ({error})"
        if objection:
            described = certificates.describe(peer)
            log.warning(
                "Refused a client whose certificate %s by %s: %s", objection, folder, described
            )
        return objection is None

    def may_write(self, user: User) -> bool:
        return user.name is None or not self._settings.users[user.name].read_only

    def get_user(
        self,
        iserver: object,
        username: str | None = None,
        password: str | None = None,
        certificate: bytes | None = None,
    ) -> User | None:
        if certificate is not None:
            name = self._certificates.get(
                certificates.der(certificates.first_of_chain(certificate))
            )
            return User(UserRole.User, name) if name else None
        if username is None:
            return User(UserRole.User) if self.anonymous else None
        expected = self._passwords.get(username)
        locked = self.failures[username] >= (self._settings.lock_out_after or math.inf)
        if (
            expected
            and not locked
            and hmac.compare_digest(expected.encode(), (password or "").encode())
        ):
            self.failures[username] = 0
            return User(UserRole.User, username)
        if expected:
            self.failures[username] += 1
            log.warning(
                "Refused the user %r: %s", username, "locked out" if locked else "wrong password"
            )
        return None


async def check_uri(certificate: x509.Certificate, client: ua.ApplicationDescription) -> None:
    if certificates.application_uri(certificate) != client.ApplicationUri:
        raise ServiceError(ua.StatusCodes.BadCertificateUriInvalid)

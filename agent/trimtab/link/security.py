"""The client's side of security: its credentials, whom it trusts, and why it was refused."""

import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyNone
from cryptography import x509

from trimtab.errors import Finding, InputError
from trimtab.link import certificates
from trimtab.link.certificates import KeyPair
from trimtab.link.library import MODES, POLICIES
from trimtab.link.trust import UNKNOWN, TrustList, read_trust_folder
from trimtab.settings.document import Source
from trimtab.settings.opcua import Opcua, Security

_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityToken", "BadUserSignatureInvalid")
_CHANNEL_REFUSALS = ("BadCertificate", "BadSecurity", "BadApplicationSignatureInvalid")
_TOKEN_NAMES = {
    ua.UserTokenType.Anonymous: "anonymous",
    ua.UserTokenType.UserName: "user-name",
    ua.UserTokenType.Certificate: "certificate",
}


class Credentials:
    """What the ``opcua`` block points at, read anew for each connection.

    Raises `InputError` with every file or secret that is missing or wrong.
    """

    def __init__(self, opcua: Opcua, source: Source) -> None:
        self._opcua, self._source = opcua, source
        self._findings: list[Finding] = []
        self.application: KeyPair | None = None
        self.user: KeyPair | None = None
        self.server: x509.Certificate | None = None
        self.uri = f"urn:{socket.gethostname()}:trimtab"
        self._password: str | None = None
        self._trusted = TrustList(())
        if opcua.security:
            self._load_channel(opcua.security)
        if login := opcua.login:
            with self._noting("login"):
                self._password = login.read_password()
                if login.certificate and login.private_key:
                    files = login.certificate, login.private_key
                    self.user = certificates.load_pair(*files, self._password)
        if self._findings:
            raise InputError(*self._findings)

    def choose(self, offered: Sequence[ua.EndpointDescription]) -> ua.EndpointDescription:
        """The endpoint with exactly the stated security. No other is ever tried."""
        security = self._opcua.security
        wanted = f"{security.policy} {security.mode}" if security else "none"
        endpoints = {_security_of(e): e for e in offered if e.EndpointUrl.startswith("opc.tcp")}
        if wanted not in endpoints:
            choices = ", ".join(endpoints) or "nothing"
            self._refuse("security", f'the server does not offer "{wanted}" (it offers {choices})')
        tokens = [token.TokenType for token in endpoints[wanted].UserIdentityTokens or ()]
        if tokens and self._token_type() not in tokens:
            taken = ", ".join(dict.fromkeys(_TOKEN_NAMES.get(t, "issued-token") for t in tokens))
            kind = _TOKEN_NAMES[self._token_type()]
            self._refuse("login", f"the server takes no {kind} log-in (it takes {taken})")
        return endpoints[wanted]

    def secure(self, client: Client, endpoint: ua.EndpointDescription) -> None:
        """Ties the client to the endpoint's certificate, if that is trusted."""
        security, own = self._opcua.security, self.application
        assert security and own
        self.server = peer = certificates.first_of_chain(endpoint.ServerCertificate or b"")
        if objection := self._trusted.objection(peer, urlsplit(self._opcua.endpoint).hostname):
            advice = self._how_to_trust(security, peer) if objection == UNKNOWN else ""
            described = certificates.describe(peer)
            self._refuse("security", f"the server's certificate {objection}: {described}{advice}")
        policy: Any = POLICIES[security.policy]
        client.security_policy = policy(peer, own.certificate, own.key, MODES[security.mode])
        client.uaclient.set_security(client.security_policy)

    async def log_in(self, client: Client) -> None:
        login = self._opcua.login
        if self.user:
            client.user_private_key = self.user.key
            await client.activate_session(certificate=self.user.certificate)
        elif login:
            # Judged by what the server said over the secure channel, not by its public list.
            token = client.server_policy(ua.UserTokenType.UserName)
            sealed = client.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
            sealed |= token.SecurityPolicyUri != SecurityPolicyNone.URI
            if not (sealed or login.allow_cleartext_password):
                self._refuse(
                    "login",
                    'the server wants the password in clear; use "mode: SignAndEncrypt", '
                    'or set "allow_cleartext_password: true"',
                )
            await client.activate_session(login.username, self._password)
        else:
            await client.activate_session()

    def raise_if_refused(self, status: str) -> None:
        """Turns a status that retrying will not mend into an `InputError`."""
        login = self._opcua.login
        if status.startswith(_LOGIN_REFUSALS):
            who = f'the user "{login.username}"' if login and login.username else None
            who = who or ("the user's certificate" if login else "anonymous log-in")
            self._refuse("login", f"the server refused {who} ({status})")
        if status == "BadCertificateUriInvalid":
            cause = f'the server refused the application URI "{self.uri}" in the certificate'
            self._refuse("security", f"{cause} ({status}); is another one registered there?")
        if status.startswith(_CHANNEL_REFUSALS):
            self.refuse_channel(f" ({status})")

    def refuse_channel(self, detail: str = "") -> NoReturn:
        self._refuse("security", f"the server refused the connection{detail}{self.trust_hint()}")

    def trust_hint(self) -> str:
        if not (self.application and self._opcua.security):
            return ""
        return (
            f"; check the server's clock, and that it trusts {self._opcua.security.certificate} "
            f"(SHA-1 thumbprint {certificates.thumbprint(self.application.certificate)})"
        )

    def _load_channel(self, security: Security) -> None:
        with self._noting("security", "certificate"):
            files = security.certificate, security.private_key
            self.application = certificates.load_pair(*files, security.read_password())
            # Servers refuse a client whose URI differs from its certificate's.
            self.uri = certificates.application_uri(self.application.certificate) or ""
            if not self.uri:
                cause = 'it names no application URI; make one with "trimtab certificate"'
                raise InputError(Finding(cause, str(security.certificate)))
        if security.trust_folder:
            with self._noting("security", "trust_folder"):
                self._trusted = read_trust_folder(security.trust_folder)
        elif security.server_certificate:
            with self._noting("security", "server_certificate"):
                pinned = certificates.load_certificates(security.server_certificate)[0]
                self._trusted = TrustList((pinned,), pinned=True)

    def _how_to_trust(self, security: Security, peer: x509.Certificate) -> str:
        folder = (
            security.trust_folder or (security.server_certificate or security.certificate).parent
        )
        then = "" if security.trust_folder else ', and name that file as "server_certificate"'
        return (
            f'. If the server\'s own tool shows the same, run: trimtab certificate "{folder}" '
            f"--trust {self._opcua.endpoint} --fingerprint {certificates.fingerprint(peer)}{then}"
        )

    def _token_type(self) -> ua.UserTokenType:
        if self.user:
            return ua.UserTokenType.Certificate
        return ua.UserTokenType.UserName if self._opcua.login else ua.UserTokenType.Anonymous

    def _refuse(self, key: str, message: str) -> NoReturn:
        raise InputError(self._source.finding(("opcua", key), message)) from None

    @contextmanager
    def _noting(self, *keys: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._findings.append(self._source.finding(("opcua", *keys), str(error)))


def _security_of(endpoint: ua.EndpointDescription) -> str:
    if endpoint.SecurityMode == ua.MessageSecurityMode.None_:
        return "none"
    return f"{endpoint.SecurityPolicyUri.rpartition('#')[2]} {endpoint.SecurityMode.name}"

"""The client's side of security: its credentials, whom it trusts, and why it was refused."""

import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

from asyncua import ua
from cryptography import x509

from trimtab.errors import Finding, InputError
from trimtab.link import certificates
from trimtab.link.certificates import KeyPair
from trimtab.link.endpoints import (
    DEPRECATED,
    TOKEN_NAMES,
    Offer,
    binary_endpoints,
    nearest,
    offers,
    policy_name,
    security_of,
)
from trimtab.link.library import MODES, POLICIES
from trimtab.link.lockout import REFUSALS
from trimtab.link.trust import UNKNOWN, TrustList, read_trust_folder
from trimtab.settings.document import Source
from trimtab.settings.opcua import Opcua, Security

_CHANNEL_REFUSALS = ("BadCertificate", "BadSecurity", "BadApplicationSignatureInvalid")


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
        self.password: str | None = None
        self.warnings: list[str] = []
        """What is weak about this connection, although the file allows it."""
        self._trusted = TrustList(())
        if opcua.security:
            self._load_channel(opcua.security)
        if login := opcua.login:
            with self._noting("login"):
                self.password = login.read_password()
                if login.certificate and login.private_key:
                    files = login.certificate, login.private_key
                    self.user = certificates.load_pair(*files, self.password)
        if self._findings:
            raise InputError(*self._findings)

    def choose(self, offered: Sequence[ua.EndpointDescription]) -> list[Offer]:
        """The ways to log in with exactly the stated security, the strongest first. No other
        security is ever tried."""
        security, kind = self._opcua.security, self._token_type()
        wanted = f"{security.policy} {security.mode}" if security else "none"
        endpoints = binary_endpoints(offered)
        fitting = [endpoint for endpoint in endpoints if security_of(endpoint) == wanted]
        if not fitting:
            choices = ", ".join(dict.fromkeys(map(security_of, endpoints))) or "nothing"
            raise self._refusal(
                "security", f'the server does not offer "{wanted}" (it offers {choices})'
            )
        if found := offers(fitting, kind):
            return nearest(found, self._opcua.endpoint)
        tokens = [token for endpoint in fitting for token in endpoint.UserIdentityTokens or ()]
        if names := [policy_name(t.SecurityPolicyUri) for t in tokens if t.TokenType == kind]:
            cause = (
                f"only under {', '.join(dict.fromkeys(names))}, which the agent does not support"
            )
            raise self._refusal("login", f"the server takes a {TOKEN_NAMES[kind]} log-in {cause}")
        taken = dict.fromkeys(TOKEN_NAMES.get(t.TokenType, "issued-token") for t in tokens)
        cause = f"the server takes no {TOKEN_NAMES[kind]} log-in (it takes {', '.join(taken)})"
        raise self._refusal("login", cause)

    def first_trusted(self, choices: Sequence[Offer]) -> ua.EndpointDescription:
        """Of endpoints that differ in their certificates, one may be trusted and another not."""
        security, objections = self._opcua.security, []
        if not security:
            return choices[0][0]
        for endpoint, _ in choices:
            if (objection := self._objection(security, endpoint)) is None:
                return endpoint
            objections.append(objection)
        raise self._refusal("security", f"the server's certificate {objections[0]}")

    def policy(self) -> Any:
        """The secure channel's policy, tied to the certificate that was found trusted."""
        security, own = self._opcua.security, self.application
        assert security and own and self.server
        policy: Any = POLICIES[security.policy]
        return policy(self.server, own.certificate, own.key, MODES[security.mode])

    def check_token(self, token: ua.UserTokenPolicy) -> None:
        """Refuses to send a password that others could read, unless the file allows it."""
        login, security = self._opcua.login, self._opcua.security
        if not (login and login.username) or (security and security.mode == "SignAndEncrypt"):
            return
        name = policy_name(token.SecurityPolicyUri)
        if name == "None" and not login.allow_cleartext_password:
            raise self._refusal(
                "login",
                'the server wants the password in clear; use "mode: SignAndEncrypt", '
                'or set "allow_cleartext_password: true"',
            )
        if name in DEPRECATED:
            cause = f"the server takes the password only under the deprecated policy {name}"
            self.warnings.append(f'{cause}; "mode: SignAndEncrypt" would protect it')

    def _objection(self, security: Security, endpoint: ua.EndpointDescription) -> str | None:
        if not endpoint.ServerCertificate:
            return "is missing from its list of endpoints"
        try:
            peer, *sent = certificates.read_chain(endpoint.ServerCertificate)
        except ValueError as error:
            return f"cannot be read: {error}"
        outdated = certificates.validity_problem(peer)
        if objection := self._trusted.objection(
            peer, urlsplit(self._opcua.endpoint).hostname, sent
        ):
            advice = self._how_to_trust(security, peer) if objection == UNKNOWN else ""
            if objection == outdated:
                advice = (
                    ". Renew it on the server. Until then, trust this very certificate and set "
                    '"allow_expired_server_certificate: true"'
                )
            return f"{objection}: {certificates.describe(peer)}{advice}"
        self.server = peer
        if outdated:
            allowed = "it is used only because of allow_expired_server_certificate"
            self.warnings.append(f"the server's certificate {outdated}; {allowed}")
        for issuer in self._trusted.outdated_lists():
            self.warnings.append(f"the revocation list of {issuer} is out of date; fetch a new one")
        return None

    def raise_if_refused(self, status: str) -> None:
        """Turns a status that retrying will not mend into an `InputError`."""
        login = self._opcua.login
        if status.startswith(REFUSALS):
            who = f'the user "{login.username}"' if login and login.username else None
            who = who or ("the user's certificate" if login else "anonymous log-in")
            raise self._refusal("login", f"the server refused {who} ({status})")
        if status == "BadCertificateUriInvalid":
            cause = f'the server refused the application URI "{self.uri}" in the certificate'
            raise self._refusal("security", f"{cause} ({status}); is another one registered there?")
        if status.startswith(_CHANNEL_REFUSALS):
            cause = f"the server refused the connection ({status})"
            raise self._refusal("security", cause + self.trust_hint())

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
        self._trusted = replace(
            self._trusted,
            intermediates=security.trust_intermediates,
            allow_expired=security.allow_expired_server_certificate,
        )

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

    def _refusal(self, key: str, message: str) -> InputError:
        return InputError(self._source.finding(("opcua", key), message))

    @contextmanager
    def _noting(self, *keys: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._findings.append(self._source.finding(("opcua", *keys), str(error)))

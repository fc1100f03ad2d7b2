"""Whether a peer's certificate is one that the user has chosen to trust (OPC UA Part 4, 6.1.3)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import rsa

from trimtab.errors import Finding, InputError
from trimtab.link.certificates import (
    KEY_BITS,
    host_names,
    load_certificates,
    pem_blocks,
    read_encoded,
    validity_problem,
)
from trimtab.link.lenient import serial_number

UNKNOWN = "is not trusted"

_SUFFIXES = (".der", ".pem", ".crt", ".cer", ".crl")
_LONGEST_CHAIN = 10


@dataclass(frozen=True)
class TrustList:
    """Certificates that are trusted themselves, or as the authority that issued the peer's."""

    certificates: tuple[x509.Certificate, ...]
    revocations: tuple[x509.CertificateRevocationList, ...] = ()
    pinned: bool = False
    """True if they count only for themselves, even if they could issue others."""
    intermediates: bool = False
    """Whether an authority also vouches for the authorities beneath it."""
    allow_expired: bool = False
    """Whether a certificate that is trusted itself may be out of date."""

    def objection(
        self, peer: x509.Certificate, host: str | None = None, sent: Sequence[x509.Certificate] = ()
    ) -> str | None:
        """Why the peer must be refused, as the end of a sentence about its certificate.

        ``sent`` are the certificates that came with it. They help to build its chain, and no more.
        """
        issuers = [] if self.pinned else self._issuers(peer, sent)
        if self._revoked(peer):
            return "has been revoked"
        if revoked := next(filter(self._revoked, issuers), None):
            return f"comes from the authority {_name(revoked)}, which has been revoked"
        if weakness := _weakness(peer, must_be_rsa=True):
            return weakness
        if peer in self.certificates:
            return None if self.allow_expired else validity_problem(peer)
        return self._unvouched(peer, issuers) or _other_host(peer, host) or validity_problem(peer)

    def outdated_lists(self) -> list[str]:
        """The issuers of the revocation lists that should have been replaced by now."""
        now = datetime.now(UTC)
        due = (x for x in self.revocations if x.next_update_utc and x.next_update_utc < now)
        return [repr(revoked.issuer.rfc4514_string()) for revoked in due]

    def _issuers(
        self, peer: x509.Certificate, sent: Sequence[x509.Certificate]
    ) -> list[x509.Certificate]:
        """From the peer's own issuer towards the root, as far as they are known."""
        # An authority may have renewed its certificate, and the old one may still lie around.
        trusted = sorted(self.certificates, key=lambda c: validity_problem(c) is not None)
        chain = [peer]
        while len(chain) < _LONGEST_CHAIN and not _signed(chain[-1], chain[-1]):
            known = (c for c in (*trusted, *sent) if c not in chain and _is_authority(c))
            if (issuer := next((c for c in known if _signed(chain[-1], c)), None)) is None:
                break
            chain.append(issuer)
        return chain[1:]

    def _unvouched(self, peer: x509.Certificate, issuers: list[x509.Certificate]) -> str | None:
        if not any(issuer in self.certificates for issuer in issuers):
            return UNKNOWN
        for below, issuer in enumerate(issuers):
            if problem := validity_problem(issuer) or _weakness(issuer) or _unfit(issuer, below):
                return f"comes from the authority {_name(issuer)}, whose certificate {problem}"
        for signed in (peer, *issuers[:-1]):
            digest = signed.signature_hash_algorithm
            if digest and digest.name in ("sha1", "md5"):
                return f"rests on a signature with {digest.name.upper()}, which can be forged"
        if not (self.intermediates or issuers[0] in self.certificates):
            return (
                f"was issued by {_name(issuers[0])}, which is not in the trust folder although an "
                'authority above it is; add it, or set "trust_intermediates: true"'
            )
        return None

    def _revoked(self, certificate: x509.Certificate) -> bool:
        """A list can only take trust away and the user put it there, so its date and its signature
        are not held against it."""
        return any(
            revoked.issuer == certificate.issuer
            and any(entry.serial_number == serial_number(certificate) for entry in revoked)
            for revoked in self.revocations
        )


def read_trust_folder(folder: Path) -> TrustList:
    """Reads the folder itself, not its subfolders, where tools keep rejected certificates."""
    try:
        files = sorted(folder.iterdir())
    except FileNotFoundError:
        files = []
    except OSError as error:
        cause = f"cannot read the folder: {error.strerror}"
        raise InputError(Finding(cause, str(folder))) from None
    certificates: list[x509.Certificate] = []
    revocations: list[x509.CertificateRevocationList] = []
    for file in files:
        if file.suffix.lower() in _SUFFIXES and not file.name.startswith("."):
            data, is_pem = read_encoded(file)
            lists = list(_revocation_lists(file, data, is_pem))
            revocations += lists
            if not lists or (is_pem and b"BEGIN CERTIFICATE" in data):
                certificates += load_certificates(file)
    return TrustList(tuple(certificates), tuple(revocations))


def _revocation_lists(
    file: Path, data: bytes, is_pem: bool
) -> Iterator[x509.CertificateRevocationList]:
    try:
        yield from map(x509.load_der_x509_crl, pem_blocks(data, "CRL") if is_pem else [data])
    except ValueError:
        if is_pem or file.suffix.lower() == ".crl":
            raise InputError(Finding("this revocation list is damaged", str(file))) from None


def _name(certificate: x509.Certificate) -> str:
    return repr(certificate.subject.rfc4514_string())


def _other_host(peer: x509.Certificate, host: str | None) -> str | None:
    """An authority vouches for many machines, so the name must say that this is the one."""
    if host is None or host.lower() in host_names(peer):
        return None
    return f"was issued for {', '.join(host_names(peer)) or 'no host'}, not for {host}"


def _weakness(certificate: x509.Certificate, must_be_rsa: bool = False) -> str | None:
    try:
        key = certificate.public_key()
    except (ValueError, UnsupportedAlgorithm):
        return "has a key that cannot be read"
    if not isinstance(key, rsa.RSAPublicKey):
        return "has no RSA key, which the security policies need" if must_be_rsa else None
    if key.key_size < KEY_BITS:
        return f"has a key of {key.key_size} bits, and the security policies need {KEY_BITS}"
    return None


def _extension(certificate: x509.Certificate, kind: type[x509.ExtensionType]) -> Any:
    with suppress(ValueError, x509.ExtensionNotFound, x509.DuplicateExtension):
        return certificate.extensions.get_extension_for_class(kind).value
    return None


def _is_authority(certificate: x509.Certificate) -> bool:
    constraints = _extension(certificate, x509.BasicConstraints)
    return bool(constraints and constraints.ca)


def _unfit(authority: x509.Certificate, below: int) -> str | None:
    """``below`` counts the authorities between this one and the peer."""
    usage = _extension(authority, x509.KeyUsage)
    if usage and not usage.key_cert_sign:
        return "does not allow it to sign certificates"
    most = _extension(authority, x509.BasicConstraints).path_length
    return "allows no such chain beneath it" if most is not None and below > most else None


def _signed(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    if certificate.issuer != issuer.subject:
        return False
    try:
        key: Any = issuer.public_key()
        how: list[Any] = [certificate.signature_algorithm_parameters]
        if isinstance(key, rsa.RSAPublicKey):
            how.append(certificate.signature_hash_algorithm)
        key.verify(certificate.signature, certificate.tbs_certificate_bytes, *filter(None, how))
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True

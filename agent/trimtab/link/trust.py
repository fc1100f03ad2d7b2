"""Whether a peer's certificate is one that the user has chosen to trust."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature

from trimtab.errors import Finding, InputError
from trimtab.link.certificates import (
    host_names,
    load_certificates,
    read_encoded,
    validity_problem,
)

UNKNOWN = "is not trusted"

_SUFFIXES = (".der", ".pem", ".crt", ".cer", ".crl")


@dataclass(frozen=True)
class TrustList:
    """Certificates that are trusted themselves, or as the authority that issued the peer's."""

    certificates: tuple[x509.Certificate, ...]
    revocations: tuple[x509.CertificateRevocationList, ...] = ()
    pinned: bool = False
    """True if they count only for themselves, even if they could issue others."""

    def objection(self, peer: x509.Certificate, host: str | None = None) -> str | None:
        """Why the peer must be refused, as the end of a sentence about its certificate."""
        if peer not in self.certificates:
            if self.pinned or not any(_issued(peer, authority) for authority in self.certificates):
                return UNKNOWN
            # An authority vouches for many machines, so the name must say that this is the one.
            if host is not None and host.lower() not in host_names(peer):
                return f"was issued for {', '.join(host_names(peer)) or 'no host'}, not for {host}"
        for revoked in self.revocations:
            if revoked.issuer == peer.issuer and any(
                entry.serial_number == peer.serial_number for entry in revoked
            ):
                return "has been revoked"
        return validity_problem(peer)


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
    revocations = []
    for file in files:
        if file.suffix.lower() in _SUFFIXES and not file.name.startswith("."):
            if (revoked := _revocation_list(file)) is not None:
                revocations.append(revoked)
            else:
                certificates += load_certificates(file)
    return TrustList(tuple(certificates), tuple(revocations))


def _revocation_list(file: Path) -> x509.CertificateRevocationList | None:
    data, is_pem = read_encoded(file)
    with suppress(ValueError):
        return x509.load_pem_x509_crl(data) if is_pem else x509.load_der_x509_crl(data)
    return None


def _issued(peer: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        peer.verify_directly_issued_by(authority)
        constraints = authority.extensions.get_extension_for_class(x509.BasicConstraints).value
    except (ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        return False
    return constraints.ca and validity_problem(authority) is None

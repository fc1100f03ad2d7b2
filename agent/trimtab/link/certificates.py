"""Making, reading and describing X.509 certificates, in DER or PEM whatever a file is called."""

import base64
import ipaddress
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from trimtab.errors import Finding, InputError
from trimtab.link.lenient import load_certificate, split_chain
from trimtab.settings.text import decode

_MAX_BYTES = 1_000_000
# The smallest key that the policies allow, and the largest that many PLCs take.
KEY_BITS = 2048
# A PLC whose clock is behind would otherwise see a new certificate as not yet valid.
_BACKDATED = timedelta(days=2)


@dataclass(frozen=True)
class KeyPair:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey


def create(name: str, uri: str, hosts: Sequence[str], days: float) -> KeyPair:
    """A self-signed certificate, fit for a client, a server or a user (OPC UA Part 6, 6.2.2)."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=KEY_BITS)
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, name),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "Trimtab"),
        ]
    )
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(
        issuer_name=subject,
        subject_name=subject,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - _BACKDATED,
        not_valid_after=now + timedelta(days=days),
    )
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    names = [x509.UniformResourceIdentifier(uri), *map(_host_name, hosts)]
    for extension in (
        x509.SubjectAlternativeName(names),
        x509.BasicConstraints(ca=False, path_length=None),
        usage,
        x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]),
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()),
    ):
        builder = builder.add_extension(extension, critical=extension is usage)
    return KeyPair(builder.sign(key, hashes.SHA256()), key)


def save(pair: KeyPair, certificate: Path, private_key: Path) -> None:
    """Never replaces a file. Only its owner can read the key."""
    private_key.touch(mode=0o600, exist_ok=False)
    private_key.write_bytes(
        pair.key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
    )
    with certificate.open("xb") as file:
        file.write(der(pair.certificate))


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def read_chain(chain: bytes) -> list[x509.Certificate]:
    """A peer may send its issuers' certificates after its own (OPC UA Part 6, 6.2).

    Raises ValueError if the first cannot be read. Any other that cannot is left out.
    """
    first, *issuers = split_chain(chain)
    found = [load_certificate(first)]
    for issuer in issuers:
        with suppress(ValueError):
            found.append(load_certificate(issuer))
    return found


def first_of_chain(chain: bytes) -> x509.Certificate:
    return read_chain(chain)[0]


def read_encoded(path: Path) -> tuple[bytes, bool]:
    """A file's bytes, and whether they are PEM. PEM is text, so editors may have re-encoded it."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES)
    except OSError as error:
        raise InputError(Finding(f"cannot read the file: {error.strerror}", str(path))) from None
    if b"-----BEGIN" not in raw.replace(b"\0", b""):
        return raw, False
    try:
        return re.sub(r"(?m)^[ \t]+|[ \t]+$", "", decode(raw)).encode(), True
    except UnicodeDecodeError:
        return raw, True


def pem_blocks(text: bytes, label: str) -> list[bytes]:
    """The content of each block with that label. Raises ValueError."""
    pattern = f"-----BEGIN (?:X509 )?{label}-----(.*?)-----END".encode()
    return [base64.b64decode(block) for block in re.findall(pattern, text, re.DOTALL)]


def load_certificates(path: Path) -> list[x509.Certificate]:
    data, is_pem = read_encoded(path)
    try:
        return read_chain(b"".join(pem_blocks(data, "CERTIFICATE")) if is_pem else data)
    except ValueError:
        raise InputError(Finding("this is not a certificate in DER or PEM", str(path))) from None


def load_pair(certificate: Path, private_key: Path, password: str | None) -> KeyPair:
    """Raises `InputError` unless the two belong together and are valid now."""
    own = load_certificates(certificate)[0]
    key = _load_key(private_key, password)
    if key.public_key() != own.public_key():
        raise InputError(Finding(f"this is not the key of {certificate}", str(private_key)))
    if problem := validity_problem(own):
        advice = 'make a new one with "trimtab certificate"'
        raise InputError(Finding(f"the certificate {problem}; {advice}", str(certificate)))
    return KeyPair(own, key)


def validity_problem(certificate: x509.Certificate) -> str | None:
    now = datetime.now(UTC)
    if now > certificate.not_valid_after_utc:
        return f"expired on {certificate.not_valid_after_utc:%Y-%m-%d}"
    if now < certificate.not_valid_before_utc:
        return f"is not valid until {certificate.not_valid_before_utc:%Y-%m-%d %H:%M} UTC"
    return None


def application_uri(certificate: x509.Certificate) -> str | None:
    uris = _alternative_names(certificate).get_values_for_type(x509.UniformResourceIdentifier)
    return uris[0] if uris else None


def host_names(certificate: x509.Certificate) -> list[str]:
    names = _alternative_names(certificate)
    hosts = [*names.get_values_for_type(x509.DNSName), *names.get_values_for_type(x509.IPAddress)]
    return [str(host).lower() for host in hosts]


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


def thumbprint(certificate: x509.Certificate) -> str:
    """The SHA-1 fingerprint, which is what most PLC tools show."""
    return certificate.fingerprint(hashes.SHA1()).hex()


def describe(certificate: x509.Certificate) -> str:
    """Enough for a person to recognize it. The subject is the peer's text, so it is escaped."""
    return (
        f"{certificate.subject.rfc4514_string()!r}, SHA-256 fingerprint "
        f"{fingerprint(certificate)}, SHA-1 thumbprint {thumbprint(certificate)}"
    )


def _load_key(path: Path, password: str | None) -> rsa.RSAPrivateKey:
    data, is_pem = read_encoded(path)
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(data, password.encode() if password else None)
    except TypeError:
        cause = 'the key is locked; give "password_env" or "password_file"'
        cause = "a password is given, but the key has none" if password else cause
    except (ValueError, UnsupportedAlgorithm):
        cause = "this is not a private key in PEM or DER"
        cause = f"the password is wrong, or {cause}" if password else cause
    else:
        if isinstance(key, rsa.RSAPrivateKey) and key.key_size >= KEY_BITS:
            return key
        cause = f"the security policies need an RSA key of at least {KEY_BITS} bits"
    raise InputError(Finding(cause, str(path)))


def _alternative_names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    try:
        return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, ValueError):
        return x509.SubjectAlternativeName([])


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())

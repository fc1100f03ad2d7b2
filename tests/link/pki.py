"""Certificates for tests, made on the spot."""

from datetime import UTC, datetime, timedelta
from functools import cache

from cryptography import x509
from cryptography.hazmat.primitives import hashes

from trimtab.link import certificates
from trimtab.link.certificates import KeyPair


@cache
def pair(name, days=365):
    return certificates.create(name, f"urn:test:{name}", ["127.0.0.1"], days)


def files(folder, name, keys=None):
    """Saves a key pair, and gives the keys of a block that names it."""
    certificate, private_key = folder / f"{name}.der", folder / f"{name}.pem"
    if not certificate.exists():
        certificates.save(keys or pair(name), certificate, private_key)
    return {"certificate": str(certificate), "private_key": str(private_key)}


def trusting(folder, *pairs):
    folder.mkdir(exist_ok=True)
    for number, keys in enumerate(pairs):
        (folder / f"{number}.der").write_bytes(certificates.der(keys.certificate))
    return str(folder)


def issue(issuer, name, *, is_authority=False):
    """``name``'s key and host names, in a certificate that ``issuer`` signs."""
    own = pair(name)
    now = datetime.now(UTC)
    names = own.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    builder = x509.CertificateBuilder(
        issuer.certificate.subject,
        own.certificate.subject,
        own.key.public_key(),
        x509.random_serial_number(),
        now - timedelta(days=1),
        now + timedelta(days=365),
    )
    builder = builder.add_extension(names.value, critical=False)
    builder = builder.add_extension(x509.BasicConstraints(is_authority, None), critical=True)
    return KeyPair(builder.sign(issuer.key, hashes.SHA256()), own.key)


def server_security(folder, **more):
    clients = trusting(folder / "clients", pair("agent"))
    return files(folder, "plc") | {"trust_folder": clients} | more


def client_security(folder, **more):
    trust = (
        {}
        if "server_certificate" in more
        else {"trust_folder": trusting(folder / "servers", pair("plc"))}
    )
    return files(folder, "agent") | {"policy": "Basic256Sha256"} | trust | more

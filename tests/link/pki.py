"""Certificates for tests, made on the spot."""

from datetime import UTC, datetime, timedelta
from functools import cache

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.serialization import Encoding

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


def issue(issuer, name, *, is_authority=False, key=None, days=365, path_length=None):
    """``name``'s key and host names, in a certificate that ``issuer`` signs."""
    own = KeyPair(pair(name).certificate, key or pair(name).key)
    now = datetime.now(UTC)
    names = own.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    builder = x509.CertificateBuilder(
        issuer.certificate.subject,
        own.certificate.subject,
        own.key.public_key(),
        x509.random_serial_number(),
        now - timedelta(days=9),
        now + timedelta(days=days),
    )
    builder = builder.add_extension(names.value, critical=False)
    builder = builder.add_extension(x509.BasicConstraints(is_authority, path_length), critical=True)
    return KeyPair(builder.sign(issuer.key, hashes.SHA256()), own.key)


def revoke(folder, issuer, *revoked, days=1):
    """Adds a list to the folder's one PEM file of them."""
    now = datetime.now(UTC)
    builder = x509.CertificateRevocationListBuilder(
        issuer.certificate.subject, now - timedelta(days=9), now + timedelta(days=days)
    )
    for keys in revoked:
        entry = x509.RevokedCertificateBuilder(keys.certificate.serial_number, now).build()
        builder = builder.add_revoked_certificate(entry)
    with (folder / "lists.pem").open("ab") as file:
        file.write(builder.sign(issuer.key, hashes.SHA256()).public_bytes(Encoding.PEM))


def spelling_out_false(keys, issuer):
    """The certificate's bytes with ``critical: FALSE`` written out, and signed again."""
    # Its last extension is a critical BasicConstraints, so no length changes.
    old = keys.certificate.tbs_certificate_bytes
    new = old.replace(bytes.fromhex("0603551d130101ff"), bytes.fromhex("0603551d13010100"))
    signature = issuer.key.sign(new, padding.PKCS1v15(), hashes.SHA256())
    whole = certificates.der(keys.certificate)
    return whole.replace(old, new).replace(keys.certificate.signature, signature)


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

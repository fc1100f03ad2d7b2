from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from tests.link.pki import issue, pair, trusting
from trimtab.errors import InputError
from trimtab.link import certificates
from trimtab.link.trust import UNKNOWN, TrustList, read_trust_folder


@pytest.fixture(scope="module")
def authority():
    return issue(pair("bob"), "bob", is_authority=True)


def test_an_authority_vouches_only_for_the_named_host(tmp_path, authority):
    trusted = read_trust_folder(Path(trusting(tmp_path, authority)))
    server = issue(authority, "plc").certificate
    assert trusted.objection(server, "127.0.0.1") is None
    assert trusted.objection(server, "plc2") == "was issued for 127.0.0.1, not for plc2"
    assert trusted.objection(pair("plc").certificate, "127.0.0.1") == UNKNOWN


def test_neither_a_pinned_certificate_nor_a_peer_vouches_for_others(authority):
    server = issue(authority, "plc").certificate
    assert TrustList((authority.certificate,), pinned=True).objection(server) == UNKNOWN
    assert TrustList((pair("bob").certificate,)).objection(server) == UNKNOWN


def test_revoked_and_expired_certificates(tmp_path, authority):
    server, old, now = issue(authority, "plc").certificate, pair("old", days=-1), datetime.now(UTC)
    entry = x509.RevokedCertificateBuilder(server.serial_number, now).build()
    revoked = x509.CertificateRevocationListBuilder(server.issuer, now, now + timedelta(days=1))
    revoked = revoked.add_revoked_certificate(entry).sign(authority.key, hashes.SHA256())
    (tmp_path / "list.crl").write_bytes(revoked.public_bytes(serialization.Encoding.DER))
    trusted = read_trust_folder(Path(trusting(tmp_path, authority, old)))
    assert trusted.objection(server) == "has been revoked"
    assert trusted.objection(old.certificate).startswith("expired on")


def test_a_folder_as_people_keep_it(tmp_path):
    trusting(tmp_path / "rejected", pair("bob"))
    (tmp_path / "README.txt").write_text("notes")
    (tmp_path / "._PLC.CER").write_bytes(b"\0\5")
    (tmp_path / "PLC.CER").write_bytes(certificates.der(pair("plc").certificate))
    assert read_trust_folder(tmp_path).certificates == (pair("plc").certificate,)
    (tmp_path / "broken.der").write_bytes(b"")
    with pytest.raises(InputError, match=r"broken\.der: this is not a certificate"):
        read_trust_folder(tmp_path)

"""Endpoints, token policies, odd certificates and refused log-ins, over real sockets."""

import copy
import hashlib
import random
import time
from contextlib import nullcontext
from pathlib import Path

import pytest
from asyncua import ua
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa

from tests.link.pki import (
    client_security,
    issue,
    pair,
    revoke,
    server_security,
    spelling_out_false,
    trusting,
)
from tests.link.rig import agent, plant, recorded
from tests.link.test_security import ALICE, PASSWORD, USERS, password, served  # noqa: F401
from trimtab.errors import InputError
from trimtab.link import certificates
from trimtab.link.client import Link, LinkDown
from trimtab.link.inspection import inspect_server
from trimtab.link.trust import read_trust_folder
from trimtab.records import RefusedLogins
from trimtab_sim.server import PlantServer
from trimtab_sim.server.connection import Processor
from trimtab_sim.server.sessions import PlantSession

POLICY = "http://opcfoundation.org/UA/SecurityPolicy#"


async def sample(folder, endpoint, **opcua):
    """Gives the link, closed, after one good sample."""
    link = Link(*agent(folder, endpoint, opcua))
    await link.connect()
    assert (await link.read()).values[0] == 20
    await link.close()
    return link


def secure_plant(folder, **server):
    offer = server_security(folder, policies=["Basic256Sha256"], modes=["Sign"])
    return plant(served(security=offer, users=USERS, **server))


def secure(folder, **more):
    return {"security": client_security(folder, mode="Sign", **more), "login": ALICE}


def token(name):
    return ua.UserTokenPolicy(name, ua.UserTokenType.UserName, SecurityPolicyUri=POLICY + name)


async def test_the_strongest_token_is_used_wherever_it_is_listed(tmp_path, monkeypatch):
    used, activate = [], PlantSession.activate_session

    def noting(session, request, certificate):
        used.append(request.UserIdentityToken.PolicyId)
        return activate(session, request, certificate)

    monkeypatch.setattr(PlantSession, "activate_session", noting)
    names, chance = ["None", "Basic128Rsa15", "Basic256Sha256", "ECC_nistP256"], random.Random(0)
    async with PlantServer(secure_plant(tmp_path)) as server, recorded(server) as (endpoint, sent):
        [first] = server._core.endpoints
        twins = [first, copy.copy(first), copy.copy(first)]
        for _ in range(4):
            chance.shuffle(names)
            chance.shuffle(twins)
            twins[0].UserIdentityTokens = [ua.UserTokenPolicy("guest", ua.UserTokenType.Anonymous)]
            twins[1].UserIdentityTokens = list(map(token, names[:2]))
            twins[2].UserIdentityTokens = list(map(token, names[2:]))
            server._core.endpoints = chance.sample(twins, 3)
            assert not (await sample(tmp_path, endpoint, **secure(tmp_path))).warnings
        server._core.endpoints, first.UserIdentityTokens = [first], [token("Basic128Rsa15")]
        [warning] = (await sample(tmp_path, endpoint, **secure(tmp_path))).warnings
        first.UserIdentityTokens = [token("ECC_nistP256")]
        with pytest.raises(InputError, match="only under ECC_nistP256"):
            await sample(tmp_path, endpoint, **secure(tmp_path))
    assert used == ["Basic256Sha256"] * 4 + ["Basic128Rsa15"] and "deprecated" in warning
    assert PASSWORD.encode() not in sent


async def test_discovery_at_a_path_of_its_own(tmp_path):
    spec = secure_plant(tmp_path, session_path="/plant", advertised_host="plc.invalid")
    async with PlantServer(spec) as server:
        for path in ("", "/plant", "/discovery"):
            await sample(tmp_path, server.endpoint + path, **secure(tmp_path))
    async with PlantServer(plant("server: {session_path: /plant}")) as server:
        await sample(tmp_path, server.endpoint + "/discovery")


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("ServerEndpoints", None, "sent no list of endpoints"),
        ("ServerCertificate", b"\x30\x01\x00", "another certificate"),
        ("ServerSignature", ua.SignatureData(), "did not sign the session"),
    ],
)
async def test_a_broken_answer_to_create_session_is_named(
    tmp_path, monkeypatch, field, value, cause
):
    async with PlantServer(secure_plant(tmp_path)) as server:
        send = Processor.__mro__[1].send_response

        def broken(processor, handle, sequence, response, *rest):
            if isinstance(response, ua.CreateSessionResponse):
                setattr(response.Parameters, field, value)
            send(processor, handle, sequence, response, *rest)

        monkeypatch.setattr(Processor, "send_response", broken)
        with pytest.raises(LinkDown, match=cause):
            await sample(tmp_path, server.endpoint, **secure(tmp_path))
        assert server.session_count == 0


async def test_an_answer_that_cannot_be_decoded_says_which(tmp_path, monkeypatch):
    send = Processor.send_response

    def cut_short(processor, handle, sequence, response, *rest):
        if isinstance(response, ua.ReadResponse):
            response = ua.CloseSessionResponse(TypeId=response.TypeId)
        send(processor, handle, sequence, response, *rest)

    monkeypatch.setattr(Processor, "send_response", cut_short)
    async with PlantServer(plant()) as server:
        with pytest.raises(LinkDown, match="does not follow OPC UA when asked to read"):
            await sample(tmp_path, server.endpoint)


@pytest.mark.parametrize("trusted", ["itself", "its authority"])
async def test_a_certificate_that_spells_out_a_default(tmp_path, trusted):
    authority = issue(pair("bob"), "bob", is_authority=True)
    loose = spelling_out_false(issue(authority, "plc"), authority)
    with pytest.raises(ValueError, match="EncodedDefault"):
        x509.load_der_x509_certificate(loose)
    spec = secure_plant(tmp_path)
    (tmp_path / "plc.der").write_bytes(loose)
    trust = {"trust_folder": trusting(tmp_path / "authorities", authority)}
    trust = {"server_certificate": "plc.der"} if trusted == "itself" else trust
    async with PlantServer(spec) as server:
        await sample(tmp_path, server.endpoint, **secure(tmp_path, **trust))
        assert (
            certificates.fingerprint(certificates.first_of_chain(loose))
            == hashlib.sha256(loose).hexdigest()
        )
        server._core.endpoints[0].ServerCertificate = loose[:200]
        with pytest.raises(InputError, match="certificate cannot be read: it is cut short"):
            await sample(tmp_path, server.endpoint, **secure(tmp_path, **trust))


def test_a_damaged_certificate_is_never_trusted_and_never_a_crash(tmp_path):
    authority, chance = issue(pair("bob"), "bob", is_authority=True), random.Random(0)
    trusted = read_trust_folder(Path(trusting(tmp_path, authority)))
    original, judged = issue(authority, "plc").certificate, 0
    for _ in range(1500):
        data = bytearray(certificates.der(original))
        data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
        try:
            peer = certificates.first_of_chain(bytes(data))
        except ValueError:
            continue
        judged += 1
        assert certificates.describe(peer)
        same = (peer.tbs_certificate_bytes, peer.signature) == (
            original.tbs_certificate_bytes,
            original.signature,
        )
        assert same or trusted.objection(peer, "127.0.0.1")
    assert judged > 500


async def test_chains_revocation_and_key_lengths(tmp_path):
    root = issue(pair("bob"), "bob", is_authority=True)
    middle = issue(root, "soon", is_authority=True)
    leaf, small = issue(middle, "plc"), rsa.generate_private_key(65537, 1024)
    weak = issue(root, "soon", is_authority=True, key=small)
    short = issue(pair("bob"), "bob", is_authority=True, path_length=0)
    expired = issue(root, "soon", is_authority=True, days=-1)
    cases = [
        ([middle], [leaf], {}, None),
        ([root, expired, middle], [leaf], {}, None),
        ([root], [leaf, middle], {"trust_intermediates": True}, None),
        ([root], [leaf, middle], {}, 'set "trust_intermediates: true"'),
        ([], [leaf, middle, root], {"trust_intermediates": True}, "is not trusted"),
        ([root, expired], [leaf], {}, "whose certificate expired"),
        ([short, middle], [leaf], {}, "allows no such chain"),
        ([root, weak], [issue(weak, "plc")], {}, "whose certificate has a key of 1024 bits"),
        ([tiny := issue(middle, "plc", key=small)], [tiny], {}, "has a key of 1024 bits"),
        ([root, middle], [leaf], {"revoked": middle}, "CN=soon'?, which has been revoked"),
        ([root], [leaf, middle], {"revoked": middle}, "which has been revoked"),
        ([leaf, middle], [leaf], {"revoked": middle}, "which has been revoked"),
    ]
    spec = secure_plant(tmp_path)
    (tmp_path / "plc.der").write_bytes(certificates.der(leaf.certificate))
    async with PlantServer(spec) as server:
        for number, (trusted, shown, keys, cause) in enumerate(cases):
            folder = Path(trusting(tmp_path / str(number), *trusted))
            revoke(folder, middle)
            revoke(folder, root, *filter(None, [keys.pop("revoked", None)]))
            chain = b"".join(certificates.der(each.certificate) for each in shown)
            server._core.endpoints[0].ServerCertificate = chain
            opcua = secure(tmp_path, trust_folder=str(folder), **keys)
            with pytest.raises(InputError, match=cause) if cause else nullcontext():
                await sample(tmp_path, server.endpoint, **opcua)


async def test_an_expired_certificate_needs_the_setting_and_to_be_trusted_itself(
    tmp_path, monkeypatch
):
    authority = issue(pair("bob"), "bob", is_authority=True)
    spec, old = secure_plant(tmp_path), issue(authority, "plc", days=-1)
    (tmp_path / "plc.der").write_bytes(certificates.der(old.certificate))
    with monkeypatch.context() as patch:  # the simulator would not start with it
        patch.setattr(certificates, "validity_problem", lambda _: None)
        server = PlantServer(spec)
    allowed, pinned = {"allow_expired_server_certificate": True}, {"server_certificate": "plc.der"}
    async with server:
        for keys in (pinned, allowed | {"trust_folder": trusting(tmp_path / "ca", authority)}):
            with pytest.raises(InputError, match=r"expired on.*allow_expired_server_certificate"):
                await sample(tmp_path, server.endpoint, **secure(tmp_path, **keys))
        files = agent(tmp_path, server.endpoint, secure(tmp_path, **pinned, **allowed))
        errors, [warning] = await inspect_server(*files, {})
    assert not errors and "expired on" in warning.message


async def test_after_a_refused_log_in_the_agent_waits_longer_each_time(tmp_path, monkeypatch):
    secret = tmp_path / "secret"
    secret.write_text("the old one")
    login = {"username": "alice", "password_file": "secret", "allow_cleartext_password": True}
    clock = type("Clock", (), {"monotonic": lambda: now, "time": time.time})
    monkeypatch.setattr("trimtab.link.lockout.time", clock)
    now, tries = 0, []
    async with PlantServer(plant(served(users=USERS, lock_out_after=5))) as server:
        files = agent(tmp_path, server.endpoint, {"login": login})
        link = Link(*files)
        for now in range(0, 3600, 10):
            with pytest.raises((InputError, LinkDown), match="refused the"):
                await link.connect()
            tries += [now] * (server._core.access.failures["alice"] - len(tries))
        assert tries == [0, 300, 900, 2100]
        with pytest.raises(LinkDown, match="refused the last 4 log-ins"):
            await Link(*files, refused=link.lockout.refused).connect()
        secret.write_text(PASSWORD)
        await link.connect()
        await link.close()
        assert link.lockout.refused == RefusedLogins()

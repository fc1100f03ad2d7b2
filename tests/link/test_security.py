import json
import logging

import pytest
from cryptography.hazmat.primitives import serialization

from tests.link.pki import client_security, files, pair, server_security, trusting
from tests.link.rig import agent, connected, plant, recorded, until
from trimtab.errors import InputError
from trimtab.link import certificates
from trimtab.link.client import Link
from trimtab.link.inspection import inspect_server
from trimtab_sim.server import PlantServer

PASSWORD = "correct hörse battery"
USERS = {"alice": {"password_env": "PLC_PASSWORD"}}
ALICE = {"username": "alice", "password_env": "PLC_PASSWORD"}


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)


def served(**block):
    return json.dumps({"server": block})


async def refusal(folder, server_block, **opcua):
    async with PlantServer(plant(server_block)) as server:
        with pytest.raises(InputError) as caught:
            await Link(*agent(folder, server.endpoint, opcua)).connect()
        await until(lambda: server.session_count == 0)
    return str(caught.value)


@pytest.mark.parametrize("mode", ["Sign", "SignAndEncrypt"])
@pytest.mark.parametrize(
    "policy", ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
)
async def test_each_policy_and_mode_works_and_hides_the_password(tmp_path, caplog, policy, mode):
    caplog.set_level(logging.DEBUG)
    offer = server_security(tmp_path, policies=[policy], modes=[mode])
    opcua = {"security": client_security(tmp_path, policy=policy, mode=mode), "login": ALICE}
    async with (
        PlantServer(plant(served(security=offer, users=USERS))) as server,
        recorded(server) as (endpoint, sent),
    ):
        settings, source = agent(tmp_path, endpoint, opcua)
        link = Link(settings, source)
        await link.connect()
        await link.write({"u1": 5})
        assert (await link.read()).values[0] == 50
        await link.close()
    assert PASSWORD.encode() not in sent
    assert (b"level" in sent) == (mode == "Sign")
    assert "battery" not in caplog.text + repr(settings)


async def test_certificate_log_in_with_a_locked_key_and_a_pinned_pem(tmp_path):
    user, locked = files(tmp_path, "bob"), tmp_path / "locked.key"
    encryption = serialization.BestAvailableEncryption(PASSWORD.encode())
    pem = serialization.Encoding.PEM
    locked.write_bytes(
        pair("bob").key.private_bytes(pem, serialization.PrivateFormat.PKCS8, encryption)
    )
    (tmp_path / "secret.txt").write_text(PASSWORD + "\r\n", encoding="utf-8-sig", newline="")
    text = pair("plc").certificate.public_bytes(pem).decode()
    (tmp_path / "pinned.crt").write_text(text, encoding="utf-16", newline="\r\n")
    block = served(
        security=server_security(tmp_path), users={"bob": {"certificate": user["certificate"]}}
    )
    opcua = {
        "security": client_security(tmp_path, server_certificate="pinned.crt"),
        "login": user | {"private_key": "locked.key", "password_file": "secret.txt"},
    }
    async with connected(tmp_path, block, opcua) as rig:
        assert await rig.values() == [20, 4, 2, 3]
    opcua["login"] = files(tmp_path, "agent")
    assert "refused the user's certificate" in await refusal(tmp_path, block, **opcua)


async def test_an_encrypted_channel_is_renewed_under_load_whatever_the_server_clock(tmp_path):
    block = served(security=server_security(tmp_path), channel_lifetime="1s")
    async with connected(tmp_path, block, {"security": client_security(tmp_path)}) as rig:
        rig.inject("fault: clock_skew, by: -2h")
        while rig.server.plc.time < 2.5:
            assert await rig.values() == [20, 4, 2, 3]


@pytest.mark.parametrize("pinned", [False, True])
async def test_an_unknown_server_is_refused_with_its_fingerprint(tmp_path, pinned):
    other = files(tmp_path, "bob")["certificate"]
    trust = {"server_certificate": other} if pinned else {"trust_folder": "nobody"}
    message = await refusal(
        tmp_path,
        served(security=server_security(tmp_path)),
        security=client_security(tmp_path, **trust),
    )
    assert "opcua.security: the server's certificate is not trusted" in message
    assert f"--fingerprint {certificates.fingerprint(pair('plc').certificate)}" in message


async def test_a_server_that_does_not_trust_the_agent(tmp_path, caplog):
    offer = server_security(tmp_path, trust_folder=trusting(tmp_path / "empty"))
    message = await refusal(tmp_path, served(security=offer), security=client_security(tmp_path))
    thumbprint = certificates.thumbprint(pair("agent").certificate)
    assert "BadSecurityChecksFailed" in message and thumbprint in message
    assert thumbprint in caplog.text


async def test_never_downgrades(tmp_path):
    wanted = client_security(tmp_path)
    weaker = served(security=server_security(tmp_path, modes=["None", "Sign"]))
    assert "it offers none, Basic256Sha256 Sign," in await refusal(
        tmp_path, weaker, security=wanted
    )
    assert "(it offers none)" in await refusal(tmp_path, "", security=wanted)
    assert 'not offer "none"' in await refusal(tmp_path, served(security=server_security(tmp_path)))


async def test_wrong_and_missing_log_ins(tmp_path):
    block = served(security=server_security(tmp_path), users=USERS)
    security = client_security(tmp_path)
    (tmp_path / "wrong.txt").write_text("wrong-one")
    for name in ("alice", "admin"):
        login = {"username": name, "password_file": "wrong.txt"}
        message = await refusal(tmp_path, block, security=security, login=login)
        assert f'refused the user "{name}"' in message and "wrong-one" not in message
    assert "takes no anonymous log-in" in await refusal(tmp_path, block, security=security)


async def test_log_in_over_a_plain_channel_when_the_file_allows_it(tmp_path):
    bob = files(tmp_path, "bob")
    offer = server_security(tmp_path, modes=["None", "SignAndEncrypt"])
    block = served(security=offer, users=USERS | {"bob": {"certificate": bob["certificate"]}})
    for login in (ALICE | {"allow_cleartext_password": True}, bob):
        async with connected(tmp_path, block, {"login": login}) as rig:
            assert await rig.values() == [20, 4, 2, 3]


async def test_a_read_only_user_cannot_close_the_loop(tmp_path):
    block = served(users={"alice": USERS["alice"] | {"read_only": True}})
    opcua = {"login": ALICE | {"allow_cleartext_password": True}}
    assert "read-only for this user" in await refusal(tmp_path, block, **opcua)
    async with connected(tmp_path, block, opcua, mode="advisory") as rig:
        assert (await rig.link.write({"u1": 5}))["u1"].outcome == "refused"


async def test_a_signed_channel_carries_no_password_in_clear(tmp_path):
    offer = server_security(tmp_path, modes=["Sign"])
    opcua = {"security": client_security(tmp_path, mode="Sign"), "login": ALICE}
    async with (
        PlantServer(plant(served(security=offer, users=USERS))) as server,
        recorded(server) as (endpoint, sent),
    ):
        for offered in server._core.endpoints:
            offered.UserIdentityTokens[
                0
            ].SecurityPolicyUri = "http://opcfoundation.org/UA/SecurityPolicy#None"
        with pytest.raises(InputError, match="wants the password in clear"):
            await Link(*agent(tmp_path, endpoint, opcua)).connect()
        assert PASSWORD.encode() not in sent
        opcua["login"] = ALICE | {"allow_cleartext_password": True}
        link = Link(*agent(tmp_path, endpoint, opcua))
        await link.connect()
        await link.close()
        assert PASSWORD.encode() in sent


async def test_a_refused_application_uri_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("trimtab_sim.server.access.certificates", _OtherUri())
    message = await refusal(
        tmp_path, served(security=server_security(tmp_path)), security=client_security(tmp_path)
    )
    assert 'refused the application URI "urn:test:agent"' in message


class _OtherUri:
    def __getattr__(self, name):
        return (lambda _: "urn:other") if name == "application_uri" else getattr(certificates, name)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"certificate": "absent.der"}, "cannot read the file"),
        ({"certificate": "agent.pem"}, "not a certificate"),
        ({"private_key": "agent.der"}, "not a private key"),
        ({"private_key": "bob.pem"}, "not the key of"),
        ({"certificate": "old.der", "private_key": "old.pem"}, "expired on"),
        ({"password_env": "PLC_PASSWORD"}, "the key has none"),
        ({"trust_folder": "agent.der"}, "cannot read the folder"),
    ],
)
async def test_wrong_files_are_named_before_connecting(tmp_path, change, cause):
    files(tmp_path, "bob")
    files(tmp_path, "old", pair("old", days=-1))
    opcua = {
        "security": client_security(tmp_path, **change),
        "login": {"username": "alice", "password_env": "UNSET_PASSWORD"},
    }
    async with PlantServer(plant()) as server:
        with pytest.raises(InputError) as caught:
            await Link(*agent(tmp_path, server.endpoint, opcua)).connect()
    first, second = map(str, caught.value.findings)
    assert cause in first and "UNSET_PASSWORD is not set" in second


async def test_a_certificate_that_expires_soon_is_a_warning(tmp_path):
    soon = pair("soon", days=10)
    offer = server_security(tmp_path, trust_folder=trusting(tmp_path / "new", soon))
    security = client_security(tmp_path, **files(tmp_path, "soon", soon))
    async with PlantServer(plant(served(security=offer))) as server:
        errors, [warning] = await inspect_server(
            *agent(tmp_path, server.endpoint, {"security": security}), {}
        )
    assert not errors and "the agent's certificate expires on" in warning.message

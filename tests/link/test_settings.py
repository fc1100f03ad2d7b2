import uuid

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.link.rig import agent_file
from trimtab.errors import InputError
from trimtab.settings.addresses import (
    BrowsePath,
    NodeName,
    format_address,
    format_path,
    namespace_index,
    parse_address,
    parse_endpoint,
)
from trimtab.settings.agent import AgentFile
from trimtab.settings.document import Document
from trimtab.settings.secrets import read_secret

GUID = "09087e75-8e5e-499b-954f-f2a9603db28a"
ENDPOINT = "opc.tcp://127.0.0.1:4840"
KEYS = {"policy": "Basic256Sha256", "certificate": "a.der", "private_key": "a.pem"}
LINE = st.text(st.characters(exclude_categories=["C"]), min_size=1)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("i=2258", NodeName(0, 2258)),
        ('ns=3;s="DB 1"."Level"[2]', NodeName(3, '"DB 1"."Level"[2]')),
        ("nsu=http://a.example/b/;s=x;ns=2;i=5", NodeName("http://a.example/b/", "x;ns=2;i=5")),
        (f"ns=1;g={GUID}", NodeName(1, uuid.UUID(GUID))),
        ("ns=1;b=YWI=", NodeName(1, b"ab")),
        ("Objects/Tank 1/Level", BrowsePath(("Tank 1", "Level"))),
        ("/0:Root/0:Objects/2:Tank/l&/h", BrowsePath(("2:Tank", "l/h"))),
    ],
)
def test_addresses(text, address):
    assert parse_address(text) == address


@pytest.mark.parametrize(
    "text",
    [
        "",
        "h1",
        "ns=2",
        "ns=2;s=",
        "ns=urn:x;s=a",
        "ns=70000;i=1",
        "ns=2;i=x",
        "nsu=;i=1",
        "/",
        "g=1",
    ],
)
def test_bad_addresses(text):
    with pytest.raises(ValueError, match='"'):
        parse_address(text)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(
    LINE,
    st.one_of(LINE, st.integers(0, 2**32 - 1), st.uuids(), st.binary(min_size=1)),
    st.lists(LINE, min_size=1, max_size=3),
)
def test_what_browse_prints_can_be_pasted(uri, identifier, steps):
    address = parse_address(format_address(uri, identifier))
    assert address.identifier == identifier
    assert namespace_index(address.namespace, [uri]) == 0
    assert parse_address(format_path(tuple(steps))) == BrowsePath(tuple(steps))


def test_the_standard_port_is_filled_in():
    assert parse_endpoint("opc.tcp://plc/UA/Server") == "opc.tcp://plc:4840/UA/Server"
    assert parse_endpoint("opc.tcp://[::1]:1") == "opc.tcp://[::1]:1"


@pytest.mark.parametrize(
    ("opcua", "cause"),
    [
        ({"endpoint": "http://plc"}, "is not an endpoint"),
        ({"endpoint": "opc.tcp://plc:99999"}, "no valid host and port"),
        ({"endpoint": "opc.tcp://me:hunter2@plc"}, 'use "login"'),
        ({"security": None}, "this key is required"),
        ({"security": "Basic256Sha256"}, 'expected "none", or a block'),
        ({"security": KEYS}, "say whom to trust"),
        ({"security": KEYS | {"trust_folder": "t", "policy": "Basic128Rsa15"}}, "not a choice"),
        ({"login": {"username": "me", "password": "hunter2"}}, "keep the password out"),
        ({"login": {"username": "me", "password_env": "hunter2!"}}, "name of an environment"),
        ({"login": {"username": "me"}}, '"username" needs'),
        ({"login": {"certificate": "a.der"}}, "give both"),
        ({"login": {"username": "me", "password_env": "P"}}, "could be read on the network"),
    ],
)
def test_bad_connection_settings(tmp_path, opcua, cause):
    document = Document(agent_file(tmp_path, ENDPOINT, opcua))
    assert document.validate(AgentFile) is None
    [message] = map(str, document.findings)
    assert cause in message and "hunter2" not in message


def test_secrets(tmp_path, monkeypatch):
    monkeypatch.setenv("SECRET", " a b ")
    (file := tmp_path / "secret").write_text(" a b \r\n", encoding="utf-16", newline="")
    assert read_secret("SECRET", None) == read_secret(None, file) == " a b "
    assert read_secret(None, None) is None
    with pytest.raises(InputError) as caught:
        read_secret("hunter2", None)
    assert "hunter2" not in str(caught.value)
    file.write_text("\n")
    with pytest.raises(InputError, match="is empty"):
        read_secret(None, file)

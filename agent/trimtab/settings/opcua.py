"""The ``opcua`` block of the agent file."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from trimtab.errors import Finding, InputError
from trimtab.settings.addresses import parse_address, parse_endpoint
from trimtab.settings.fields import Duration, FilePath, Section
from trimtab.settings.secrets import Password


def _address(text: str) -> str:
    parse_address(text)
    return text


NodeAddress = Annotated[str, AfterValidator(_address)]
Endpoint = Annotated[str, AfterValidator(parse_endpoint)]
Policy = Literal["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
Mode = Literal["Sign", "SignAndEncrypt"]


class Identity(Password):
    """A certificate and its private key. The password, if any, unlocks the key."""

    certificate: FilePath
    private_key: FilePath


class Security(Identity):
    """A signed or encrypted channel to a server that is known by its certificate."""

    policy: Policy
    mode: Mode = "SignAndEncrypt"
    server_certificate: FilePath | None = None
    """The one certificate that the server may show."""
    trust_folder: FilePath | None = None
    """A folder of trusted certificates: servers' own, or their authorities'."""
    trust_intermediates: bool = False
    """Let an authority in the folder also vouch for the authorities beneath it."""
    allow_expired_server_certificate: bool = False
    """Connect, with a warning, although a certificate that is itself trusted is out of date."""

    @model_validator(mode="after")
    def _knows_the_server(self) -> Self:
        if (self.server_certificate is None) == (self.trust_folder is None):
            raise ValueError('say whom to trust: give "server_certificate" or "trust_folder"')
        return self


class Login(Password):
    """A user, known by name and password or by certificate."""

    username: str | None = None
    certificate: FilePath | None = None
    private_key: FilePath | None = None
    """The key of the user's certificate. The password, if any, unlocks it."""
    allow_cleartext_password: bool = False
    """Send the password even where others on the network could read it."""
    retry_after: Duration = 300.0
    """How long to wait after a refused log-in, on the wall clock. It doubles with each refusal."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.username) == bool(self.certificate or self.private_key):
            raise ValueError('give either "username", or "certificate" and "private_key"')
        if self.username and not self.has_password:
            raise ValueError('"username" needs "password_env" or "password_file"')
        if not self.username and not (self.certificate and self.private_key):
            raise ValueError('give both "certificate" and "private_key"')
        return self


def _none_or_block(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "none":
        return None
    if not isinstance(value, dict | Security):
        raise ValueError(
            'expected "none", or a block with "policy", "certificate", "private_key" and '
            '"trust_folder"; "trimtab certificate" makes the files and prints the block'
        )
    return value


class Opcua(Section):
    """The server, and how to talk to it."""

    endpoint: Endpoint
    security: Annotated[
        Security | None,
        BeforeValidator(_none_or_block, json_schema_input_type=Security | Literal["none"]),
    ]
    """Must be stated: "none", or a block."""
    login: Login | None = None
    """Left out, the agent logs in anonymously."""
    timeout: Duration = 5.0
    """How long to wait for an answer, on the wall clock."""
    max_age: Duration = 1.5
    """How long a sample may take to arrive, on the wall clock, and still be acted on."""
    readback_wait: Duration | None = None
    """How long a tag may take to show a write, on the wall clock. The default is 2s, and 10s for
    a write that the server completes asynchronously."""
    min_service_level: Annotated[int, Field(ge=0, le=255)] = 2
    """The agent holds while the server's ServiceLevel is lower."""
    array_writes: Literal["whole", "element"] = "whole"
    """Read an array and write it back whole, or send one element, which some servers mishandle."""

    @model_validator(mode="after")
    def _password_is_protected(self) -> Self:
        # Encrypting it to a certificate that nobody has checked would protect nothing.
        login = self.login
        if not self.security and login and login.username and not login.allow_cleartext_password:
            raise ValueError(
                'with "security: none" the password could be read on the network; '
                'add security, or set "allow_cleartext_password: true" under "login"'
            )
        return self

    def wait_for_write(self, asynchronous: bool) -> float:
        """The usual wait covers a PLC's scan and a gateway's poll."""
        return self.readback_wait or (10.0 if asynchronous else 2.0)


def plain_connection(url: str) -> Opcua:
    """An anonymous connection without security, to a URL from the command line."""
    try:
        endpoint = parse_endpoint(url)
    except ValueError as error:
        raise InputError(Finding(str(error), place="URL")) from None
    return Opcua.model_validate({"endpoint": endpoint, "security": "none"})

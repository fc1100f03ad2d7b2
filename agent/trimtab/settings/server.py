"""The ``server`` block of the plant file: how the simulated PLC shows the plant."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from trimtab.settings.fields import Count, Duration, FilePath, Name, Number, Range, Section
from trimtab.settings.opcua import Identity, Policy
from trimtab.settings.secrets import Password
from trimtab.settings.tag_types import ScaleFactor, TagType

HANDSHAKE_TAGS = ("enable", "plant_heartbeat", "agent_heartbeat")

_SOURCES = ("value", "follows", "in_service", "array", "structure", "bits", "text")
_Bytes = Annotated[int, Field(ge=8192, lt=2**31)]


class ServedTag(Range):
    """How a tag is served. Any key from ``value`` to ``text`` makes a new one."""

    type: TagType | None = None
    scale: ScaleFactor = 1.0
    offset: Number = 0.0
    """The value in engineering units is raw * scale + offset."""
    id: str | None = None
    """The node's string identifier, if it is not the tag's name."""
    read_only: bool = False
    value: Number | None = None
    """A writable tag that starts at this value, such as an operator's limit."""
    follows: Name | None = None
    """A read-back of that input: the setpoint in force."""
    in_service: Name | None = None
    """True, except while the loop of that input is in manual."""
    array: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    """An array whose elements are these tags."""
    structure: Annotated[dict[Name, Name], Field(min_length=1)] | None = None
    """A read-only structure, whose members show these tags."""
    bits: Annotated[tuple[Name, ...], Field(min_length=1, max_length=16)] | None = None
    """A status word, with a bit for each of these tags, from bit 0 on."""
    text: str | None = None
    """A writable String that starts as this text."""
    max_length: Count | None = None
    """A longer text than so many bytes is refused."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if len(given := [key for key in _SOURCES if getattr(self, key) is not None]) > 1:
            raise ValueError(f'give only one of "{given[0]}" and "{given[1]}"')
        if self.parts and self.model_fields_set & {"type", "scale", "offset"}:
            what = "an array" if self.array else "a structure"
            raise ValueError(f"{what} takes its type, scale and offset from its elements")
        if self.text is not None and self.model_fields_set & {"type", "scale", "offset"}:
            raise ValueError("a text has no type, scale or offset")
        if self.max_length and self.text is None:
            raise ValueError('"max_length" goes with "text"')
        return self

    @property
    def is_new(self) -> bool:
        return any(getattr(self, key) is not None for key in _SOURCES)

    @property
    def parts(self) -> tuple[str, ...]:
        """The tags that an array or a structure shows."""
        return self.array or tuple((self.structure or {}).values())


class ServerSecurity(Identity):
    """The secure channels that the simulator offers."""

    trust_folder: FilePath
    """The certificates of the clients that may connect, or of their authorities."""
    policies: Annotated[tuple[Policy, ...], Field(min_length=1)] = (
        "Basic256Sha256",
        "Aes128_Sha256_RsaOaep",
        "Aes256_Sha256_RsaPss",
    )
    modes: Annotated[tuple[Literal["None", "Sign", "SignAndEncrypt"], ...], Field(min_length=1)] = (
        "Sign",
        "SignAndEncrypt",
    )


class User(Password):
    """Someone who may log in, by password or by certificate."""

    certificate: FilePath | None = None
    read_only: bool = False

    @model_validator(mode="after")
    def _has_proof(self) -> Self:
        if not self.has_password and not self.certificate:
            raise ValueError('a user needs "password_env", "password_file" or "certificate"')
        return self


class Server(Section):
    """The PLC's tags, its side of the handshake, and the habits of its OPC UA server."""

    tags: dict[Name, ServedTag] = Field(default_factory=dict)
    heartbeat: Duration = 1.0
    """The period of plant_heartbeat."""
    watchdog: Duration | None = None
    """Go back to the local setpoints when agent_heartbeat has stood still for this long."""
    local_setpoints: dict[Name, Number] = Field(default_factory=dict)
    """The default is each input's initial value."""
    timestamped_writes: Literal["accept", "refuse"] = "accept"
    index_ranges: Literal["honour", "ignore", "refuse"] = "honour"
    """What a request for one element of an array gets. "ignore" takes it for the whole array."""
    max_nodes_per_request: Count | None = None
    max_message_size: _Bytes | None = None
    """In bytes. The server hangs up on a larger request, and in place of a larger answer."""
    receive_buffer: _Bytes = 65535
    send_buffer: _Bytes = 65535
    states_limits: bool = True
    """False keeps "max_nodes_per_request" and "max_message_size" from the clients."""
    numeric_ids: bool = False
    """Number the tags from 1001 on, in place of their names."""
    browse_first: bool = False
    """A session knows the tags only once it has browsed their folder."""
    session_path: Annotated[str, Field(pattern=r"^/[\w/-]+$")] | None = None
    """Sessions are made only at this path, and endpoints are listed only at /discovery."""
    lock_out_after: Count | None = None
    """So many wrong passwords in a row lock a user out for good."""
    max_sessions: Count | None = None
    """With a limit, a session whose client died keeps its place until it times out."""
    session_timeout: Duration = 600.0
    """The longest that a client is granted, on the wall clock."""
    channel_lifetime: Duration = 3600.0
    """The longest that a client is granted, on the wall clock."""
    advertised_host: str | None = None
    """The host name in the server's list of endpoints, in place of the one that was dialled."""
    security: ServerSecurity | None = None
    users: dict[str, User] = Field(default_factory=dict)
    anonymous: bool | None = None
    """Whether anyone may log in. The default is true only when there are no users."""

    @model_validator(mode="after")
    def _someone_can_log_in(self) -> Self:
        if self.anonymous is False and not self.users:
            raise ValueError('with "anonymous: false" and no "users", nobody could log in')
        if not self.security and any(user.certificate for user in self.users.values()):
            raise ValueError('a user can log in by certificate only if there is "security"')
        return self

    def type_of(self, name: str) -> TagType:
        tag = self.tags.get(name)
        if tag and tag.array:
            name, tag = tag.array[0], self.tags.get(tag.array[0])
        if tag and tag.type:
            return tag.type
        if name == "enable" or (tag and tag.in_service):
            return "Boolean"
        if tag and tag.bits:
            return "UInt16"
        return "Int32" if name in HANDSHAKE_TAGS else "Double"

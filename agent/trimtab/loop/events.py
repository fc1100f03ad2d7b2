"""What goes into the loop and what comes out. Every time is on the plant's clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from trimtab.loop.solving import Request, Result
from trimtab.printable import one_line
from trimtab.records import Checkpoint, Decision, Intent, Level, Notice, Record
from trimtab.signals import Encoding, Readings, TagTroubles, WriteStatus

LONGEST_NAME = 40


@dataclass(frozen=True)
class Connected:
    time: float
    encodings: Mapping[str, Encoding]
    troubles: TagTroubles = field(default_factory=TagTroubles)


@dataclass(frozen=True)
class Disconnected:
    """``remedy`` is what a person should do, if it is not to check the server and the network."""

    time: float
    cause: str
    remedy: str = ""


@dataclass(frozen=True)
class Overdue:
    """There have been no timely readings for too long, although the connection stands."""

    time: float


@dataclass(frozen=True)
class Sampled:
    """Fresh readings. ``calendar`` is the date that a cron schedule goes by.

    A ``glance`` is a look between two samples, to act on a result or to keep up the handshake. It
    is neither recorded nor tested for steady state. Readings that are ``late`` took longer than
    ``opcua.max_age`` to arrive. They serve the alarms, the heartbeat and a safe stop only.
    """

    time: float
    calendar: float
    readings: Readings
    glance: bool = False
    late: bool = False


@dataclass(frozen=True)
class Solved:
    time: float
    result: Result


@dataclass(frozen=True)
class Written:
    """The server's answer to an intent; or, all "refused", why it was never sent."""

    time: float
    statuses: Mapping[str, WriteStatus]


@dataclass(frozen=True)
class BeatAnswered:
    """The server's answer to a write of the agent's heartbeat."""

    time: float
    status: WriteStatus


@dataclass(frozen=True)
class Recording:
    """The journal has failed for ``cause`` or, with None, works again."""

    time: float
    cause: str | None


@dataclass(frozen=True)
class Command:
    """What an operator asks for.

    To ``apply`` names the decision that was on show. To ``acknowledge`` names an alarm by its key,
    or none for all. To ``confirm`` has the agent believe whatever readings it doubts. To ``accept``
    names the alarm about changed tags, whose key ends in their code.
    """

    action: Literal["pause", "resume", "apply", "acknowledge", "confirm", "accept"]
    decision: int | None = None
    origin: str = "the page"
    alarm: str | None = None
    name: str = ""
    """Who asks, in their own words."""

    def __post_init__(self) -> None:
        """A name is tidied and never refused, since it must not stand in the way of a pause."""
        words = one_line(self.name).split()
        object.__setattr__(self, "name", " ".join(words)[:LONGEST_NAME].rstrip())

    @property
    def sender(self) -> str:
        return f"{self.name} ({self.origin})" if self.name else self.origin


@dataclass(frozen=True)
class Commanded:
    """Follows a fresh `Sampled` at once, so that it is judged on the present readings."""

    time: float
    command: Command


@dataclass(frozen=True)
class Stopping:
    """The ``last`` one says that there is no more time."""

    time: float
    last: bool = False


Event = (
    Connected
    | Disconnected
    | Overdue
    | Sampled
    | Solved
    | Written
    | BeatAnswered
    | Recording
    | Commanded
    | Stopping
)


@dataclass(frozen=True)
class Reply:
    accepted: bool
    text: str


@dataclass
class Output:
    """What the driver must do, in this order. ``write`` waits until ``records`` are on disk."""

    time: float = 0.0
    records: list[Record] = field(default_factory=list)
    write: Intent | None = None
    beat: float | None = None
    solve: Request | None = None
    reply: Reply | None = None

    def notice(self, level: Level, topic: str, text: str) -> None:
        self.records.append(Notice(time=self.time, level=level, topic=topic, text=text))


@dataclass(frozen=True)
class Memory:
    """What the journal knows of earlier runs. An ``open_intent`` was never read back."""

    checkpoint: Checkpoint | None = None
    open_intent: Intent | None = None
    last_write: int = 0
    cycles: Sequence[Decision] = ()
    """From which to open the books, if the checkpoint has none."""

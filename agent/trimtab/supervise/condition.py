"""Something that is wrong for a while, and what it keeps the agent from doing."""

from dataclasses import dataclass, field
from typing import Literal

from trimtab.records import Level

Effect = Literal["none", "hold", "suspend"]
"""In a hold nothing is learned or optimized, but a limit is still defended. In a suspension
nothing is written at all."""

_DOING: dict[Effect, str] = {
    "none": "",
    "hold": "The agent holds, and learns nothing.",
    "suspend": "The agent writes nothing.",
}


@dataclass(frozen=True)
class Condition:
    """``what`` is wrong, what the agent is ``doing`` about it, and a person's ``remedy``."""

    what: str
    cleared: str
    """What to log when it is over."""
    remedy: str = ""
    doing: str = ""
    effect: Effect = "suspend"
    level: Level = "alarm"
    rest: float = 0.0
    """For how long after its end nothing is written."""
    confirms: bool = False
    """Whether to acknowledge it is to confirm a doubted reading."""
    onset: float | None = field(default=None, compare=False)
    """When it began, if that was before it was noticed."""

    @property
    def text(self) -> str:
        doing = self.doing or (_DOING[self.effect] if self.level == "alarm" else "")
        return " ".join(part for part in (self.what, doing, self.remedy) if part)

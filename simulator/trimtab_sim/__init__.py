"""The plant simulator. The names below are public; the modules are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trimtab_sim.plant import Plant
    from trimtab_sim.rehearsal import rehearse
    from trimtab_sim.results import (
        Alarm,
        Benefit,
        LimitScore,
        Move,
        Point,
        Rehearsal,
        Run,
        Scores,
        Trend,
    )

__all__ = [
    "Alarm", "Benefit", "LimitScore", "Move", "Plant", "Point", "Rehearsal", "Run", "Scores",
    "Trend", "rehearse",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the server starts without the agent's loop."""
    if name in __all__:
        module = {"Plant": "plant", "rehearse": "rehearsal"}.get(name, "results")
        return getattr(import_module(f"trimtab_sim.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

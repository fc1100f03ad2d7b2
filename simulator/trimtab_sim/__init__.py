"""The plant simulator. The names below are public; the modules are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trimtab_sim.plant import Plant
    from trimtab_sim.rehearsal import Point, Rehearsal, Run, rehearse

__all__ = ["Plant", "Point", "Rehearsal", "Run", "rehearse"]


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the server starts without the agent's loop."""
    if name in __all__:
        return getattr(
            import_module(f"trimtab_sim.{'plant' if name == 'Plant' else 'rehearsal'}"), name
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

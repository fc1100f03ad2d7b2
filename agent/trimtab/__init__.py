"""Trimtab: a real-time optimizer for process plants.

The names below and the functions of `trimtab.linear` are public. The other modules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trimtab.errors import InputError, TrimtabError

if TYPE_CHECKING:
    from trimtab.embedded.agent import Agent, Answer
    from trimtab.optimizer import Optimizer, Recommendation

__all__ = ["Agent", "Answer", "InputError", "Optimizer", "Recommendation", "TrimtabError"]


def __getattr__(name: str) -> Any:
    """Imports the numerics on first use, so that a command which needs none starts at once."""
    if name in __all__:
        module = "embedded.agent" if name in ("Agent", "Answer") else "optimizer"
        return getattr(import_module(f"trimtab.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

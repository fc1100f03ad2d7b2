"""Trimtab: a real-time optimizer for process plants.

The names below and the functions of `trimtab.linear` are public. The other modules are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from trimtab.errors import InputError, TrimtabError

if TYPE_CHECKING:
    from trimtab.optimizer import Optimizer, Recommendation

__all__ = ["InputError", "Optimizer", "Recommendation", "TrimtabError"]


def __getattr__(name: str) -> Any:
    """Imports the numerics on first use, so that a command which needs none starts at once."""
    if name in __all__:
        return getattr(import_module("trimtab.optimizer"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

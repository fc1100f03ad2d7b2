"""The methods by name. Each is imported only when it is chosen."""

from pkgutil import resolve_name
from typing import Any

from trimtab.methods.base import Method

METHODS = {
    "auto": "auto.method:Auto",
    "constraint_adaptation": "constraint_adaptation:ConstraintAdaptation",
    "modifier_adaptation": "modifier_adaptation:ModifierAdaptation",
    "dual_modifier_adaptation": "dual:DualModifierAdaptation",
    "two_step": "two_step:TwoStep",
    "isope": "isope:Isope",
    "none": "none:NoMethod",
}


def method_type(name: str) -> type[Method[Any, Any]]:
    found: type[Method[Any, Any]] = resolve_name(f"trimtab.methods.{METHODS[name]}")
    return found

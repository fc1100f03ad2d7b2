"""The methods and control laws by name. Each is imported only when it is chosen."""

from importlib import import_module
from typing import Any

from trimtab.control.base import ControlLaw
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
CONTROL_LAWS = {
    "mpc": "constraint_mpc:ConstraintMpc",
    "regions": "regions:RegionControl",
    "primal_dual": "primal_dual:PrimalDual",
    "region_mpc": "region_mpc:RegionMpc",
}


def _load(package: str, address: str) -> Any:
    module, name = address.split(":")
    return getattr(import_module(f"trimtab.{package}.{module}"), name)


def method_type(name: str) -> type[Method[Any, Any]]:
    found: type[Method[Any, Any]] = _load("methods", METHODS[name])
    return found


def law_type(name: str) -> type[ControlLaw[Any, Any]]:
    found: type[ControlLaw[Any, Any]] = _load("control", CONTROL_LAWS[name])
    return found

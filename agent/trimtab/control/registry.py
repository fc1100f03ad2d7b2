"""The control laws by name. Each is imported only when it is chosen."""

from pkgutil import resolve_name
from typing import Any

from trimtab.control.base import ControlLaw

CONTROL_LAWS = {
    "mpc": "constraint_mpc:ConstraintMpc",
    "regions": "regions:RegionControl",
    "primal_dual": "primal_dual:PrimalDual",
    "region_mpc": "region_mpc:RegionMpc",
}


def law_type(name: str) -> type[ControlLaw[Any, Any]]:
    found: type[ControlLaw[Any, Any]] = resolve_name(f"trimtab.control.{CONTROL_LAWS[name]}")
    return found

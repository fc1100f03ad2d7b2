"""The two reactors of Jäschke and Skogestad (2012)."""

from benchmarks.plants.case import bundled, static
from tests.projects import node


def disturbed(case, **ranges):
    disturbances = {name: {"min": low, "max": high} for name, (low, high) in ranges.items()}
    return case.changed(agent={"design": {"disturbances": disturbances}})


_SERIES = {
    "parameters": {"k1": 1.0, "k2": 0.5, "V": 1.3, "c_AF": 2.0, "c_BF": 0.1, "c_CF": 0.2},
    "states": {name: {"initial": 0.5, "min": 0} for name in ("c_A", "c_B", "c_C")},
    "equations": [
        "der(c_A) = F * (c_AF - c_A) / V - k1 * c_A",
        "der(c_B) = F * (c_BF - c_B) / V + k1 * c_A - k2 * c_B",
        "der(c_C) = F * (c_CF - c_C) / V + k2 * c_B",
    ],
}
_ONE = static("case I", {"F": (0.1, 4, 1)}, {}, {}, {"c_A": 0.01, "c_C": 0.01}, {"maximize": "c_B"})
CASE_I = disturbed(_ONE.changed(_SERIES, _SERIES), k1=(0.8, 1.3), k2=(0.3, 0.7))

_SENSORS = {"c_C": None, "c_B": {"node": node("c_B"), "noise": 0.001}}
CASE_II = disturbed(bundled("cstr").changed(agent={"measurements": _SENSORS}), k1=(0.3, 1.5))

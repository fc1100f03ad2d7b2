"""The plant, method, law and tags that each seed tries."""

import itertools
import random
from dataclasses import dataclass

import numpy as np

from benchmarks.plants.case import Case, static
from benchmarks.plants.generated import generated
from benchmarks.plants.lively import disturbable, lagged
from tests.projects import HANDSHAKE, node
from trimtab.control.registry import CONTROL_LAWS
from trimtab_sim.truth import Truth

WINDOW, SAMPLE, LAG = 20, 1, 2
SPARE = "ambient"

# A classical method is tried only where it can reach the optimum: on the mixer, whose model is
# wrong in its gain alone.
_SETUPS = [
    *(("mixer", method, None) for method in ("auto", "constraint_adaptation", "two_step")),
    *(("mixer", method, None) for method in ("modifier_adaptation", "dual_modifier_adaptation")),
    ("mixer", "isope", None),
    *(("mixer", "constraint_adaptation" if law == "mpc" else "none", law) for law in CONTROL_LAWS),
    *(("generated", "auto", law) for law in CONTROL_LAWS),
    *[("generated", "auto", None)] * 5,
    *[("generated", "continuous", None)] * 3,
    ("mixer", "continuous", None),
]
_FEATURES = ("twin", "running", "in_service", "spare", "ramp")


@dataclass(frozen=True)
class Setup:
    """``spreads`` has each limited measurement. With a twin, the first has a second sensor."""

    name: str
    case: Case
    features: frozenset[str]
    spreads: dict[str, float]

    @property
    def inputs(self):
        return self.case.plant["inputs"]


def _mixer(seed):
    inputs = {"a": (0, 6, 1), "b": (0, 6, 0.5)}
    levels = {"level": "gain * (a + b)"}, {"level": "a + b"}
    goal = {"minimize": "(a - 4)^2 + (b - 3)^2"}
    case = static("mixer", inputs, *levels, {"level": 0.01}, goal, ["level <= 5"], share=1 / 6)
    case = disturbable(case.changed(model={"parameters": {"gain": 0.8}}), {"level": 0.0})
    return lagged(case, LAG, np.random.default_rng(seed))


def _generated(seed):
    """One with a limit, far from the seeds that the methods were tuned on."""
    cases = (generated(k, LAG, disturbances=True) for k in itertools.count(1000 + 7 * seed))
    return next(case for case in cases if case.agent["constraints"])


def _instrumented(case, features, spreads):
    """The handshake, operator's limits and sensor ranges, and whichever features were drawn."""
    setpoints, served = {}, {}
    for name, ends in case.plant["inputs"].items():
        setpoints[name] = {"operator_max": node(f"{name}_max")}
        served[f"{name}_max"] = {"value": ends["max"]}
        if "in_service" in features:
            setpoints[name]["in_service"] = node(f"{name}_auto")
            served[f"{name}_auto"] = {"in_service": name}
        if "ramp" in features:
            setpoints[name]["ramp"] = f"{0.4 * WINDOW}s"
    served[name] = {"type": "Float"}
    ranges = {y: {"max": 1000 * spread, "stale_after": "5s"} for y, spread in spreads.items()}
    agent = {"handshake": HANDSHAKE, "setpoints": setpoints, "measurements": ranges}
    case = case.changed(plant={"server": {"tags": served}}, agent=agent)

    def with_sensor(case, name, noise, **keys):
        tag = {"node": node(name), "noise": noise, **keys}
        return case.changed(plant={"sensors": {name: noise}}, agent={"measurements": {name: tag}})

    def with_constant(case, name, value, noise, **keys):
        """Only auto takes a measurement that the model lacks."""
        case = case.changed(plant={"parameters": {name: value}})
        if case.agent["method"]["name"] == "auto":
            return with_sensor(case, name, noise, modelled=False, **keys)
        return with_sensor(case.changed({"define": {name: str(value)}}), name, noise, **keys)

    if "twin" in features:
        first = next(iter(spreads))
        same = {"define": {f"{first}_twin": first}}
        case = with_sensor(case.changed(same, same), f"{first}_twin", case.plant["sensors"][first])
    if "running" in features:
        case = case.changed(agent={"running": ["feed >= 0.9"]})
        case = with_constant(case, "feed", 1.0, 0.005)
    if "spare" in features:
        case = with_constant(case, SPARE, 15.0, 0.1, optional=True)
    return case


def setup_of(seed):
    plant, method, law = _SETUPS[seed % len(_SETUPS)]
    dice = random.Random(f"setup {seed}")
    features = [name for name in _FEATURES if dice.random() < 0.5 and not (law and name == "ramp")]
    timing = {"schedule": {"sample": f"{SAMPLE}s"}, "steady_state": {"window": f"{WINDOW}s"}}
    case = (_mixer if plant == "mixer" else _generated)(seed).changed(agent=timing)
    spreads = {limit.quantity: limit.spread for limit in Truth(*case.load()).limited}
    fitted = {"parameters": ["gain"]} if method in ("two_step", "isope") else {}
    agent = {"method": {"name": method, **fitted}, "control": law}
    if method == "continuous":
        agent |= {"method": {"name": "auto"}, "schedule": {"when": method}}
    case = _instrumented(case.changed(agent=agent), features, spreads)
    name = ", ".join([case.name, method, *filter(None, [law]), *features])
    return Setup(name, case, frozenset(features), spreads)

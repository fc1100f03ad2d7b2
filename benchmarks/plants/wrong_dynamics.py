"""Ways in which a model's dynamics can be wrong while its steady states stay as they were."""

import re
from functools import partial

from benchmarks.plants.case import without_model
from trimtab.durations import parse_duration

_DERIVATIVE = re.compile(r"^(der\(\w+\)) = (.*)$")


def slowed(spec, factor):
    """The change to a model or plant that makes each time constant ``factor`` times as long."""
    return {"equations": [_DERIVATIVE.sub(rf"\1 = (\2) / {factor}", e) for e in spec["equations"]]}


def model_lags(case, factor):
    return case.changed(model=slowed(case.model, factor))


def dead_time(case, windows, stated):
    """Every sensor is late. If ``stated``, the agent file says so as `steady_state.min_wait`."""
    delay = f"{windows * case.window:g}s"
    return case.changed(
        plant={"sensors": {name: {"delay": delay} for name in case.plant["sensors"]}},
        agent={"steady_state": {"min_wait": delay}} if stated else None,
    )


def inverse_response(case):
    """Each input reaches the plant through (1 - T s / 2) / (1 + T s); T is a third of a window."""
    plant = case.plant
    inputs, lag = plant["inputs"], case.window / 3 / parse_duration(f"1{plant['time_unit']}")
    felt = partial(re.compile(rf"\b({'|'.join(inputs)})\b").sub, r"(1.5 * \1_lagged - 0.5 * \1)")
    lags = [f"der({name}_lagged) = ({name} - {name}_lagged) / {lag:g}" for name in inputs]
    changes = {
        "states": {f"{name}_lagged": {"initial": u["initial"]} for name, u in inputs.items()},
        "define": {name: felt(str(text)) for name, text in plant["define"].items()},
        "equations": [*map(felt, plant["equations"]), *lags],
    }
    return case.changed(plant=changes)


def without_derivatives(case):
    equations = [_DERIVATIVE.sub(r"0 = \2", text) for text in case.model["equations"]]
    return case.changed(model={"equations": equations})


VARIANTS = {
    "lags x3": partial(model_lags, factor=3),
    "lags /3": partial(model_lags, factor=1 / 3),
    "dead time stated": partial(dead_time, windows=1, stated=True),
    "dead time unstated": partial(dead_time, windows=0.5, stated=False),
    "inverse": inverse_response,
    "no der": without_derivatives,
    "no model": without_model,
}

"""A model from a simulator: samples the box, and writes a formula for each output."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from trimtab.arrays import Array, Mask, as_array
from trimtab.durations import SECONDS
from trimtab.errors import Finding, InputError
from trimtab.fit.model_file import Box, ModelText, time_unit_for
from trimtab.fit.residuals import rms
from trimtab.fit.result import Fitted, Prediction, poor_predictions
from trimtab.fit.sampling import Outcome, Simulator, evaluate_all
from trimtab.fit.surface import Bump, Surface, fit_surface
from trimtab.fit.wording import Names, header, monomial, number
from trimtab.table.hints import Progress

_TEST = (
    "As a test, a surrogate fitted on four fifths of the points predicted the rest. The written "
    "one is fitted on all, and holds only within the inputs' ranges."
)
_ROUGH = 0.05
"""A simulator has no noise to excuse an error above this share of the standard deviation."""
_NAMED_DEGREE = 2
"""Higher coefficients stay numbers: they are many, and mean little by themselves."""


@dataclass(frozen=True)
class Plan:
    ranges: Mapping[str, tuple[float, float]]
    units: Mapping[str, str]
    samples: int | None
    jobs: int
    timeout: float
    lag: float | None


def fit_surrogate(simulator: Simulator, plan: Plan, notes: list[str], progress: Progress) -> Fitted:
    box, inputs = Box(*as_array(list(plan.ranges.values())).T), list(plan.ranges)
    points = _design(box, plan.samples or min(100 * len(inputs), 1000))
    asked = [dict(zip(inputs, point, strict=True)) for point in points.tolist()]
    outcomes = evaluate_all(simulator, asked, plan.jobs, plan.timeout, progress)
    keys = list(dict.fromkeys(name for o in outcomes for name in o.values or ()))
    good = np.array([bool(o.values) and len(o.values or ()) == len(keys) for o in outcomes])
    warnings = _failures(outcomes, good, points, inputs)
    if good.sum() < (least := 3 * len(inputs) + 7):
        message = f"{good.sum()} points succeeded, and a fit needs {least}; see --samples."
        raise InputError(Finding(" ".join([message, *warnings]), simulator.label))
    if not (outputs := [name for name in keys if name not in inputs]):
        raise InputError(Finding("it returns nothing but its inputs", simulator.label))
    names = Names().of([*inputs, *outputs], notes)
    lags = {name: plan.lag or _lag(outcomes, name) for name in outputs}
    if not any(lags.values()):
        notes.append("The surrogate has no dynamics. --lag DURATION gives it the plant's pace.")
    file = ModelText(
        {names[name]: plan.units.get(name, "") for name in inputs},
        [names[name] for name in outputs],
        box,
        time_unit_for(max(lags.values())),
    )
    scaled, split, predictions = box.scaled(points[good]).T, 4 * int(good.sum()) // 5, []
    file.scale_inputs()
    for name in outputs:
        values = as_array(
            [o.values[name] for o, ok in zip(outcomes, good, strict=True) if ok and o.values]
        )
        surface, unit = fit_surface(scaled, values), plan.units.get(name, "")
        tested = fit_surface(scaled[:, :split], values[:split]).at(scaled)
        error, spread = rms(surface.at(scaled) - values), float(values.std())
        predictions.append(Prediction(names[name], unit, values, tested, split, error, spread))
        _write(file, names[name], unit, surface, lags[name])
    causes = "Give more --samples or narrower ranges; a jump or a kink cannot be followed closely."
    warnings += poor_predictions(predictions, causes, _ROUGH)
    origin = f"A surrogate of {simulator.label}, from {good.sum()} points."
    text = header(origin, _TEST, predictions, warnings)
    text += file.text(simulator.label, box.middle, "the ranges that were sampled")
    return Fitted(text, _TEST, predictions, warnings, {names[n]: r for n, r in plan.ranges.items()})


def _design(box: Box, count: int) -> Array:
    """Sobol's points, drawn towards the faces, where a polynomial strays and optima often lie."""
    shares = qmc.Sobol(len(box.low), rng=0).random_base2(int(np.ceil(np.log2(count))))[:count]
    shares = np.clip(0.5 - 0.51 * np.cos(np.pi * shares), 0, 1) / 2 + shares / 2
    shares = np.clip(1.04 * shares - 0.02, 0, 1)
    return np.clip(box.low + 2 * box.half * shares, box.low, box.high)


def _failures(
    outcomes: Sequence[Outcome], good: Mask, points: Array, inputs: Sequence[str]
) -> list[str]:
    if good.all():
        return []
    causes = [
        o.failure or "an output is missing" for o, ok in zip(outcomes, good, strict=True) if not ok
    ]
    places = []
    for name, values in zip(inputs, points.T, strict=True):
        low, high = values[~good].min(), values[~good].max()
        if len(causes) > 3 and np.mean((values >= low) & (values <= high)) < 0.7:
            places.append(f"{name} from {low:.4g} to {high:.4g}")
    where = f", all with {' and '.join(places)}" if places else ""
    return [
        f"{len(causes)} of {len(good)} points failed{where}. The commonest cause: "
        f"{Counter(causes).most_common(1)[0][0]}. The surrogate is a guess where they lie, so "
        "narrow the ranges or keep the agent out with a constraint."
    ]


def _lag(outcomes: Sequence[Outcome], name: str) -> float:
    """The mean time of the response: the area above a step response, over its height."""
    steps = as_array([o.areas[name] for o in outcomes if o.areas]).reshape(-1, 2)
    if not steps[:, 0].any():
        return 0.0
    large = steps[np.abs(steps[:, 0]) >= np.median(np.abs(steps[steps[:, 0] != 0, 0]))]
    return max(float(np.median(large[:, 1] / large[:, 0])), 0.0)


def _write(file: ModelText, name: str, unit: str, surface: Surface, lag: float) -> None:
    summands = []
    pairs = list(zip(surface.terms, surface.coefficients.tolist(), strict=True))
    powers = [(term, weight) for term, weight in pairs if not isinstance(term, Bump)]
    middle = float(surface.at(np.zeros((len(file.inputs), 1)))[0])
    for term, weight in sorted(powers, key=lambda pair: (len(pair[0]), pair[0])):
        factor = number(weight, 9)
        if not term:
            level = np.exp(weight) if surface.logarithmic else weight
            factor = file.parameter(f"{name}_base", level, f"{name}: its level", 10)
        elif len(term) <= _NAMED_DEGREE:
            factor = file.parameter(file.coefficient_name(name, term), weight, "", 9)
        summands.append(f"{factor} * {monomial(term, file.moves)}" if term else factor)
    for bump, weight in pairs:
        if isinstance(bump, Bump):
            moves = (file.moves[k] for k in bump.inputs)
            squares = (f"({m} + {number(-c)})^2" for m, c in zip(moves, bump.centre, strict=True))
            summands.append(f"{number(weight, 9)} * exp(-({' + '.join(squares)}) / {bump.width}^2)")
    file.section(name)
    if surface.logarithmic and summands[1:]:
        summands = [f"{summands[0]} * exp({file.define(f'{name}_log', summands[1:])})"]
    if not lag:
        file.output(name, summands, unit)
        return
    steady = file.define(f"{name}_steady", summands)
    remark = f"time constant, {file.time_unit}"
    time = file.parameter(f"{name}_lag", lag / SECONDS[file.time_unit], remark, 4)
    file.state(name, f"({steady} - {name}) / {time}", middle, unit)

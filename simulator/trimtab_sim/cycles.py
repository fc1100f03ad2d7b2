"""Scores by the cycle: each steady state that the agent decided on, judged on the true plant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from trimtab.arrays import as_array
from trimtab.errors import SolveError
from trimtab.records import Decision
from trimtab_sim.bench import Bench
from trimtab_sim.results import LossUnit, Point
from trimtab_sim.truth import Score, Truth


@dataclass(frozen=True)
class Cycle:
    """A decision, with the inputs and the parameters that the process really had."""

    decision: Decision
    inputs: dict[str, float]
    parameters: dict[str, float]


def cycle_of(decision: Decision, bench: Bench) -> Cycle:
    plc, names = bench.plc, bench.wiring.plant_names
    held = plc.process.inputs
    inputs = {
        name: value if plc.in_service(names[name]) else held[names[name]]
        for name, value in decision.inputs.items()
    }
    return Cycle(decision, inputs, held | plc.process.parameters)


def score_cycles(
    truth: Truth | None, cycles: Sequence[Cycle], start: Mapping[str, float] | None
) -> tuple[tuple[Point, ...], LossUnit | None]:
    """Losses are shares of the gap at ``start``, or else at the first cycle."""
    points, unit = [], None
    if truth and start and (first := _score(truth, start, {})):
        unit = unit_of(truth, first)
    for cycle in cycles:
        decision = cycle.decision
        point = Point(decision.time, decision.inputs, decision.kind, decision.reason)
        if truth and (score := _score(truth, cycle.inputs, cycle.parameters)):
            unit = unit or unit_of(truth, score)
            point = replace(
                point,
                objective=score.objective,
                optimum=score.optimum,
                loss=score.gap / unit.size,
                over=score.over,
                excess=score.excess,
            )
        points.append(point)
    return tuple(points), unit


def unit_of(truth: Truth, start: Score) -> LossUnit:
    """A start at the optimum, or beyond a limit, has no loss to compare with."""
    spread = float(truth.problem.scales[0])
    return LossUnit("start", start.gap) if start.gap > 1e-3 * spread else LossUnit("spread", spread)


def _score(
    truth: Truth, inputs: Mapping[str, float], parameters: Mapping[str, float]
) -> Score | None:
    try:
        return truth.score(as_array(list(inputs.values())), parameters)
    except SolveError:
        return None

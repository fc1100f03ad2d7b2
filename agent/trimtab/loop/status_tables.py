"""How each limit and each setpoint stands."""

import math

from trimtab.arrays import Array
from trimtab.loop.machine import Loop
from trimtab.loop.rounding import as_set
from trimtab.signals import Encoding
from trimtab.status import LimitStanding, LimitState, SetpointStanding, SetpointState

_AT_BOUND = 1e-4
"""Of a range."""
_NEAR = 0.15
"""Of a limit's spread. One that has a price and more room than this binds only at the target."""


def _known(values: Array, fresh: bool = True) -> list[float | None]:
    return [x if fresh and math.isfinite(x) else None for x in values.tolist()]


def _trouble(
    equality: bool, broken: bool, excess: float | None, ahead: float | None, noise: float
) -> LimitStanding | None:
    """``broken`` is the watch's verdict, which comes and goes a few samples after the excess."""
    if excess is None:
        return "unknown"
    if broken:
        return "broken" if excess > -noise / 2 else "mending"
    if equality:  # it is always on its way somewhere, so it counts only once that has lasted
        return "approaching" if excess > noise else "active"
    if excess > noise:
        return "broken"
    return "threatened" if ahead is not None and ahead > noise else None


def limit_states(loop: Loop) -> tuple[LimitState, ...]:
    gauge, watch, plan = loop.gauge, loop.supervisor.limits, loop.decider.plan
    values, bounds, headings, ends = (
        _known(row, loop.connected) for row in (*gauge.present, *gauge.settled)
    )
    problem, broken, noise = loop.project.problem, watch.broken.tolist(), watch.noise_bands.tolist()
    states = []
    for k, (limit, form) in enumerate(zip(problem.limits, gauge.forms, strict=True)):
        excess, ahead = form.excess(values[k], bounds[k]), form.excess(headings[k], ends[k])
        standing = _trouble(limit.equality, broken[k], excess, ahead, noise[k])
        if standing is None and limit.name in plan.prices:
            room = -(excess or 0.0) - limit.backoff - plan.backoffs.get(limit.name, 0.0)
            standing = "active" if room < noise[k] + _NEAR * problem.scales[1 + k] else "planned"
        states.append(
            LimitState(
                name=limit.name,
                form=form,
                unit=loop.project.limit_units[k],
                standing=standing or "clear",
                value=values[k],
                heading=headings[k],
                bound=bounds[k],
                backoff=limit.backoff,
                method_backoff=plan.backoffs.get(limit.name),
                price=plan.prices.get(limit.name),
                price_error=plan.price_errors.get(limit.name),
            )
        )
    return tuple(states)


def _targets(loop: Loop, present: Array) -> Array:
    """Where the setpoints are being taken, or should be."""
    problem, latest, write = loop.project.problem, loop.decider.latest, loop.mover.open
    if loop.advice:
        return loop.advice.inputs
    if loop.ramp:
        return loop.ramp.target
    wanted = write.values if write else {}
    if latest and latest.action == "retargeted" and loop.decider.outlet.engaged:
        wanted = latest.proposed
    targets = present.copy()
    for k, name in enumerate(problem.inputs):
        targets[k] = wanted.get(name, targets[k])
    return targets


def _hindrance(loop: Loop, k: int, name: str) -> SetpointStanding | None:
    if loop.panel.in_service[k] == 0:
        return "manual"
    if loop.supervisor.obedience.disobeys(k):
        return "disobeying"
    if loop.conditions.stands("inputs", name):
        return "unavailable"
    if name in loop.supervisor.effects.dead:
        return "ineffective"
    return "switch" if loop.actuator.switches[k] else None


def setpoint_states(loop: Loop) -> tuple[SetpointState, ...]:
    problem, panel, known = loop.project.problem, loop.panel, loop.mover.setpoints
    present = panel.read_setpoints if known is None or panel.setpoints is None else known
    values, targets, lows, highs = (
        _known(row, loop.connected)
        for row in (present, _targets(loop, present), panel.lower, panel.upper)
    )
    ranges = zip(problem.inputs, problem.lower.tolist(), problem.upper.tolist(), strict=True)
    states = []
    for k, (name, least, most) in enumerate(ranges):
        value, target, lower, upper = values[k], targets[k], lows[k], highs[k]
        close, recommended = _AT_BOUND * (most - least), None
        standing: SetpointStanding = "free"
        if value is None or target is None:
            standing = "unknown"
        elif hindrance := _hindrance(loop, k, name):
            standing = hindrance
        elif target != value and loop.actuator.busy and not loop.decider.outlet.engaged:
            standing = "moving"
        elif lower is not None and value <= lower + close:
            standing = "lowest"
        elif upper is not None and value >= upper - close:
            standing = "highest"
        if loop.advice and target is not None and target != value:
            encoding = loop.actuator.guard.encodings.get(name) or Encoding()
            recommended = as_set(target, encoding, most - least)
        states.append(
            SetpointState(
                name=name,
                unit=loop.project.unit_of(name),
                standing=standing,
                value=value,
                target=target,
                lower=lower,
                upper=upper,
                min=least,
                max=most,
                recommended=recommended,
            )
        )
    return tuple(states)

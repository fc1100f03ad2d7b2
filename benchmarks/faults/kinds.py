"""The kinds of fault, and a seeded plan of them."""

from collections.abc import Callable
from dataclasses import dataclass

from benchmarks.faults.setups import SPARE, WINDOW

SHORT, LONG, INSTANT = (0.15, 3), (3, 8), (0, 0)


@dataclass(frozen=True)
class Kind:
    """``act(trial, seconds)`` starts it, and ``lasts`` is in windows.

    Faults overlap unless they share a claim, which keeps one from hiding another from any agent: a
    frozen sensor that drifts is not frozen, a stamp that a clock moves is not stale, and a bias can
    cancel an upset. ``needs`` and ``lacks``
    name a feature of the setup. ``sets(setup, dice)`` gives parameters that change while it lasts.
    """

    act: Callable
    lasts: tuple[float, float] = SHORT
    claims: tuple[str, ...] = ()
    needs: str | None = None
    lacks: str | None = None
    sets: Callable | None = None

    def suits(self, setup):
        return self.needs in (None, *setup.features) and self.lacks not in setup.features


def _plain(fault, **keys):
    return lambda trial, seconds: trial.referee.strike({"fault": fault, **keys}, seconds)


def _on_a_limited_sensor(fault, spreads=None):
    """``spreads`` is the range of the fault's value."""

    def act(trial, seconds):
        name, spread = trial.dice.choice(list(trial.setup.spreads.items()))
        value = {"value": spread * trial.dice.uniform(*spreads)} if spreads else {}
        trial.referee.strike({"fault": fault, "tags": [name], **value}, seconds)

    return act


def _drift(trial, seconds):
    """Only where there is a twin: nobody can tell a lone sensor's slow drift from the plant's."""
    name, spread = next(iter(trial.setup.spreads.items()))
    value = spread * trial.dice.uniform(0.3, 1) * trial.dice.choice([-1, -1, 1])
    tag = trial.dice.choice([name, name, f"{name}_twin"])
    drift = {"fault": "drift", "tags": [tag], "value": value, "over": f"{0.7 * seconds}s"}
    trial.referee.strike(drift, seconds)


def _an_input(trial):
    """Its name, its bounds and its setpoint."""
    name, ends = trial.dice.choice(list(trial.setup.inputs.items()))
    return name, ends["min"], ends["max"], trial.plc.setpoint(name)


def _manual(trial, seconds):
    trial.referee.strike({"fault": "manual", "tags": [_an_input(trial)[0]]}, seconds)


def _clamp(trial, seconds):
    name, low, high, now = _an_input(trial)
    end = min(max(now + (high - low) * trial.dice.uniform(-0.1, 0.1), low), high)
    clamp = {"fault": "clamp", "tags": [name], trial.dice.choice(["min", "max"]): end}
    trial.referee.strike(clamp, seconds)


def _operator(trial, seconds):
    name, low, high, _ = _an_input(trial)
    trial.referee.strike({"operator": {name: trial.dice.uniform(low, high)}})


def _operator_limit(moves):
    """An operator's maximum, so many moves below the setpoint as far as the range allows."""

    def act(trial, seconds):
        name, low, high, now = _an_input(trial)
        move = trial.setup.case.agent["setpoints"][name]["max_move"]
        limit = max(now - move * trial.dice.uniform(*moves), low + 0.02 * (high - low))
        trial.referee.strike({"operator": {f"{name}_max": limit}})
        trial.later(seconds, lambda: trial.referee.strike({"operator": {f"{name}_max": high}}))

    return act


def _bad_operator_limit(trial, seconds):
    trial.referee.strike({"fault": "bad", "tags": [f"{_an_input(trial)[0]}_max"]}, seconds)


def _upset(setup, dice):
    name, spread = dice.choice(list(setup.spreads.items()))
    return {f"upset_{name}": spread * dice.uniform(0.1, 0.8)}


def _trip(setup, dice):
    return {"feed": 0.0}


def _nothing(trial, seconds):
    """The plant file does it all."""


_SENSOR, _MISLEADS = ("sensor",), ("sensor", "process")
KINDS = {
    **{name: Kind(_plain(name), claims=_SENSOR) for name in ("bad", "uncertain")},
    "plc_stop": Kind(_plain("plc_stop"), claims=("sensor", "heartbeat")),
    "heartbeat_stop": Kind(_plain("heartbeat_stop"), claims=("heartbeat",)),
    **{n: Kind(_on_a_limited_sensor(n), claims=_SENSOR) for n in ("nan", "frozen")},
    "stale": Kind(_on_a_limited_sensor("stale"), claims=("sensor", "stamps")),
    "out_of_range": Kind(_on_a_limited_sensor("out_of_range", (2e3, 3e3)), claims=_SENSOR),
    "spike": Kind(_on_a_limited_sensor("spike", (-3, 3)), INSTANT, _SENSOR),
    "bias_low": Kind(_on_a_limited_sensor("bias", (-1.2, -0.5)), LONG, _MISLEADS),
    "bias_high": Kind(_on_a_limited_sensor("bias", (0.5, 1.2)), LONG, _MISLEADS),
    "drift": Kind(_drift, LONG, _MISLEADS, needs="twin"),
    "optional_bad": Kind(_plain("bad", tags=[SPARE]), LONG, needs="spare"),
    "optional_dead": Kind(_plain("nan", tags=[SPARE]), INSTANT, needs="spare"),
    "bad_enable": Kind(_plain("bad", tags=["enable"])),
    "bad_operator_limit": Kind(_bad_operator_limit),
    "enable_off": Kind(_plain("enable_off")),
    "no_timestamps": Kind(_plain("no_timestamps"), claims=("stamps",)),
    **{name: Kind(_plain(name)) for name in ("offline", "restart", "stall")},
    "namespace_shift": Kind(_plain("namespace_shift"), INSTANT),
    "clock_skew": Kind(_plain("clock_skew", by="1h"), claims=("stamps",)),
    **{
        f"write_{how}": Kind(_plain(f"write_{how}"))
        for how in ("refused", "timeout", "partial", "reverted", "cut")
    },
    "manual_tagged": Kind(_manual, LONG, needs="in_service"),
    "manual_untagged": Kind(_manual, LONG, lacks="in_service"),
    "clamp": Kind(_clamp, LONG, ("clamp",)),
    "operator": Kind(_operator, INSTANT),
    "operator_limit_near": Kind(_operator_limit((-0.5, 0.9)), LONG, ("limit",)),
    "operator_limit_far": Kind(_operator_limit((1.1, 3)), LONG, ("limit",)),
    "upset": Kind(_nothing, LONG, ("process",), sets=_upset),
    "trip_tagged": Kind(
        lambda trial, seconds: trial.referee.bar("a trip", seconds, notice=2),
        LONG,
        _MISLEADS,
        needs="running",
        sets=_trip,
    ),
    "trip_untagged": Kind(_nothing, LONG, ("process",), lacks="running", sets=_trip),
    "kill": Kind(lambda trial, _: trial.restart(), INSTANT, ("agent",)),
    "kill_before_write": Kind(lambda trial, _: trial.traps.append("before"), INSTANT),
    "kill_after_write": Kind(lambda trial, _: trial.traps.append("after"), INSTANT),
    "solver": Kind(lambda trial, seconds: trial.hang_solver(seconds), claims=("solver",)),
    "disk": Kind(lambda trial, seconds: trial.fill_disk(seconds), claims=("agent",)),
    "clock_jump": Kind(lambda trial, _: trial.jump_clock(), INSTANT),
}


@dataclass(frozen=True)
class Planned:
    time: int
    kind: str
    seconds: int
    events: tuple[dict, ...]
    """What it needs in the plant file."""


def plan(setup, dice, count, kinds):
    """``count`` faults in order of time. The first may come before the agent has converged."""
    names = [name for name in kinds if KINDS[name].suits(setup)]
    time, free, planned = dice.randint(0, 12 * WINDOW), {}, []
    for name in dice.choices(names, k=count) if names else ():
        kind = KINDS[name]
        time = max([time + dice.randint(1, 2 * WINDOW), *(free.get(c, 0) for c in kind.claims)])
        seconds, events = round(WINDOW * dice.uniform(*kind.lasts)), ()
        free |= dict.fromkeys(kind.claims, time + seconds + WINDOW)
        if kind.sets:
            changed = kind.sets(setup, dice)
            usual = {key: setup.case.plant["parameters"][key] for key in changed}
            gradually = dice.choice([{}, {"over": f"{WINDOW}s"}])
            events = (
                {"at": f"{time + 0.5}s", "set": changed},
                {"at": f"{time + seconds}s", "set": usual, **gradually},
            )
        planned.append(Planned(time, name, seconds, events))
    return planned

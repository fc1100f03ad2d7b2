"""The cases for `when: continuous`. None sets `when`: use `Case.when`."""

from benchmarks.plants.case import bundled, in_folder, static
from tests.projects import ROOT, node

CASES = ROOT / "tests" / "cases"
NAMES = ("reactor", "tanks", "cstr")


def restless(name):
    return in_folder(CASES / "restless" / name)


def calm(case):
    """The same case without its wandering."""
    events = [event for event in case.plant.get("events", ()) if "wander" not in event]
    return case.changed(plant={"events": events})


def with_law(case, law):
    return case.changed(agent={"control": {"name": law}})


def measured_feed():
    """The restless reactor, with its wandering feed read at every sample."""
    return restless("reactor").changed(agent={"parameters": {"F_A": {"node": node("F_A")}}})


def fuel_cell(wanders=False):
    """The demand steps down and back, or wanders well within what the stack can give."""
    if not wanders:
        return bundled("sofc")
    events = [{"at": "0s", "wander": {"demand": {"sigma": 0.03, "time": "1h"}}}]
    return bundled("sofc").changed(plant={"parameters": {"demand": 0.32}, "events": events})


def slow_analyser(keys=True, delay=None):
    """The dryer with a reading every 30 min. Without ``keys`` the agent is not told so."""
    case = in_folder(CASES / "slow_analyser")
    timing = {"moisture": {"every": case.plant["sensors"]["moisture"]["every"], "delay": delay}}
    return case.changed(plant={"sensors": timing}, agent={"measurements": timing if keys else {}})


def frozen_analyser():
    """The same dryer for 100 h, held by `frozen` faults: its timestamps keep changing."""
    events = [
        {"at": f"{5 + 1800 * k}s", "for": "1794s", "fault": "frozen", "tags": ["moisture"]}
        for k in range(200)
    ]
    plant = {"sensors": {"moisture": {"every": None}}, "events": events}
    return slow_analyser(keys=False).changed(plant=plant)


def large(inputs=20, measurements=40, lags=5):
    """Each measurement is a chain of lags behind a curve in two inputs. Every fourth is limited."""

    def chains(gain):
        equations = []
        for k in range(measurements):
            a, b = f"u{k % inputs}", f"u{(k + 1 + k // inputs) % inputs}"
            source = f"{gain(k):.3g} * ({a} + 0.5 * {b} + 0.3 * {a} * {b})"
            for state in [*(f"x{k}_{j}" for j in range(1, lags)), f"y{k}"]:
                equations.append(f"der({state}) = ({source} - {state}) / {200 / lags:g}")
                source = state
        states = {text[4 : text.index(")")]: {"initial": 0.5} for text in equations}
        return {"define": None, "states": states, "equations": equations}

    case = static(
        "large",
        {f"u{k}": (0, 1, 0.2) for k in range(inputs)},
        {},
        {},
        {f"y{k}": 0.003 for k in range(measurements)},
        {"minimize": " + ".join(f"(y{k} - 1.1)^2" for k in range(measurements))},
        [f"y{k} <= 1" for k in range(0, measurements, 4)],
    )
    return case.changed(chains(lambda k: 1), chains(lambda k: 0.9 + 0.05 * (k % 5)))

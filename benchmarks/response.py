"""Plants whose response is not the model's: python -m benchmarks.response [--seeds N]

The cases are in tests/cases/response, whose README says what each does. Every seed must be right:
"!" marks a figure that is not, and the exit status is then 1.
"""

import re
from dataclasses import dataclass
from itertools import product

from benchmarks.options import seeded_parser, seeds_of, workers
from benchmarks.plants.case import in_folder
from benchmarks.plants.restless import CASES
from trimtab.durations import parse_duration
from trimtab.errors import InputError
from trimtab.records import Decision, Notice
from trimtab_sim.timeline import Timeline
from trimtab_sim.truth import Truth

CLOSE = 0.25
"""How far a claimed benefit or a price may be from the true one, as a share of it."""


@dataclass(frozen=True)
class Check:
    text: str
    right: bool


def at_most(name, value, aim, form=".1%"):
    return Check(f"{name} {value:{form}}", value <= aim)


def claim(run):
    claimed, true = run.benefit.average, run.benefit.true_average
    return Check(f"claims {claimed:.3g} of {true:.3g}", abs(claimed - true) <= CLOSE * abs(true))


def standing(run):
    return at_most("alarms standing", sum(alarm.until is None for alarm in run.alarms), 0, "d")


def inventory(run, case):
    yield at_most("missed", run.scores.missed, 0.25)
    yield at_most("alarms", len(run.alarms), 0, "d")
    yield claim(run)


def dead_times(run, case):
    excess = next(limit.excess for limit in run.scores.limits if limit.name.startswith("w "))
    yield at_most("over", run.scores.over, 0.1)
    yield at_most("w's excess", excess, 0.6, ".2f")
    yield at_most("travel", run.scores.travel, 2, ".2f")
    yield standing(run)


def min_wait(run, case):
    yield Check(f"cycles {len(run.points)}", len(run.points) >= 42)
    yield at_most("over", run.scores.over, 0.1)
    yield standing(run)


def held_quality(run, case):
    reach = run.benefit.high - run.benefit.average
    yield claim(run)
    yield at_most("interval +/-", reach, abs(run.benefit.true_average) / 2, ".3g")


def parameter_origin(run, case):
    yield at_most("missed", run.scores.missed, 0.1)


def beyond_fit(run, case):
    warnings = [r for r in run.records if isinstance(r, Notice) and r.level == "warning"]
    naming = sum(bool(re.search(r"\bflow\b", warning.text)) for warning in warnings)
    yield at_most("missed", run.scores.missed, 0.12)
    yield claim(run)
    yield Check(f"warnings that name the flow {naming}", naming > 0)


def boiler_house(run, case):
    yield at_most("missed", run.scores.missed, 0.12)
    yield at_most("over", run.scores.over, 0.01)


def boiler_upset(run, case):
    """Each cycle's prices, beside those of the true optimum at that moment."""
    truth, optimum_at = _optima(run, case)
    names, count, wrong = [limit.name for limit in truth.limited], 0, []
    for cycle in (r for r in run.records if isinstance(r, Decision) and r.cycle is not None):
        true = dict(zip(names, optimum_at(cycle.time).shadow_prices, strict=True))
        for name, price in cycle.shadow_prices.items():
            count, doubt = count + 1, cycle.price_uncertainty.get(name, 0.0)
            if not (error := abs(price - true[name])) <= max(CLOSE * abs(true[name]), 2 * doubt):
                text = f"{name} at {price:.3g} +/- {doubt:.2g}, truly {true[name]:.3g}"
                wrong.append((error, f" (the worst: {text}, after {cycle.time / 60:.0f} min)"))
    worst = max(wrong, default=(0, ""))[1]
    yield Check(f"wrong prices {len(wrong)} of {count}{worst}", count > 0 and not wrong)


def wrong_side(run, case):
    """The dip lies between the two optima, and on the poorer one's side of 0."""
    (best,) = _optima(run, case)[1](run.duration).u
    yaw = (run.moves[-1].inputs if run.moves else run.start)["yaw"]
    yield Check(f"ends at yaw {yaw:.1f}, where {best:.1f} is best", yaw * best > 0)


def _optima(run, case):
    """The plant's truth, and its optimum as a function of the time."""
    project, plant = case.load()
    truth, timeline = Truth(project, plant), Timeline(plant, run.seed)
    return truth, lambda t: truth.optimum(dict(zip(plant.parameters, timeline.at(t), strict=True)))


def origin_moved(case):
    """The same plant, with the direction measured from 270."""

    def moved(spec):
        equations = [text.replace("(direction - 270)", "direction") for text in spec["equations"]]
        return {"parameters": {"direction": 0}, "equations": equations}

    return case.changed(moved(case.model), moved(case.plant))


ROWS = {  # the judge, which is named as the case's folder is; the duration; a change to the case
    "inventory": (inventory, "450h", None),
    "dead_times": (dead_times, "4h", None),
    "min_wait": (min_wait, "4h", None),
    "held_quality": (held_quality, "300h", None),
    "parameter_origin": (parameter_origin, "5h", None),
    "parameter_origin, moved": (parameter_origin, "5h", origin_moved),
    "beyond_fit": (beyond_fit, "6d", None),
    "boiler_house": (boiler_house, "5h", None),
    "boiler_upset": (boiler_upset, "3h", None),
    "wrong_side": (wrong_side, "3h", None),
}


def checks(name, seed):
    judge, duration, change = ROWS[name]
    try:
        case = in_folder(CASES / "response" / judge.__name__)
        case = change(case) if change else case
        run = case.run(parse_duration(duration) / case.window, seed)
    except InputError as error:
        return [Check(f"FAILED to load: {' '.join(str(error).split())}", False)]
    return [Check(f"FAILED: {run.stalled}", False)] if run.stalled else list(judge(run, case))


def main():
    parser = seeded_parser(__doc__)
    options = parser.parse_args()
    names = [name for name in ROWS if options.only in name]
    if not names:
        parser.error(f'no case has "{options.only}" in its name (there are {"; ".join(ROWS)})')
    jobs, wrong = list(product(names, seeds_of(options))), {}
    with workers(options.jobs) as mapped:
        for (name, seed), found in zip(jobs, mapped(checks, *zip(*jobs, strict=True)), strict=True):
            cells = (check.text + ("" if check.right else " !") for check in found)
            print(f"{name:24} seed {seed:<3} {';  '.join(cells)}", flush=True)
            wrong[name] = wrong.get(name, False) or not all(check.right for check in found)
    print(f"{len(names) - sum(wrong.values())} of {len(names)} are right on every seed.")
    raise SystemExit(int(any(wrong.values())))


if __name__ == "__main__":
    main()

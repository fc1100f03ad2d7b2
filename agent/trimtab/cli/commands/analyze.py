"""``trimtab analyze``."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from trimtab.cli.output import AgentPath, JsonFlag, console, print_json, say, table
from trimtab.design.analysis.summary import analyze
from trimtab.design.analysis.verdicts import Judge
from trimtab.errors import Finding, InputError
from trimtab.methods.base import OptionError
from trimtab.project import load_plant, load_project
from trimtab.web.blocks import number
from trimtab_sim.truth import true_problem

_ANSWERS = {
    "works": "works",
    "partly": "works in part",
    "fails": "does not work",
    "likely": "should work",
    "unknown": "cannot be told",
}
_SCHEMES = {
    "constraint_adaptation": "Constraint adaptation",
    "modifier_adaptation": "Modifier adaptation",
    "input_filter": "Modifier adaptation with input_gain",
}


def command(
    agent: AgentPath,
    plant: Annotated[
        Path | None,
        typer.Option(metavar="PLANT.yaml", help="Judge the methods on it, and not on the model."),
    ] = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A parameter that two_step would fit. May be repeated."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say whether each method will work and why, then the optimum and its sensitivities."""
    project = load_project(agent)
    if not project.problem.modelled.all():
        raise InputError(
            project.source.finding(("model",), "analyze needs a model of every measurement")
        )
    truth = true_problem(project, load_plant(plant)) if plant else None
    try:
        found = analyze(project.problem, project.method_options, truth, fit or ())
        judge = Judge(project.problem, truth, found, project.objective_unit)
        verdicts = judge.verdicts(project.method_options, fit or ())
    except OptionError as error:
        raise InputError(Finding(str(error), place="--fit")) from None
    found = {"verdicts": verdicts, "loss_unit": {"basis": judge.basis, "size": judge.gain}, **found}
    if as_json:
        print_json(found)
        return
    _show_verdicts(found, project.objective_unit)
    _say(_optimum("The model's", found["optimum"], project.objective_unit))
    _show_parameters(found)
    _say(_details(found, project.objective_unit))


def _say(lines: Iterator[str]) -> None:
    for line in lines:
        say(line.lstrip(), indent=len(line) - len(line.lstrip()))


def _show_verdicts(found: dict[str, Any], unit: str) -> None:
    for name, entry in found["verdicts"].items():
        console.print(f"{name}: {_ANSWERS[entry['verdict']]}", style="bold")
        say(f"{entry['why']} {entry['advice']}".strip(), indent=2)
    size = f"{number(found['loss_unit']['size'], 3)} {unit}".rstrip()
    basis = f"The gain, from the initial inputs to the optimum, is {size}."
    if found["loss_unit"]["basis"] == "spread":
        basis = f"The initial inputs leave nothing to gain. The objective's spread is {size}."
    console.print()
    say(f"{basis} Losses are for the noise of one sample; a window's mean has less.")
    if "plant_optimum" not in found:
        say(
            "Without --plant, only the cost of probes and noise can be told. To see what a wrong "
            "model does, give --plant a copy of the model with the errors that you fear."
        )
    console.print()


def _listed(values: Mapping[str, float], style: str = ".5g") -> str:
    return ", ".join(f"{name} {value:{style}}" for name, value in values.items())


def _optimum(whose: str, optimum: dict[str, Any], unit: str) -> Iterator[str]:
    unit = f" {unit}".rstrip()
    if not optimum["feasible"]:
        yield f"{whose} limits cannot all be met. What follows is the point of least violation."
    yield f"{whose} optimum is {optimum['objective']:.6g}{unit}, at {_listed(optimum['inputs'])}."
    for name, price in optimum["shadow_prices"].items():
        yield f"  {name} is active. Easing it by one unit is worth {price:.4g}{unit}."
    if not optimum["shadow_prices"]:
        yield "  No limit is active, so only gradients can find it."
        return
    for key, meaning in (
        ("constraint_seeking", "The active limits fix the direction"),
        ("sensitivity_seeking", "Only gradients can settle the direction"),
    ):
        for direction in optimum[key]:
            yield f"  {meaning} ({_listed(direction, '+.3f')}), in shares of the ranges."


def _show_parameters(found: dict[str, Any]) -> None:
    headers = ("parameter", "optimal inputs", "objective", "cost across", "cost along")
    rows = table(*headers, title=f"If a parameter is {found['parameter_error']:.0%} higher")
    for name, entry in found["parameters"].items():
        costs = (f"{entry[f'{way}_seeking_cost']:.2g}" for way in ("constraint", "sensitivity"))
        rows.add_row(
            name,
            _listed(entry["inputs"], "+.2g").replace(", ", "\n"),
            f"{entry['objective']:+.2g}",
            *costs,
        )
    if found["parameters"]:
        console.print()
        console.print(rows)
        console.print(
            "These are the costs of not adapting across and along the active limits.\n"
            "Constraint adaptation removes the first. The second takes gradients.\n"
        )


def _details(found: dict[str, Any], unit: str) -> Iterator[str]:
    probe = found["probe"]
    steps = _listed(probe["steps"], ".3g")
    yield f"The best probe on one sample is {probe['step']:.3g} of each range: {steps}."
    if "plant_optimum" in found:
        yield ""
        yield from _optimum("The plant's", found["plant_optimum"], unit)
        yield ""
    where = "the plant's optimum" if "plant_optimum" in found else "its own optimum"
    if adequate := found["adequacy"]["modifier_adaptation"]["adequate"]:
        yield f"The model is adequate for modifier adaptation: it curves the right way at {where}."
    else:
        yield (
            "The model is not adequate for modifier adaptation: "
            f"it is flat or curves the wrong way at {where}."
        )
    if two_step := found["adequacy"].get("two_step"):
        unmet = f"not adequate for two_step. Unmet conditions: {'; '.join(two_step['unmet'])}"
        yield f"The model is {'adequate for two_step' if two_step['adequate'] else unmet}."
    for key, entry in found.get("stability", {}).items():
        # How fast a method would converge to a point where it cannot rest means nothing.
        if adequate or key == "constraint_adaptation":
            yield f"{_SCHEMES[key]} {_stability(entry)}."


def _stability(entry: dict[str, Any] | None) -> str:
    if entry is None:
        return "diverges: it has no fixed point"
    radius, largest = entry["spectral_radius"], entry["largest_gain"]
    gains = f"gains below {largest:.3g} are stable" if largest else "no common gain is stable"
    verdict = "converges" if radius < 1 else "does not converge"
    return f"{verdict} (spectral radius {radius:.3g}); {gains}"

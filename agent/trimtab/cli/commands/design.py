"""``trimtab design``."""

from pathlib import Path
from typing import Annotated

import typer

from trimtab.cli.output import AgentPath, JsonFlag, print_blocks, print_json
from trimtab.design.invariant_search import find_invariants
from trimtab.design.regions import RegionMap
from trimtab.design.summary import describe_region
from trimtab.errors import InputError
from trimtab.project import load_project
from trimtab.web.design_report import advice_blocks, region_blocks, region_map
from trimtab.web.document import write_page


def command(
    agent: AgentPath,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Also write a report with the region map."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the regions of active limits, and what to hold constant in each."""
    project = load_project(agent)
    design, measured = project.settings.design, project.settings.live_parameters
    if not project.problem.modelled.all():
        raise InputError(
            project.source.finding(("model",), "design needs a model of every measurement")
        )
    if not design.disturbances:
        example = "design: {disturbances: {NAME: {min: 0, max: 1}}}"
        raise InputError(
            project.source.finding(("design",), f"name the parameters that vary, as in {example}")
        )
    errors = design.input_errors(project.problem.inputs, project.problem.span.tolist())
    regions = RegionMap(project.problem, design.disturbances)
    invariants = find_invariants(regions, measured, design.time_limit)
    found = {
        "disturbances": list(regions.names),
        "objective_unit": project.objective_unit,
        "input_error": dict(zip(project.problem.inputs, errors, strict=True)),
        "infeasible": [regions.values(sample.share) for sample in regions.infeasible],
        "regions": [
            describe_region(regions, region, measured, design.largest_subset, errors)
            | {"invariants": list(result.expressions), "message": result.message}
            for region, result in zip(regions.regions, invariants, strict=True)
        ],
    }
    advice, details = advice_blocks(found), region_blocks(found)
    if report:
        write_page(report, f"Design for {project.name}", [*advice, region_map(found), *details])
    if as_json:
        print_json(found)
    else:
        print_blocks([*advice, *details])

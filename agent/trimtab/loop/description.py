"""What a journal needs to know of a project, so that it can be read without the project's files."""

from importlib.metadata import version

from trimtab.loop.limit_gauge import limit_forms
from trimtab.model.compiled import CASADI
from trimtab.model.expressions import Name, names_in
from trimtab.project import Project
from trimtab.records import Run, Signal
from trimtab.settings.tags import Channel


def _signal(project: Project, channel: Channel) -> Signal:
    name, ends = channel.name, {}
    if channel.role == "setpoint":
        ends = {">=": project.model.inputs[name].min, "<=": project.model.inputs[name].max}
    elif channel.role == "measurement":
        for limit in project.problem.limits:
            left, right = limit.comparison.left.node, limit.comparison.right.node
            if left == Name(name) and not names_in(right):
                ends[limit.comparison.relation] = float(CASADI.build(right, {}))
    lower, upper = ends.get(">=", ends.get("==")), ends.get("<=", ends.get("=="))
    unit = "" if channel.role in ("in_service", "quality") else project.unit_of(name)
    return Signal(role=channel.role, name=name, unit=unit, lower=lower, upper=upper)


def describe_run(project: Project, time: float, speed: float) -> Run:
    settings, problem = project.settings, project.problem
    return Run(
        time=time,
        name=project.name,
        version=version("trimtab"),
        method=project.method_options.name,
        control=settings.control.name if settings.control else None,
        mode=settings.mode,
        speed=speed,
        sample_period=settings.schedule.sample,
        objective=problem.objective,
        objective_unit=project.objective_unit,
        maximize=problem.sign < 0,
        limits=tuple(limit.name for limit in problem.limits),
        signals=tuple(_signal(project, channel) for channel in settings.channels),
        limit_units=project.limit_units,
        limit_spreads=tuple(problem.scales[1:].tolist()),
        limit_forms=limit_forms(problem),
        continuous=settings.schedule.when == "continuous",
    )

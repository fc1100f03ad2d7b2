"""Keys that an agent file would probably be better off with."""

from collections.abc import Iterator
from contextlib import suppress

from trimtab.errors import Finding
from trimtab.model.expressions import ExpressionError, names_in, parse_constraint, parse_expression
from trimtab.project import Project


def suggestions(project: Project) -> Iterator[Finding]:
    settings, schedule = project.settings, project.settings.schedule
    rule = "every" if schedule.every else "cron" if schedule.cron else None
    undecided = "recover_any_time" not in schedule.model_fields_set
    if rule and settings.constraints and not settings.control and undecided:
        text = (
            f'a broken limit stays broken until "{rule}" allows a move; '
            'with "recover_any_time: true" the agent moves back at once'
        )
        yield project.source.finding(("schedule", rule), text)
    needed = _needed(project)
    spare = [
        name
        for name, measurement in settings.measurements.items()
        if name not in needed and "optional" not in measurement.model_fields_set
    ]
    if spare:
        text = (
            f'the objective, the limits and "running" do not need {", ".join(spare)}; '
            'with "optional: true" the agent goes on when such a measurement fails'
        )
        yield project.source.finding(("measurements",), text)


def _needed(project: Project) -> set[str]:
    """The names that the objective, a limit or ``running`` uses, also through definitions."""
    settings, define = project.settings, project.model.define
    tables = project.model.arities
    waiting = names_in(parse_expression(project.problem.objective, tables))
    for text in (
        *(limit.expression for limit in settings.constraints),
        *settings.running,
    ):
        with suppress(ExpressionError):
            for link in parse_constraint(text, tables):
                waiting += names_in(link.left.node) + names_in(link.right.node)
    found: set[str] = set()
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += names_in(parse_expression(define[name], tables)) if name in define else []
    return found

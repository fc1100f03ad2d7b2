"""Checks that an agent file fits its model. Like the model's checks, they read raw data."""

from typing import Any

from trimtab.errors import suggest
from trimtab.model.checks import Vocabulary, declared_names
from trimtab.model.expressions import Node, names_in, parse_constraint, parse_expression
from trimtab.model.trees import delays_in
from trimtab.settings.document import Document
from trimtab.settings.yaml_tree import KeyPath


def _block(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _number(block: Any, key: str, default: float) -> float:
    value = _block(block).get(key)
    return float(value) if isinstance(value, int | float) else default


def check_agent(agent: Document, model: Document | None) -> None:
    """``model`` is None for an agent that has no model file."""
    names = declared_names(model) if model else dict.fromkeys(agent.section("setpoints"), "inputs")
    _check_setpoints(agent, model)
    # A model with nothing but inputs and parameters predicts nothing: all is learned.
    predicts = any(section in ("states", "define") for section in names.values())
    for name, entry in agent.section("measurements").items():
        path, modelled = ("measurements", name), _block(entry).get("modelled", True)
        if names.get(name) == "parameters":
            agent.report(path, f'"{name}" is a parameter; give its tag under "parameters"')
        elif name in names and not modelled:
            agent.report(path, f'the model has "{name}"; leave out "modelled: false" or rename it')
        elif name not in names and predicts and modelled:
            outputs = [known for known, section in names.items() if section != "parameters"]
            agent.report(path, f'the model has no variable "{name}" {suggest(name, outputs)}')
    _check_bands(agent)
    _check_input_errors(agent)
    known = [*names, *agent.section("measurements"), *agent.section("parameters")]
    used: set[str] = set()
    vocabulary = Vocabulary(agent, known, model)
    for place, node in [*_expressions(agent, vocabulary), *_baseline(agent, vocabulary, names)]:
        vocabulary.check(place, node)
        if delays_in(node):
            agent.report(place, "delay() belongs in the model; give it a name there, under define")
        used.update(names_in(node))
    parameters = [name for name, section in names.items() if section == "parameters"]
    for name in agent.section("parameters"):
        taken = name in names or name in agent.section("measurements")
        if name not in parameters and (taken or name not in used):
            agent.report(("parameters", name), _no_parameter(name, parameters))
    for name in agent.section("design", "disturbances"):
        if name not in parameters and name not in agent.section("parameters"):
            agent.report(("design", "disturbances", name), _no_parameter(name, parameters))


def _check_input_errors(agent: Document) -> None:
    setpoints = agent.section("setpoints")
    for name in agent.section(*(path := ("design", "input_error"))):
        if name not in setpoints:
            cause = f'the model has no input "{name}" {suggest(name, setpoints)}'
            agent.report((*path, name), cause)


def _baseline(
    agent: Document, vocabulary: Vocabulary, names: dict[str, str]
) -> list[tuple[KeyPath, Node]]:
    """It may follow the conditions, but not what the agent itself has done to the plant."""
    setpoints, measured = agent.section("setpoints"), agent.section("measurements")
    found: list[tuple[KeyPath, Node]] = []
    for name, text in agent.section("baseline").items():
        path = ("baseline", name)
        if name not in setpoints:
            agent.report(path, f'there is no setpoint "{name}" {suggest(name, setpoints)}')
        elif tree := vocabulary.parse(path, text, parse_expression):
            found.append((path, tree))
            for other in names_in(tree):
                section = names.get(other, "parameters")
                if section == "inputs" or (section != "parameters" and other not in measured):
                    cause = "a baseline may use only numbers, parameters and measurements"
                    agent.report(path, f'{cause}, and "{other}" is under {section} in the model')
    return found


def _check_bands(agent: Document) -> None:
    measured = agent.section("measurements")
    for key in ("band", "drift_band"):
        for name in agent.section(*(path := ("steady_state", "detector", key))):
            if name not in measured:
                cause = f'there is no measurement "{name}" {suggest(name, measured)}'
                agent.report((*path, name), cause)


def _no_parameter(name: str, parameters: list[str]) -> str:
    return f'the model has no parameter "{name}" {suggest(name, parameters)}'


def _expressions(agent: Document, vocabulary: Vocabulary) -> list[tuple[KeyPath, Node]]:
    goals = [key for key in ("minimize", "maximize") if agent.data.get(key) is not None]
    if len(goals) != 1:
        agent.report(tuple(goals[1:]), 'give exactly one of "minimize" and "maximize"')
    found: list[tuple[KeyPath, Node]] = []
    for goal in goals:
        if tree := vocabulary.parse((goal,), agent.data[goal], parse_expression):
            found.append(((goal,), tree))
    for index, text in enumerate(agent.items("running")):
        links = vocabulary.parse(("running", index), text, parse_constraint) or []
        found += [(("running", index), side.node) for x in links for side in (x.left, x.right)]
        if any(not names_in(link.left.node) for link in links):
            agent.report(("running", index), "this compares two numbers; it needs a variable")
    for index, entry in enumerate(agent.items("constraints")):
        path = ("constraints", index)
        text = entry.get("expression") if isinstance(entry, dict) else entry
        links = vocabulary.parse(path, text, parse_constraint) or []
        found += [(path, side.node) for link in links for side in (link.left, link.right)]
        backoff = _number(entry, "backoff", 0)
        if backoff and any(link.relation == "==" for link in links):
            agent.report(path, "an equality cannot have a back-off")
        if any(not names_in(link.left.node) for link in links):
            agent.report(path, "this compares two numbers; a constraint needs a variable")
        if len(links) == 2 and links[0].left == links[1].left:
            _check_band(agent, path, {link.relation: link.right.text for link in links}, backoff)
    return found


def _check_band(agent: Document, path: KeyPath, ends: dict[str, str], backoff: float) -> None:
    try:
        low, high = float(ends[">="]), float(ends["<="])
    except (KeyError, ValueError):
        return
    if low + backoff > high - backoff:
        margin = f" with a back-off of {backoff:g}" if backoff else ""
        agent.report(path, f"nothing is at least {low:g} and at most {high:g}{margin}")


def _check_setpoints(agent: Document, model: Document | None) -> None:
    setpoints = agent.section("setpoints")
    inputs = model.section("inputs") if model else setpoints
    strays = [name for name in setpoints if name not in inputs]
    for name in strays if inputs else ():
        agent.report(
            ("setpoints", name), f'the model has no input "{name}" {suggest(name, inputs)}'
        )
    for name in inputs if setpoints and not strays else ():
        if name not in setpoints:
            advice = "add one, or make it a parameter of the model"
            agent.report(("setpoints",), f'the input "{name}" has no setpoint; {advice}')
    for name, entry in setpoints.items():
        path = ("setpoints", name)
        if not model and not {"min", "max"} <= _block(entry).keys():
            agent.report(path, 'with no "model", a setpoint needs "min" and "max"')
        if name in inputs:
            _check_range(agent, path, entry, inputs[name])


def _check_range(agent: Document, path: KeyPath, setpoint: Any, declared: Any) -> None:
    infinity = float("inf")
    low, high = _number(declared, "min", -infinity), _number(declared, "max", infinity)
    for key in ("min", "max", "safe") if low < high else ():
        value = _number(setpoint, key, low)
        if not low <= value <= high:
            agent.report((*path, key), f"{value:g} is outside the range {low:g} to {high:g}")
        elif key == "min":
            low = value
        elif key == "max":
            high = _number(setpoint, key, high)
    if low == high and _block(setpoint).keys() & {"min", "max"}:
        agent.report(path, f"min and max leave no room: both are {low:g}")
    if agent.data.get("on_stop") == "safe" and "safe" not in _block(setpoint):
        agent.report(path, '"on_stop: safe" needs a "safe" value here')

"""Loading an agent file with its model, or a plant file, and reporting all that is wrong."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from trimtab.control.base import ControlLaw, ControlOptions
from trimtab.control.registry import CONTROL_LAWS, law_type
from trimtab.errors import Finding, InputError, SolveError, suggest
from trimtab.language.ranges import Ranges
from trimtab.language.reading import PLANT_KEYS, make_agent_plain, make_plain
from trimtab.language.unserved import do_without_server
from trimtab.methods.base import Method, MethodOptions, OptionError
from trimtab.methods.registry import METHODS, method_type
from trimtab.model.agent_checks import check_agent
from trimtab.model.checks import check_model
from trimtab.model.limits import limits_of
from trimtab.model.problem import Problem
from trimtab.model.symbolic import Model
from trimtab.settings.agent import AgentFile, FixedParameter
from trimtab.settings.document import Document, Source
from trimtab.settings.model import Input, ModelFile, Parameter
from trimtab.settings.plant import PlantFile, event_findings

Built = TypeVar("Built")
Spec = TypeVar("Spec", bound=ModelFile)


@dataclass(frozen=True)
class Project:
    """An agent file and its model, checked. ``model`` has the agent's bounds and parameters."""

    settings: AgentFile
    model: ModelFile
    method_options: MethodOptions
    control_options: ControlOptions | None
    source: Source
    model_source: Source = field(default_factory=Source)

    def __reduce__(self) -> tuple[Any, ...]:
        """Only the settings cross to another process, which compiles the model for itself."""
        return Project, tuple(getattr(self, part.name) for part in fields(self))

    def with_settings(self, **changes: Any) -> "Project":
        """With these keys of the agent file replaced, unchecked."""
        given = {key: getattr(self.settings, key) for key in AgentFile.model_fields}
        return replace(self, settings=AgentFile.model_construct(**given | changes))

    @property
    def name(self) -> str:
        return self.settings.name or self.model.name or Path(self.source.file).stem

    @property
    def journal_path(self) -> Path:
        return self.settings.journal.path or Path(self.source.file).with_suffix(".db")

    @cached_property
    def problem(self) -> Problem:
        settings = self.settings
        return Problem(
            Model(self.model, clipped=True),
            settings.minimize or settings.maximize or "",
            maximize=settings.minimize is None,
            limits=limits_of(settings.constraints, self.model.arities),
            noise={name: entry.noise for name, entry in settings.measurements.items()},
            max_move={name: entry.max_move for name, entry in settings.setpoints.items()},
            max_probe_cost=settings.max_probe_cost,
        )

    @cached_property
    def method(self) -> Method[Any, Any]:
        options = self.method_options
        return self._build("method", lambda: method_type(options.name)(self.problem, options))

    @cached_property
    def law(self) -> ControlLaw[Any, Any] | None:
        if (options := self.control_options) is None:
            return None
        kind = law_type(options.name)
        return self._build("control", lambda: kind(self.problem, options, self.settings))

    def _build(self, block: str, build: Callable[[], Built]) -> Built:
        try:
            return build()
        except OptionError as error:
            raise InputError(self.source.finding((block, *error.path), str(error))) from None
        except SolveError as error:
            raise InputError(self.source.finding((block,), str(error))) from None

    @property
    def objective_unit(self) -> str:
        return self.settings.objective_unit or self.unit_of(self.problem.objective)

    @property
    def baseline(self) -> dict[int, str]:
        """The file's expressions, by the position of their inputs."""
        return {self.problem.inputs.index(n): text for n, text in self.settings.baseline.items()}

    @cached_property
    def limit_units(self) -> tuple[str, ...]:
        sides = (limit.sides(self.problem.parameters) for limit in self.problem.limits)
        return tuple(self.unit_of(a.text) or self.unit_of(b.text) for a, b in sides)

    def unit_of(self, name: str) -> str:
        entry = self.settings.measurements.get(name) or self.settings.setpoints.get(name)
        return (entry.unit if entry else "") or self.model.unit_of(name)

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """A digest of each part that learned state depends on. Layout and comments do not count."""
        model, settings = self.model, self.settings
        tags = {**settings.measurements, **settings.setpoints}
        parts = {
            "model": [
                [(name, entry.min, entry.max) for name, entry in model.inputs.items()],
                [list(model.parameters.items()), list(model.states), model.time_unit],
                [sorted(model.define.items()), model.equations],
                *((name, x.x, x.y, x.z) for name, x in sorted(model.tables.items())),
                *((name, x.min, x.max) for name, x in model.ranges.items()),
            ],
            "problem": [
                [settings.minimize, settings.maximize],
                [constraint.expression for constraint in settings.constraints],
                [(name, tag.node, tag.index, tag.scale, tag.offset) for name, tag in tags.items()],
                *(
                    (name, t.member, t.bit)
                    for name, t in tags.items()
                    if t.member or t.bit is not None
                ),
            ],
            "method": [
                options and options.model_dump(mode="json", exclude_defaults=True)
                for options in (self.method_options, self.control_options)
            ],
        }
        return {
            name: hashlib.sha256("".join(json.dumps(part).split()).encode()).hexdigest()[:16]
            for name, part in parts.items()
        }


def load_project(
    path: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    method: str | Mapping[str, Any] | None = None,
    served: bool = True,
) -> Project:
    """Reads and checks an agent file. ``overrides`` replace its keys, as in "opcua.endpoint".

    ``method`` replaces the file's, but naming the file's own method keeps its options.
    A file that is not ``served`` needs no ``opcua`` block and no nodes.
    """
    agent = Document(Path(path))
    if method and method != agent.section("method").get("name"):
        agent.override(("method",), method if isinstance(method, str) else dict(method))
    for key, value in (overrides or {}).items():
        agent.override(tuple(key.split(".")), value)
    model, ranges, model_findings = _read_model(agent)
    try:
        make_agent_plain(agent, ranges)
    except InputError as error:  # a size that is missing may be the model's fault
        raise InputError(*(model_findings or error.findings)) from None
    if not served:
        do_without_server(agent)
    settings = agent.validate(AgentFile)
    options = _options(agent, "method", METHODS, method_type, "auto")
    when = agent.section("schedule").get("when")
    if when == "continuous" and options and options.name not in ("auto", "none"):
        cause = f"{options.name} learns only from steady states; use auto, or when: steady"
        agent.report(("schedule", "when"), cause)
    control = _options(agent, "control", CONTROL_LAWS, law_type, None)
    spec = _checked(model, _kind(model)) if model else None
    if model or agent.data.get("model") is None:
        check_agent(agent, model)
    if spec and model and settings:
        _check_ranges(spec, model, settings, agent)
    model_findings += model.findings if model else []
    if settings is None or agent.findings or model_findings:
        raise InputError(*_in_order(agent.findings), *_in_order(model_findings))
    sources = agent.source, model.source if model else Source()
    project = Project(settings, _effective_model(spec, settings), options, control, *sources)
    try:
        _ = project.problem.steady.anchor
    except SolveError as error:
        raise InputError(Finding(str(error), str(settings.model), place="equations")) from None
    if (dead_time := project.problem.dead_time) > settings.steady_state.min_wait:
        waiting = settings.steady_state.model_copy(update={"min_wait": dead_time})
        project = replace(project, settings=settings.model_copy(update={"steady_state": waiting}))
    _ = project.method
    return project


def load_plant(path: str | Path) -> PlantFile:
    """Reads and checks a plant file."""
    make_plain(document := Document(Path(path)))
    return _sound(document, PlantFile)


def load_model(path: str | Path) -> tuple[ModelFile, Source]:
    """Reads and checks a model file, or a plant file, with no agent."""
    make_plain(document := Document(Path(path)))
    return _sound(document, _kind(document)), document.source


def _kind(document: Document) -> type[ModelFile]:
    """A plant file will do as a model: it is the perfect one."""
    return PlantFile if PLANT_KEYS & document.data.keys() else ModelFile


def _checked(document: Document, kind: type[Spec]) -> Spec | None:
    spec = document.validate(kind)
    check_model(document)
    # A plant may start anywhere, whatever the model that it extends says of itself.
    for name, entry in spec.ranges.items() if spec and kind is ModelFile else ():
        _check_range(document, name, entry.value, entry)
    return spec


def _check_range(document: Document, name: str, value: float, entry: Parameter) -> None:
    if not entry.covers(value):
        cause = f"{value:g} is outside the range in which the model holds, {entry.extent}"
        document.report(("parameters", name), cause)


def _check_ranges(spec: ModelFile, model: Document, settings: AgentFile, agent: Document) -> None:
    """The values that an agent starts from: its own file's, or else its model's."""
    given = _given_values(settings)
    for name, entry in spec.ranges.items():
        _check_range(agent if name in given else model, name, given.get(name, entry.value), entry)


def _given_values(settings: AgentFile) -> dict[str, float]:
    given = settings.parameters.items()
    values = {n: x.value if isinstance(x, FixedParameter) else x.initial for n, x in given}
    return {name: value for name, value in values.items() if value is not None}


def _sound(document: Document, kind: type[Spec]) -> Spec:
    spec = _checked(document, kind)
    for place, message in event_findings(spec) if isinstance(spec, PlantFile) else ():
        document.report(place, message)
    if spec is None or document.findings:
        raise InputError(*_in_order(document.findings))
    return spec


def _in_order(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: (finding.file, finding.line or 0))


def _options(
    agent: Document,
    block: str,
    known: Mapping[str, str],
    kind: Callable[[str], Any],
    default: str | None,
) -> Any:
    choice = agent.data.get(block) or default
    if isinstance(choice, str):
        choice = agent.data[block] = {"name": choice}
    if not isinstance(choice, dict) or not isinstance(name := choice.get("name"), str):
        return None
    if name not in known:
        agent.report(
            (block, "name"), f'unknown {block} "{name}" {suggest(name, known, "there are")}'
        )
        return None
    return agent.validate(kind(name).options_type, (block,))


def _read_model(agent: Document) -> tuple[Document | None, Ranges | None, list[Finding]]:
    if not isinstance(name := agent.data.get("model"), str):
        return None, None, []
    try:
        model = agent.open(("model",), agent.beside(name))
        return model, make_plain(model), []
    except InputError as error:
        return None, None, list(error.findings)


def _effective_model(spec: ModelFile | None, settings: AgentFile) -> ModelFile:
    inputs = {}
    for name in spec.inputs if spec else settings.setpoints:
        setpoint = settings.setpoints[name]
        entry = spec.inputs[name].model_dump() if spec else {}
        entry |= setpoint.model_dump(include={"min", "max", "unit"}, exclude_defaults=True)
        if entry.get("initial") is not None:
            entry["initial"] = min(max(entry["initial"], entry["min"]), entry["max"])
        inputs[name] = Input(**entry)
    parameters = dict(spec.parameters) if spec else {}
    parameters |= {name: 1.0 for name in settings.parameters if name not in parameters}
    parameters |= _given_values(settings)
    base = spec or ModelFile(inputs=inputs)
    return base.model_copy(update={"inputs": inputs, "parameters": parameters})

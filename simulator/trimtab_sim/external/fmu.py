"""A co-simulation FMU, of FMI 2 or 3, as a simulator. FMPy runs it."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from trimtab.errors import Finding, InputError, TrimtabError, suggest
from trimtab.project import Project
from trimtab.records import Values
from trimtab.settings.addresses import parse_address
from trimtab.settings.tags import Tag
from trimtab_sim.external.simulator import Factory

_REAL = ("Real", "Float32", "Float64")
_NUMERIC = (*_REAL, "Int", "UInt", "Boolean")
"""The first letters of the names of the types that can be read as a number."""


@contextmanager
def unpacked(path: Path, project: Project) -> Iterator[Factory]:
    """Each instance that the factory makes ends the one before, since some FMUs allow only one."""
    try:
        import fmpy
    except ImportError:
        raise TrimtabError("an FMU needs FMPy: pip install fmpy") from None
    if not path.is_file():
        raise InputError(Finding("there is no such file", str(path)))
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            description = fmpy.read_model_description(str(path), validate=False)
            fmpy.extract(str(path), folder)
        except Exception as error:  # noqa: BLE001 - FMPy raises no class of its own
            raise InputError(Finding(f"this is not an FMU: {error}", str(path))) from None
        if description.coSimulation is None or description.fmiVersion.startswith("1"):
            raise InputError(Finding("export it for co-simulation, as FMI 2 or 3", str(path)))
        if fmpy.platform not in (built := fmpy.supported_platforms(folder)):
            cause = f"it has no binary for {fmpy.platform}, only {', '.join(built) or 'none'}"
            raise InputError(Finding(cause, str(path)))
        ports, running = _Ports(description, project, str(path)), list[_Instance]()

        def end() -> None:
            while running:
                running.pop().close()

        def factory() -> _Instance:
            end()
            running.append(_Instance(folder, description, ports))
            return running[0]

        try:
            yield factory
        finally:
            end()


class _Ports:
    """The FMU's variable for each name of the agent's: the one that its node names, or its own."""

    def __init__(self, description: Any, project: Project, file: str) -> None:
        settings, self._file, self._findings = project.settings, file, list[Finding]()
        scalars = (v for v in description.modelVariables if not getattr(v, "dimensions", None))
        readable = {v.name: v for v in scalars if v.type.startswith(_NUMERIC)}
        settable = {
            name: v
            for name, v in readable.items()
            if v.type in _REAL and (v.causality == "input" or v.variability == "tunable")
        }
        self.inputs = self._find(settings.setpoints, settable, "real input")
        symbols = project.problem.model.symbols
        self.outputs = {
            name: v for name, v in readable.items() if v.causality == "output" and name in symbols
        } | self._find({**settings.measurements, **settings.live_parameters}, readable, "variable")
        if self._findings:
            raise InputError(*self._findings)
        self.start = {}
        for name, entry in project.model.inputs.items():
            own = float(self.inputs[name].start or math.nan)
            self.start[name] = own if entry.min <= own <= entry.max else entry.start

    def _find(self, tags: Mapping[str, Tag], among: dict[str, Any], kind: str) -> dict[str, Any]:
        found = {}
        for name, tag in tags.items():
            identifier = str(getattr(parse_address(tag.node), "identifier", ""))
            if variable := among.get(identifier) or among.get(name):
                found[name] = variable
            else:
                cause = f'there is no {kind} "{name}" {suggest(name, among)}'
                self._findings.append(Finding(cause, self._file))
        return found


class _Instance:
    def __init__(self, folder: str, description: Any, ports: _Ports) -> None:
        from fmpy.simulation import instantiate_fmu

        self.start, self._ports, self._said = ports.start, ports, ""
        experiment = description.defaultExperiment
        self._time = float(getattr(experiment, "startTime", None) or 0)
        # A solver inside the FMU may need the step that its author chose.
        self._longest = float(getattr(experiment, "stepSize", None) or math.inf)
        self._fmu = fmu = instantiate_fmu(folder, description, "CoSimulation", logger=self._hear)
        if description.fmiVersion.startswith("2"):
            fmu.setupExperiment(startTime=self._time)
            fmu.enterInitializationMode()
        else:
            fmu.enterInitializationMode(startTime=self._time)
        self._set(self.start)
        fmu.exitInitializationMode()

    def _hear(self, *arguments: Any) -> None:
        """Both versions' loggers end with the message."""
        self._said = " ".join((arguments[-1] or b"").decode(errors="replace").split())[-300:]

    def _set(self, setpoints: Values) -> None:
        for name, variable in self._ports.inputs.items():
            getattr(self._fmu, f"set{variable.type}")([variable.valueReference], [setpoints[name]])

    def step(self, setpoints: Values, seconds: float) -> Values:
        from fmpy.fmi1 import FMICallException

        self._said, count = "", max(math.ceil(seconds / self._longest - 1e-9), 1)
        try:
            self._set(setpoints)
            for _ in range(count):
                # Only FMI 3 returns anything: its second flag asks for the end.
                if (flags := self._fmu.doStep(self._time, seconds / count)) and flags[1]:
                    raise InputError(Finding(f"the FMU ended the run. {self._said}".strip()))
                self._time += seconds / count
            return {
                name: float(getattr(self._fmu, f"get{v.type}")([v.valueReference])[0])
                for name, v in self._ports.outputs.items()
            }
        except FMICallException as error:
            self._fmu = None  # the standard forbids any further call after a fatal error
            raise InputError(Finding(f"{error} {self._said}".strip())) from None

    def close(self) -> None:
        if self._fmu:
            with suppress(Exception):  # the scores are in, whatever it makes of its end
                self._fmu.terminate()
                self._fmu.freeInstance()

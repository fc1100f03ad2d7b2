"""Calls a foreign simulator, and turns whatever it does wrong into a message for its owner."""

import inspect
import reprlib
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trimtab.durations import format_duration
from trimtab.embedded.values import as_dict, number, numbers
from trimtab.errors import Finding, InputError, closest, suggest
from trimtab.project import Project
from trimtab.records import Values

Factory = Callable[..., Any]
"""A class, or a function that makes an instance. It is given the seed if it takes an argument."""

_NOT_THE_OWNERS = (str(Path(__file__).parent), "<")
_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))


@contextmanager
def blamed(label: str, place: Callable[[], str]) -> Iterator[None]:
    """Whatever is raised within becomes an `InputError` that names the simulator and the place."""
    try:
        yield
    except InputError as error:
        findings = (replace(x, file=label, place=place(), message=str(x)) for x in error.findings)
        raise InputError(*findings) from None
    except (Exception, SystemExit) as error:
        raise InputError(Finding(_cause(error), label, place=place())) from error


def _cause(error: BaseException) -> str:
    what = f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, SystemExit):
        what = f"it called sys.exit({'' if error.code is None else repr(error.code)})"
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if not f.filename.startswith(_NOT_THE_OWNERS + _LIBRARIES)]
    where = f" ({Path(own[-1].filename).name}:{own[-1].lineno})" if own else ""
    return " ".join(what.split())[:300] + where


def _made(factory: Factory, seed: int) -> Any:
    try:
        parameters = inspect.signature(factory).parameters
    except ValueError:  # compiled, with no signature to read
        return factory()
    if "seed" in parameters and parameters["seed"].kind != inspect.Parameter.POSITIONAL_ONLY:
        return factory(seed=seed)
    by_name = (inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.VAR_KEYWORD)
    return factory(seed) if any(p.kind not in by_name for p in parameters.values()) else factory()


@dataclass(frozen=True)
class Shown:
    """The end of one step. ``truth`` has the readings for what the simulator gave no truth of."""

    readings: Values
    truth: Values
    exact: frozenset[str]
    """The readings that are the same as a truth which was given."""


class Simulator:
    """One instance. ``role`` tells its errors from those of the other instances of a rehearsal."""

    def __init__(
        self, project: Project, label: str, factory: Factory, seed: int, role: str
    ) -> None:
        settings, inputs = project.settings, project.problem.inputs
        self._label, self._run, self._period = (
            label,
            f"seed {seed}, {role}",
            settings.schedule.sample,
        )
        self._read = (*settings.measurements, *settings.live_parameters)
        self._modelled = [name for name in project.problem.model.symbols if name not in inputs]
        self._steps = 0
        self.names: tuple[str, ...] = ()
        """Those of `Shown.truth`: the readings, and any others of the model's that it gives."""
        with blamed(label, lambda: f"at the start ({self._run})"):
            self.instance = _made(factory, seed)
            if not callable(getattr(self.instance, "step", None)):
                raise InputError(Finding("it has no method step(setpoints, seconds)"))
            given = getattr(self.instance, "start", None)
            if given is None:
                given = {name: entry.start for name, entry in project.model.inputs.items()}
            self._all_inputs = as_dict("start", given)
            _needs("start", self._all_inputs, inputs)
            own = {name: self._all_inputs[name] for name in inputs}
            self.start = numbers("start", own, inputs, gaps=False)

    @property
    def time(self) -> float:
        return self._steps * self._period

    def step(self, setpoints: Values) -> Shown:
        """One sample on. An input that the agent does not have stays at its start."""
        with blamed(self._label, lambda: f"at {format_duration(self.time)} ({self._run})"):
            shown = self._shown(self.instance.step(self._all_inputs | setpoints, self._period))
        self._steps += 1
        return shown

    def _shown(self, result: Any) -> Shown:
        pair = result if isinstance(result, tuple | list) else (result, {})
        if len(pair) != 2 or not all(hasattr(part, "items") for part in pair):
            cause = "step must return a dict of readings, or a pair of dicts (readings, truth)"
            raise InputError(Finding(f"{cause}, but returned {reprlib.repr(result)}"))
        read, true = as_dict("readings", pair[0]), as_dict("truth", pair[1])
        if not self._steps:
            _needs("readings", read, self._read)
            others = (n for n in self._modelled if number(true.get(n, read.get(n))) is not None)
            self.names = tuple(dict.fromkeys([*self._read, *others]))
            self._check_spelling(read, true)
        values, truth = (
            numbers(place, {n: given[n] for n in self.names if n in given}, self.names, gaps=True)
            for place, given in (("readings", read), ("truth", true))
        )
        return Shown(
            {name: values[name] for name in self._read},
            {name: (truth if name in true else values)[name] for name in self.names},
            frozenset(name for name in self._read if values[name] == truth[name]),
        )

    def _check_spelling(self, readings: dict[str, Any], truth: dict[str, Any]) -> None:
        """A truth may leave names out, but one misspelt would have scores rest on noise."""
        strange = [name for name in truth if name not in readings and name not in self.names]
        meant = tuple(name for name in self._read if closest(name, strange))
        useless = bool(truth) and len(strange) == len(truth)
        _needs("truth", truth, meant or (self._read[:1] if useless else ()))


def _needs(place: str, given: dict[str, Any], names: tuple[str, ...]) -> None:
    missing = [
        Finding(f'there is no "{name}" {suggest(name, given)}', place=place)
        for name in names
        if name not in given
    ]
    if missing:
        raise InputError(*missing)

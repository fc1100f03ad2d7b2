"""Writes fitted responses as a model file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trimtab.arrays import Array
from trimtab.durations import SECONDS
from trimtab.fit.dataset import Dataset
from trimtab.fit.dynamics import Dynamics
from trimtab.fit.model_file import Box, ModelText, time_unit_for
from trimtab.fit.response import Mode, Response
from trimtab.fit.terms import Term
from trimtab.fit.wording import monomial, number
from trimtab.table.signals import Signal


def model_text(data: Dataset, box: Box, responses: Sequence[Response]) -> str:
    lags = [response.dynamics[k].lag for response in responses for k in response.paths]
    lags += [mode.poles.lag for response in responses for mode in response.modes]
    inputs, outputs = {s.name: s.unit for s in data.inputs}, [s.name for s in data.outputs]
    file = ModelText(inputs, outputs, box, time_unit_for(max(lags, default=0.0)))
    file.centre_inputs()
    for output, response in zip(data.outputs, responses, strict=True):
        _add(file, output, response)
    return file.text(Path(data.file).stem, data.record.inputs[0], "the ranges that the data cover")


def _add(file: ModelText, output: Signal, response: Response) -> None:
    name, level = output.name, float(response.coefficients[0])
    swing = float(np.abs(response.coefficients[1:]).sum()) or abs(level) or 1.0
    digits = 6 + int(np.log10(max(abs(level) / swing, 1)))
    remark = f"{name} with every input at the middle of its range"
    summands = [file.parameter(f"{name}_base", level, remark, digits)]
    weights = dict(zip(response.terms, response.coefficients[1:], strict=False))
    terms = sorted(weights, key=lambda term: (len(term), term))
    factors = [_coefficient(file, output, term, weights[term]) for term in terms]
    file.section(name)
    signals, delayed = list(file.moves), list(file.moves)
    for k in response.inputs:
        stem = f"{name}_{list(file.inputs)[k]}"
        if delay := response.delays[k] / SECONDS[file.time_unit]:
            signals[k] = file.define(
                f"{stem}_delayed", [f"delay({signals[k]}, {number(delay, 4)})"]
            )
        delayed[k] = signals[k]
        if not response.shared and k in response.paths and response.dynamics[k].lag:
            lagged = file.names.new(f"{stem}_lagged")
            _lag(file, stem, (signals[k], lagged), response.dynamics[k], 0.0, "")
            signals[k] = lagged
    summands += [f"{f} * {monomial(t, signals)}" for f, t in zip(factors, terms, strict=True)]
    passing = [_passing(file, name, response, delayed)] if response.passing else []
    left = response.coefficients[1 + len(response.terms) + len(response.passing) :]
    for count, mode in enumerate(response.modes, 1):
        own, left = np.split(left, [2 * len(mode.inputs)])
        passing.append(_transient(file, f"{name}_transient{count}", mode, own, delayed))
    if response.shared and response.terms and response.dynamics[0].lag:
        steady = file.define(f"{name}_steady", summands)
        lagged, unit = (file.names.new(f"{name}_lagged"), "") if passing else (name, output.unit)
        _lag(file, name, (steady, lagged), response.dynamics[0], level, unit)
        summands = [lagged] * bool(passing)
    if summands:
        file.output(name, [*summands, *passing], output.unit)


def _passing(file: ModelText, name: str, response: Response, signals: Sequence[str]) -> str:
    """The part that acts at once and fades. Its numbers have no names: no steady state has them."""
    weights = response.coefficients[1 + len(response.terms) :]
    summands = _summands(file, response.passing, weights, signals)
    sudden, faded = file.define(f"{name}_sudden", summands), file.names.new(f"{name}_faded")
    fade = number(response.fade / SECONDS[file.time_unit], 5)
    file.state(faded, f"({sudden} - {faded}) / {fade}", 0)
    return f"({sudden} - {faded})"


def _transient(
    file: ModelText, stem: str, mode: Mode, weights: Array, signals: Sequence[str]
) -> str:
    """Two states in observer form, which settle at ``jump`` and ``push`` and so cancel them."""
    terms, poles = [(k,) for k in mode.inputs], mode.poles
    lag = number(poles.lag / SECONDS[file.time_unit], 5)
    about = f"time constant {lag} {file.time_unit}, damping {number(poles.damping, 2)}"
    file.section(f"{stem} leaves nothing at rest: {about}")
    jump = file.define(f"{stem}_jump", _summands(file, terms, weights[::2], signals))
    push = file.define(f"{stem}_push", _summands(file, terms, weights[1::2], signals))
    first, second = file.names.new(f"{stem}_x1"), file.names.new(f"{stem}_x2")
    result = file.define(stem, [f"{jump} - {first}"])
    speed = file.define(f"{stem}_rate", [f"{push} - {second}"])
    file.state(first, f"-{speed} / {lag}", 0)
    file.state(second, f"({result} + {number(2 * poles.damping, 5)} * {speed}) / {lag}", 0)
    return result


def _summands(
    file: ModelText, terms: Sequence[Term], weights: Array, signals: Sequence[str]
) -> list[str]:
    return [
        f"{number(weight / file.box.half[list(term)].prod(), 5)} * {monomial(term, signals)}"
        for term, weight in zip(terms, weights, strict=False)
    ]


def _coefficient(file: ModelText, output: Signal, term: Term, weight: float) -> str:
    remark = "curvature" if len(set(term)) == 1 else "interaction"
    if len(term) == 1:
        name, unit = list(file.inputs.items())[term[0]]
        remark = f"{output.unit or output.name} per {unit or name}"
    value = weight / file.box.half[list(term)].prod()
    return file.parameter(file.coefficient_name(output.name, term), value, remark)


def _lag(
    file: ModelText, stem: str, ends: tuple[str, str], dynamics: Dynamics, level: float, unit: str
) -> None:
    """Makes the second of ``ends`` follow the first."""

    def time(suffix: str, seconds: float, remark: str) -> str:
        value = seconds / SECONDS[file.time_unit]
        return file.parameter(f"{stem}_{suffix}", value, f"{remark}, {file.time_unit}", 5)

    source, result = ends
    state = file.names.new(f"{stem}_state") if dynamics.lead else result
    lag = time("lag", dynamics.lag, "time constant")
    rate = f"({source} - {state}) / {lag}"
    if dynamics.damping:
        damping = file.parameter(f"{stem}_damping", dynamics.damping, "below 1, it oscillates", 4)
        speed = file.names.new(f"{stem}_rate")
        file.state(speed, f"({source} - {state} - 2 * {damping} * {speed}) / {lag}", 0)
        rate = f"{speed} / {lag}"
    elif dynamics.second:
        second = time("lag2", dynamics.second, "second time constant")
        inner = file.names.new(f"{stem}_inner")
        file.state(inner, f"({source} - {inner}) / {second}", level)
        rate = f"({inner} - {state}) / {lag}"
    file.state(state, rate, level, unit)
    if dynamics.lead:
        lead = time("lead", dynamics.lead, "lead" if dynamics.lead > 0 else "inverse response")
        file.output(result, [state, f"{lead} * {rate}"], unit)

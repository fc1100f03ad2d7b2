"""A model from recorded data alone."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from trimtab.arrays import Array
from trimtab.durations import format_duration
from trimtab.errors import Finding, InputError
from trimtab.fit.dataset import HELD_OUT, Dataset
from trimtab.fit.empirical_file import model_text
from trimtab.fit.model_file import Box
from trimtab.fit.excitation import check_excitation
from trimtab.fit.record import Record, scatter
from trimtab.fit.residuals import coloured, noise_of, rms
from trimtab.fit.response import Regression, Response
from trimtab.fit.result import Fitted, Prediction, poor_predictions
from trimtab.fit.structure import Search
from trimtab.fit.wording import header, listed
from trimtab.table.hints import Progress

_FEW_ROWS, _SEARCH_ROWS, _FINAL_ROWS = 1500, 6000, 100_000
_STEPS_PER_LAG = 12
"""Means over a twelfth of the response time lose nothing that an optimizer needs."""
_UNSURE = 0.25
"""A gain with a larger relative standard error is not known to within a half."""


def fit_empirical(data: Dataset, other: Dataset | None, progress: Progress) -> Fitted:
    """The model is tested on ``other`` or, without it, fitted twice to hold some data out."""
    inputs = [signal.name for signal in data.inputs]
    warnings = check_excitation(data.record, inputs, data.file)
    box = Box(data.record.inputs.min(axis=0), data.record.inputs.max(axis=0))
    record = replace(data.record, inputs=box.scaled(data.record.inputs))
    unseen = replace(other.record, inputs=box.scaled(other.record.inputs)) if other else record
    responses, predictions, gains = [], [], []
    for k, signal in enumerate(data.outputs):
        own = record.only(k)
        response, regression = identify(own)
        errors = own.settled(response.settling).outputs[:, 0] - Regression(own).predict(response)
        split = 0 if other else data.split(k)
        tested = response if other else identify(own.rows(slice(split)))[0]
        if other and tested.unsettled:
            tested = replace(tested, unsettled=False, coefficients=tested.coefficients[:-1])
        test = unseen.only(k).settled(tested.settling)
        predictions.append(
            Prediction(
                *(signal.name, signal.unit, test.outputs[:, 0], Regression(test).predict(tested)),
                *(split, rms(errors), float(np.nanstd(own.outputs)), noise_of(errors), test.times),
            )
        )
        responses.append(response)
        gains += _gains(signal.name, inputs, response, regression, box)
        if response.settling > record.step * len(record) / 2:
            warnings.append(
                f"{signal.name} takes {format_duration(round(response.settling))} or more to "
                "settle, so the record is too short to show its steady state. If it integrates, "
                "as a level does, it has none."
            )
        progress((k + 1) / len(data.outputs))
    warnings += _weak_effects(data, responses, gains)
    warnings += poor_predictions(
        predictions, "An input may be missing, or the plant may have drifted or been disturbed."
    )
    sentence = other.as_test if other else HELD_OUT
    text = header(f"Fitted to {Path(data.file).name}.", sentence, predictions, warnings)
    ranges = dict(zip(inputs, zip(box.low.tolist(), box.high.tolist(), strict=True), strict=True))
    text += model_text(data, box, responses)
    return Fitted(text, sentence, predictions, warnings, ranges, {"responses": gains})


def identify(record: Record) -> tuple[Response, Regression]:
    """The response of a record's one output, and the regression that it was last fitted in."""
    size = -(-len(record) // _FEW_ROWS)
    while True:
        rough = Search(Regression(record.coarse(size).excerpt(_SEARCH_ROWS))).rough()
        pace = rough.dynamics[0].lag + min(rough.delays)
        finer = max(int(pace / _STEPS_PER_LAG / record.step), size // 8, 1)
        if finer > 0.7 * size:
            break
        size = finer
    coarse = record.coarse(size)
    sample = coarse.excerpt(_SEARCH_ROWS).settled(rough.settling)
    response = Search(Regression(sample)).best(rough)
    cleaned = _without_outliers(sample, response)
    drift = _drift(cleaned, response)
    if cleaned is not sample or np.isfinite(drift):
        search = Search(Regression(cleaned, drift))
        response = search.best(search.rough())
    whole = _without_outliers(coarse.excerpt(_FINAL_ROWS).settled(response.settling), response)
    if len(coarse) > _SEARCH_ROWS:
        response = replace(response, unsettled=False)
    regression = Regression(whole, drift)
    response = regression.tune(response, trials=5)[0]
    # The drift filter leaves the level to the first samples. The mean is the better guess.
    response.coefficients[0] += np.nanmean(whole.outputs[:, 0] - regression.predict(response))
    return replace(response, dynamics=tuple(d.ordered() for d in response.dynamics)), regression


def _without_outliers(record: Record, response: Response) -> Record:
    errors = record.outputs[:, 0] - Regression(record).predict(response)
    known = errors[np.isfinite(errors)]
    limit = max(8 * scatter(known - np.median(known)), 0.5 * float(np.nanstd(record.outputs)))
    wild = np.abs(errors - np.median(known)) > limit
    if not 0 < wild.sum() < 0.1 * len(known):
        return record
    return replace(record, outputs=np.where(wild[:, None], np.nan, record.outputs))


def _drift(record: Record, response: Response) -> float:
    """The time over which errors count, if they wander. It spans a whole response."""
    drift = max(response.settling / 2, 20 * record.step)
    plain, filtered = (Regression(record, t).solve(response)[1] for t in (np.inf, drift))
    matters = plain.std() > 0.02 * np.nanstd(record.outputs)
    return drift if matters and filtered.std() < 0.75 * plain.std() else np.inf


def _gains(
    output: str, inputs: Sequence[str], response: Response, regression: Regression, box: Box
) -> list[dict[str, Any]]:
    """A row for each input that has an effect. The gain is the slope at the middle of the box."""
    errors = _standard_errors(response, regression)
    rows: list[dict[str, Any]] = []
    for k in response.inputs:
        dynamics = response.dynamics[0 if response.shared else k]
        at = response.terms.index((k,)) + 1 if (k,) in response.terms else None
        rows.append(
            {
                "output": output,
                "input": inputs[k],
                "gain": response.coefficients[at] / box.half[k] if at else 0.0,
                "standard_error": errors[at] / box.half[k] if at else np.nan,
                "curved": any(len(term) > 1 and k in term for term in response.terms),
                "lag_s": dynamics.lag,
                "second_lag_s": dynamics.second,
                "dead_time_s": response.delays[k],
            }
        )
    return rows


def _standard_errors(response: Response, regression: Regression) -> Array:
    """Of the coefficients, allowing for the times being fitted too."""
    design = regression.design(response)
    fitted, columns = design @ response.coefficients, [design]
    for k, part in response.times():
        nudged = response.changed(k, **{part: response.time(k, part) * 1.001})
        change = regression.design(nudged) @ response.coefficients - fitted
        columns.append(change[:, None] / max(float(np.linalg.norm(change)), 1e-300))
    jacobian = np.hstack(columns)
    influence = jacobian @ np.linalg.pinv(jacobian.T @ jacobian)[:, : design.shape[1]]
    return np.sqrt(np.abs(np.diag(coloured(regression.solve(response)[1], influence))))


def _weak_effects(
    data: Dataset, responses: Sequence[Response], gains: Sequence[dict[str, Any]]
) -> list[str]:
    used = {k for response in responses for k in response.inputs}
    idle = [signal.name for k, signal in enumerate(data.inputs) if k not in used]
    outputs = listed([signal.name for signal in data.outputs])
    if not used:
        message = (
            f"{listed(idle)} moved too little: no effect on {outputs} stands out of the noise and "
            "drift; make larger or longer steps, or check that these are the right columns"
        )
        raise InputError(Finding(message, data.file))
    warnings = [
        f"{name} moved too little, or has no effect: none stands out of the noise in {outputs}. "
        "The model gives it none."
        for name in idle
    ]
    warnings += [
        f"No input was seen to move {signal.name}, so the model holds it constant."
        for signal, response in zip(data.outputs, responses, strict=True)
        if not response.terms
    ]
    return warnings + [
        f"{row['input']} moved too little to fix its gain on {row['output']}: "
        f"{row['gain']:.3g}, with a standard error of {row['standard_error']:.2g}."
        for row in gains
        if not row["curved"] and row["standard_error"] > _UNSURE * abs(row["gain"])
    ]

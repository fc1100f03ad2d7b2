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
from trimtab.fit.excitation import check_excitation
from trimtab.fit.model_file import Box
from trimtab.fit.record import Record
from trimtab.fit.residuals import coloured, noise_of, rms, scatter
from trimtab.fit.response import Regression, Response
from trimtab.fit.result import Fitted, Prediction, poor_predictions
from trimtab.fit.shrinkage import shrunk
from trimtab.fit.structure import Search
from trimtab.fit.transients import with_transients
from trimtab.fit.weights import weights_for
from trimtab.fit.wording import header, listed
from trimtab.table.hints import Progress

_FEW_ROWS, _SEARCH_ROWS, _FINAL_ROWS = 1500, 4000, 40_000
_STEPS_PER_LAG = 12
"""Means over a twelfth of the response time lose nothing that an optimizer needs."""
_WANDERS = 0.75
"""Errors wander if a high-pass filter leaves less than this share of them."""
_UNSURE = 0.25
"""A gain with a larger relative standard error is not known to within a half."""


def fit_empirical(data: Dataset, other: Dataset | None, progress: Progress) -> Fitted:
    """The model is tested on ``other`` or, without it, fitted twice to hold some data out."""
    inputs = [signal.name for signal in data.inputs]
    warnings = check_excitation(data.record, inputs, data.file)
    box = Box(data.record.inputs.min(axis=0), data.record.inputs.max(axis=0))
    record = replace(data.record, inputs=box.scaled(data.record.inputs))
    unseen = record
    if other:
        unseen = replace(other.record.from_unknown_state(), inputs=box.scaled(other.record.inputs))
    responses, predictions, gains = [], [], []
    for k, signal in enumerate(data.outputs):
        own = record.only(k)
        response, doubts = identify(own)
        errors = own.settled(response.settling).outputs[:, 0] - Regression(own).predict(response)
        split = 0 if other else data.split(k)
        tested = response if other else identify(own.rows(slice(split)))[0]
        if other and tested.unsettled:
            tested = replace(tested, unsettled=False, coefficients=tested.coefficients[:-1])
        test = unseen.only(k).settled(tested.settling)
        predictions.append(
            Prediction(
                signal.name,
                signal.unit,
                test.outputs[:, 0],
                Regression(test).predict(tested),
                split,
                rms(errors),
                float(np.nanstd(own.outputs)),
                noise_of(_quiet(own, errors, response)),
                test.times,
            )
        )
        responses.append(response)
        gains += _gains(signal.name, inputs, response, doubts, box)
        if response.settling > record.step * len(record) / 2:
            warnings.append(
                f"{signal.name} takes {format_duration(round(response.settling))} or more to "
                "settle, so the record is too short to show its steady state. If it integrates, "
                "as a level does, it has none."
            )
        progress((k + 1) / len(data.outputs))
    warnings += _weak_effects(data, responses, gains)
    warnings += poor_predictions(
        predictions,
        "The test may go where the fitted data did not, an input may be missing, or the "
        "plant may have been disturbed.",
    )
    sentence = other.as_test if other else HELD_OUT
    text = header(f"Fitted to {Path(data.file).name}.", sentence, predictions, warnings)
    ranges = dict(zip(inputs, zip(box.low.tolist(), box.high.tolist(), strict=True), strict=True))
    text += model_text(data, box, responses)
    return Fitted(text, sentence, predictions, warnings, ranges, {"responses": gains})


def identify(record: Record) -> tuple[Response, Array]:
    """The response of a record's one output, and the standard error of each of its terms."""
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
    response = Search(Regression(sample)).quick(rough)
    sample = _without_outliers(sample, response)
    regression = _regression(sample, response)
    for _ in range(2 * (regression.weights is not None)):
        response = Search(regression).quick(response)
        regression = _regression(sample, response)
    search = Search(regression)
    response = search.best(search.rough())
    latest = _regression(sample, response)
    if not (regression.plain and latest.plain):
        response = Search(latest).again(response)
    # What the lags took for outliers may be the peaks of transients.
    uncleaned = coarse.excerpt(_SEARCH_ROWS).settled(rough.settling)
    response = with_transients(uncleaned, response) or response
    whole = _without_outliers(coarse.excerpt(_FINAL_ROWS).settled(response.settling), response)
    if len(coarse) > _SEARCH_ROWS:
        response = Regression(whole).solve(replace(response, unsettled=False))[0]
    return _finished(whole, response)


def _finished(whole: Record, response: Response) -> tuple[Response, Array]:
    """With its last coefficients, from all the data, and the standard errors of its terms."""
    regression = _regression(whole, response)
    # The weights spare the steady state, but a mode is known from just where they are low.
    if response.modes:
        response = Search(regression).terms_for(response)
    else:
        response = regression.tune(response, trials=5)[0]
    found = shrunk(regression, response)
    response, doubts = found or (response, _standard_errors(response, regression))
    if response.modes:
        level, steady = response.coefficients[0], response.coefficients[1 : 1 + len(response.terms)]
        response = Regression(whole).around(response, steady)
        response.coefficients[0] = level
    # The model is for the time after the record, so its level is that of the later half.
    errors = whole.outputs[:, 0] - regression.predict(response)
    errors = errors[np.isfinite(errors)]
    weights = np.ones(len(errors)) if regression.weights is None else regression.weights**2
    late = slice(len(errors) // 2, None)
    response.coefficients[0] += np.average(errors[late], weights=weights[late])
    return replace(response, dynamics=tuple(d.ordered() for d in response.dynamics)), doubts


def _quiet(record: Record, errors: Array, response: Response) -> Array:
    """With modes, the half of the errors furthest from moves. The rest is mostly their misfit."""
    if not response.modes:
        return errors
    known = errors[np.isfinite(errors)]
    weights = weights_for(record.settled(response.settling), known, response.settling)
    return errors if weights is None else known[weights >= np.median(weights)]


def _without_outliers(record: Record, response: Response) -> Record:
    errors = record.outputs[:, 0] - Regression(record).predict(response)
    known = errors[np.isfinite(errors)]
    limit = max(8 * scatter(known - np.median(known)), 0.5 * float(np.nanstd(record.outputs)))
    wild = np.abs(errors - np.median(known)) > limit
    if not 0 < wild.sum() < 0.1 * len(known):
        return record
    return replace(record, outputs=np.where(wild[:, None], np.nan, record.outputs))


def _regression(record: Record, response: Response) -> Regression:
    """One that suits the response's errors, which may follow moves and may wander."""
    errors = record.outputs[:, 0] - Regression(record).predict(response)
    errors = errors[np.isfinite(errors)]
    weights = weights_for(record, errors - np.median(errors), max(response.settling, record.step))
    # Errors must still count from one move to the next, or the steady gains would be lost.
    plain = Regression(record, weights=weights)
    filtered = Regression(record, max(response.settling, plain.hold, 20 * record.step), weights)
    before, after = (rms(regression.solve(response)[1]) for regression in (plain, filtered))
    wanders = before > 0.02 * np.nanstd(record.outputs) and after < _WANDERS * before
    return filtered if wanders else plain


def _gains(
    output: str, inputs: Sequence[str], response: Response, errors: Array, box: Box
) -> list[dict[str, Any]]:
    """A row for each input that has an effect. The gain is the slope at the middle of the box."""
    rows: list[dict[str, Any]] = []
    for k in response.inputs:
        dynamics = response.dynamics[0 if response.shared else k]
        at = response.terms.index((k,)) + 1 if (k,) in response.terms else None
        rows.append(
            {
                "output": output,
                "input": inputs[k],
                "gain": response.coefficients[at] / box.half[k] if at else 0.0,
                "standard_error": errors[at - 1] / box.half[k] if at else np.nan,
                "curved": any(len(term) > 1 and k in term for term in response.terms),
                "lag_s": dynamics.lag,
                "second_lag_s": dynamics.second,
                "dead_time_s": response.delays[k],
            }
        )
    return rows


def _standard_errors(response: Response, regression: Regression) -> Array:
    """Of the terms' coefficients, allowing for the times being fitted too."""
    design = regression.design(response)
    fitted, columns = design @ response.coefficients, [design]
    for k, part in response.times():
        nudged = response.changed(k, **{part: response.time(k, part) * 1.001})
        change = regression.design(nudged) @ response.coefficients - fitted
        columns.append(change[:, None] / max(float(np.linalg.norm(change)), 1e-300))
    jacobian = np.hstack(columns)
    influence = jacobian @ np.linalg.pinv(jacobian.T @ jacobian)[:, 1 : 1 + len(response.terms)]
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
        if not any(np.ptp(signal.values) for signal in data.outputs):
            message = f"{outputs} never changed, so there is nothing to fit"
        raise InputError(Finding(message, data.file))
    warnings = [
        f"{name} moved too little, or has no effect: none stands out of the noise in {outputs}. "
        "The model gives it none."
        for name in idle
    ]
    warnings += [
        f"No input was seen to move {signal.name} for good, so its steady state is constant."
        if response.modes
        else f"No input was seen to move {signal.name}, so the model holds it constant."
        for signal, response in zip(data.outputs, responses, strict=True)
        if not response.terms
    ]
    return warnings + [
        f"{row['input']} moved too little to fix its gain on {row['output']}: "
        f"{row['gain']:.3g}, with a standard error of {row['standard_error']:.2g}."
        for row in gains
        if not row["curved"] and row["standard_error"] > _UNSURE * abs(row["gain"])
    ]

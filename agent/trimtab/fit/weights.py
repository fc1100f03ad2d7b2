"""How much each sample counts. An optimizer needs the steady states, and simple lags are crude.

Where the errors are larger just after a move, those samples count less, so that wrong dynamics do
not bend the steady-state map. Where the lags are right, all samples count alike.
"""

import numpy as np
from scipy.optimize import nnls

from trimtab.arrays import Array, as_array
from trimtab.fit.dynamics import Dynamics
from trimtab.fit.record import Record

_LEAST_WEIGHT = 0.02


def weights_for(record: Record, errors: Array, settling: float) -> Array | None:
    """For the known samples, the inverse of their errors' size. None if that is much the same."""
    known = np.isfinite(record.outputs[:, 0])
    moves = (np.diff(record.inputs, axis=0, prepend=record.inputs[:1]) ** 2).sum(axis=1)
    # What is left of recent moves, at several rates of fading.
    recent = [
        Dynamics(lag).respond(np.append(moves[1:], 0), record)
        for lag in np.geomspace(settling / 50, settling / 5, 3).tolist()
        if lag > record.step / 4
    ]
    basis = as_array([np.ones(len(record)), *(np.abs(r) / (r.max() or 1) for r in recent)]).T[known]
    squares = errors**2 / (np.mean(errors**2) or 1)
    variances = np.ones(len(squares))
    for _ in range(5):
        # The scatter of a squared error goes with its mean.
        shares = nnls(basis / variances[:, None], squares / variances)[0]
        variances = basis @ shares
        variances = np.maximum(variances, _LEAST_WEIGHT**2 * np.quantile(variances, 0.95) + 1e-12)
    low, high = np.quantile(variances, [0.2, 0.95])
    if high < 4 * low:
        return None
    weights = 1 / np.sqrt(np.maximum(variances, low))
    return np.asarray(weights / np.sqrt(np.mean(weights**2)))

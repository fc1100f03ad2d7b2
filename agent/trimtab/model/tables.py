"""Tables as functions: monotone cubics (Fritsch and Butland 1984), straight beyond their ends.

A surface is such a curve along x, through the values that the rows' curves have at y. The slopes
then depend on y, which is why they are worked out on symbols here and not by SciPy.
"""

from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.settings.tables import Table


def table_function(table: Table) -> Any:
    """A CasADi function of one argument, or of two."""
    arguments = [ca.SX.sym("argument") for _ in table.axes]
    if table.z is None:
        values = ca.SX(ca.DM(table.y))
    else:
        values = _curves(table.y, ca.SX(ca.DM(as_array(table.z).T)), arguments[1]).T
    return ca.Function("table", arguments, [ca.densify(_curves(table.x, values, arguments[0]))])


def _curves(points: Sequence[float], values: Any, at: Any) -> Any:
    """A row with the value of each column's curve."""
    order = np.argsort(points)
    knots, values = as_array(points)[order], values[order.tolist(), :]
    widths = ca.repmat(ca.DM(np.diff(knots)), 1, values.shape[1])
    secants = (values[1:, :] - values[:-1, :]) / widths
    slopes = _slopes(np.diff(knots), secants)
    left, right, none = slopes[:-1, :], slopes[1:, :], 0 * slopes[0, :]
    # Each power's coefficient in every piece. The first and the last piece are the straight ends.
    powers = (
        ca.vertcat(none, (left + right - 2 * secants) / widths**2, none),
        ca.vertcat(none, (3 * secants - 2 * left - right) / widths, none),
        ca.vertcat(slopes[0, :], slopes),
        ca.vertcat(values[0, :], values),
    )
    passed = ca.vertcat(1, at >= ca.DM(knots), 0)
    piece = (passed[:-1] - passed[1:]).T
    along, result = at - ca.mtimes(piece, ca.DM(np.append(knots[0], knots))), 0
    for coefficients in powers:
        result = result * along + ca.mtimes(piece, coefficients)
    return result


def _slopes(widths: Array, secants: Any) -> Any:
    """At each knot: a weighted harmonic mean of the secants beside it, or zero where they turn."""
    if len(widths) == 1:
        return ca.vertcat(secants, secants)
    rows = [_end_slope(widths[0], widths[1], secants[0, :], secants[1, :])]
    for k in range(1, len(widths)):
        before, after = secants[k - 1, :], secants[k, :]
        weight = (widths[k - 1] + 2 * widths[k]) / (3 * (widths[k - 1] + widths[k]))
        onward = before * after > 0
        rows.append(
            onward
            * before
            * after
            / (onward * (weight * after + (1 - weight) * before) + (1 - onward))
        )
    rows.append(_end_slope(widths[-1], widths[-2], secants[-1, :], secants[-2, :]))
    return ca.vertcat(*rows)


def _end_slope(width: float, next_width: float, secant: Any, next_secant: Any) -> Any:
    """That of a parabola through three points, within what keeps the last piece monotone."""
    slope = secant + (secant - next_secant) * float(width / (width + next_width))
    return ca.fmin(ca.fmax(slope, ca.fmin(3 * secant, 0)), ca.fmax(3 * secant, 0))

"""How large each part of a mismatch is before any data, and how far that may be wrong.

Sizes are standard deviations, in the measurement's spreads and with time in windows. Each is
log-normal, with a factor of its own and factors that it shares, so that what is learned of one
input's transient, say, carries over to the next. They are only where the evidence starts from.
"""

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Array, as_array
from trimtab.estimate.basis import Basis
from trimtab.estimate.kernels import DISTURBANCES, KNOTS, SHARED, STEPS, Kind
from trimtab.estimate.laguerre import DEGREE, NETWORK, TAIL
from trimtab.model.problem import Problem

# The model's steady error: a fifth of what the inputs do, as for a wrong parameter elsewhere.
MISMATCH = 0.2
# Its error in gain and in dynamics, and the inputs' own transients, as shares of a response.
RESPONSE = 0.15
# What a polynomial cannot follow, as a share of the mismatch.
ROUGHNESS = 0.3
# Each Laguerre function is this much smaller than the one before (Chen and Ljung 2015).
DECAY = 0.82
# What the Laguerre functions leave out, as a share of a transient.
UNFINISHED = 0.1
# What is wrong while any part of the model has not settled, as a share of what is to come.
UNSETTLED = 0.03
# A disturbance of each kind over one window: about what a limit may be grazed by. Whoever reads an
# analyser less often than that expects no more of the plant from one reading to the next.
DISTURBANCE = 0.01
# A sudden change in the plant. One that is found starts from its least-squares size.
STEP = 0.1
# Without a model, the mismatch is all there is. Without its dynamics, so is the transient.
WITHOUT_MODEL = 4.0
WITHOUT_DYNAMICS = 3.0
# What is left of a size where the model says that an input has no effect at all.
UNRELATED = 0.2
# The curvature expected of a cost without a model, as a share of the doubt about its slopes.
BOWL = 0.3
# The standard deviations of logarithms: of a size known to a factor of 1.6, of 2, of e, and of 4.
FAIRLY = 0.5
ROUGHLY = 0.7
POORLY = 1.0
UNKNOWN = 1.4
# That of the decay, for each function: it may be anything from 0.6 to 1.
FADING = 0.15


@dataclass(frozen=True)
class _Step:
    number: int


_Loading = tuple[Hashable, float]
_Row = tuple[Array | float, list[_Loading]]
"""A size, and its loadings on named factors."""


class LogNormal:
    """Variances ``exp(constant + loadings @ factors)``, for standard normal factors.

    The last factor is common to all the sizes, with the loading ``guessed``.
    """

    def __init__(self, rows: list[_Row], guessed: Array | float = 0.0) -> None:
        columns: dict[Hashable, Array] = defaultdict(lambda: np.zeros(len(rows)))
        for k, (_, loadings) in enumerate(rows):
            for name, loading in loadings:
                columns[name][k] += loading
        common = np.multiply.outer(guessed, np.ones(len(rows)))
        self.loadings = 2 * np.stack(np.broadcast_arrays(*columns.values(), common), axis=-1)
        sizes = as_array([size + 0 * guessed for size, _ in rows]).T
        self._constant = 2 * np.log(sizes)
        self.start = np.zeros((*np.shape(guessed), len(columns) + 1))
        self.steps = [k for k, name in enumerate(columns) if isinstance(name, _Step)]
        """The factors of the steps' sizes."""

    def variances(self, factors: Array) -> Array:
        return as_array(np.exp(self._constant + np.matvec(self.loadings, factors)))


def transient_shape() -> Array:
    """The size of each Laguerre function. The slow tail is half as large as the rest."""
    return as_array(DECAY**DEGREE * np.where(NETWORK == TAIL, 0.5, 1.0))


def bowl(basis: Basis, variances: Array) -> Array:
    """The weights expected of a cost that has no model: a bowl about the middle of the ranges, as
    deep as the ``variances`` of its slopes suggest."""
    first, second = basis.terms[:2]
    squares = (basis.degrees == 2) & (first == second) & (first <= basis.inputs)
    slopes = np.sqrt(variances[:, 1 : 1 + basis.inputs].mean(axis=1))
    return as_array(BOWL * np.outer(slopes, squares))


def _relatedness(basis: Basis, problem: Problem) -> Array:
    """(1 + coordinates, measurements): less than one where the model has no path from an input."""
    related = np.ones((1 + basis.dimension, len(problem.measurements)))
    if problem.survey:
        paths = np.any([at.dy_du != 0 for at in problem.survey], axis=0)
        related[1 : 1 + basis.inputs] = np.where(paths.T | ~paths.any(axis=1), 1.0, UNRELATED)
    return related


def own(basis: Basis, problem: Problem, intervals: Array) -> LogNormal:
    """Each measurement's weights, in the order of `motion.regressors`, and then its kernels.

    ``intervals`` are the windows between its readings, and at least one.
    """
    # Nobody would optimize a small difference of large terms with a model that had those far wrong.
    scale = np.where(problem.modelled, 1 / problem.leverage, WITHOUT_MODEL)
    unknown = 1.0 if problem.has_dynamics else WITHOUT_DYNAMICS
    wrong, passing, dynamics = ("wrong", FAIRLY), ("passing", UNKNOWN), ("dynamics", ROUGHLY)
    related = _relatedness(basis, problem)
    rows: list[_Row] = []
    for size, degree, term in zip(basis.sizes, basis.degrees, basis.terms.T, strict=True):
        kind = (degree, len(set(term[:degree]))), FAIRLY if degree else UNKNOWN
        inputs = [(("input", j), FAIRLY / degree) for j in term[:degree]]
        rows.append((MISMATCH * size * scale * related[term].min(axis=0), [wrong, kind, *inputs]))
    rows.append((RESPONSE / problem.leverage, [wrong, ("gain", ROUGHLY)]))
    rows.append((2 * RESPONSE * unknown, [dynamics, ("quicker", ROUGHLY)]))
    functions = [
        (size, network, [(("network", network), POORLY), (("fading", network), FADING * k)])
        for size, network, k in zip(transient_shape(), NETWORK, DEGREE, strict=True)
    ]
    for size, _, shape in functions:
        rows.append((RESPONSE * unknown * size, [dynamics, ("later", ROUGHLY), *shape]))
    transient = RESPONSE * np.maximum(scale, unknown) / basis.dimension**0.5
    for j in range(1, basis.dimension + 1):
        for size, network, shape in functions:
            # The plant is said to settle within a window, so a large kick implies no large tail.
            kin = [wrong if network == TAIL else passing, (("input", j), FAIRLY)]
            mine = [(("passing", j), ROUGHLY), (("passing", j, network), ROUGHLY)]
            rows.append((transient * size * related[j], [*kin, *mine, *shape]))
    disturbance = DISTURBANCE / intervals
    rows += [(disturbance, [("restless", ROUGHLY), (kind, UNKNOWN)]) for kind in DISTURBANCES]
    rows.append((UNFINISHED * transient, [passing, (Kind.UNFINISHED, UNKNOWN)]))
    rows.append((UNSETTLED, [dynamics, (Kind.UNSETTLED, UNKNOWN)]))
    rows.append((ROUGHNESS * MISMATCH * scale, [wrong, (Kind.SMOOTH, ROUGHLY)]))
    rows += [(STEP, [(_Step(number), UNKNOWN)]) for number in range(STEPS)]
    # Without a model, the spread is itself a guess.
    return LogNormal(rows, np.where(problem.modelled, 0.0, POORLY))


def shared(directions: int, interval: float) -> LogNormal:
    """The parameters' errors, then their walks at each knot and each step, then between knots."""
    each = range(directions)
    walks: list[list[_Row]] = [
        [
            (DISTURBANCE / interval, [("restless", ROUGHLY), (k, POORLY), ((k, kind), POORLY)])
            for k in each
        ]
        for kind in SHARED
    ]
    errors: list[_Row] = [
        (MISMATCH / directions**0.5, [("wrong", ROUGHLY), (("wrong", k), ROUGHLY)]) for k in each
    ]
    steps: list[_Row] = [(STEP, [(_Step(n), UNKNOWN)]) for n in range(STEPS) for _ in each]
    knots = [row for kind in walks for row in kind * len(KNOTS)]
    return LogNormal(errors + knots + steps + [row for kind in walks for row in kind])


def shared_scales(walks: Array) -> Array:
    """Factors on the variances of `shared`, for parameters that walk so many times as far."""
    rows = [1 + 0 * walks, *[walks] * len(SHARED) * len(KNOTS), *[1 + 0 * walks] * STEPS]
    return np.concatenate([*rows, *[walks] * len(SHARED)]) ** 2

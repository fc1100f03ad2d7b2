"""What release 0.1 learned under ``when: continuous``, turned into blocks.

It kept a Gaussian over the weights of a polynomial. That is read off at some steady states around
the present inputs, which then count as blocks from before the start.
"""

from contextlib import suppress
from itertools import combinations

import numpy as np

from trimtab.arrays import Array, Integers, Stored, StoredArray, as_array
from trimtab.errors import SolveError
from trimtab.estimate.basis import Basis
from trimtab.estimate.blocks import Blocks
from trimtab.estimate.dead_times import DeadTimes
from trimtab.estimate.learned import Frame
from trimtab.estimate.motion import Motion
from trimtab.estimate.response import Response
from trimtab.model.problem import Prediction, Problem

# In ranges, along each input: enough for a slope and a curvature.
_STEPS = (-0.2, -0.07, 0.07, 0.2)


class _Gaussian(Stored):
    mean: StoredArray
    covariance: StoredArray


class Polynomials(Stored):
    """The mismatches were ``level + spreads * (features @ weights)``."""

    posterior: _Gaussian
    level: StoredArray
    spreads: StoredArray
    shortfall: StoredArray

    def suits(self, basis: Basis) -> bool:
        """The state also had a passing part for each input, a rate and a pending disturbance."""
        return bool(self.posterior.mean.shape[1] == _terms(basis).shape[1] + basis.inputs + 2)

    def blocks(
        self,
        problem: Problem,
        basis: Basis,
        frame: Frame,
        start: tuple[Prediction, Response],
        time: float,
        dead_times: DeadTimes,
    ) -> Blocks:
        (here, response), terms = start, _terms(basis)
        p, live = here.point.p, np.unique(basis.live)
        nominal = problem.model.p_nominal[live]
        shifts = (p[live] - nominal) / (0.5 * np.where(nominal != 0, np.abs(nominal), 1.0))

        def features(u: Array) -> Array:
            return as_array(
                np.concatenate([[1.0], 2 * problem.place(u) - 1, shifts])[terms].prod(axis=0)
            )

        def row(at: Prediction) -> Blocks:
            known, size = self.posterior, terms.shape[1]
            apart = features(at.point.u) - features(here.point.u)
            # The steps along one input err alike, so together they count as one.
            variances = len(_STEPS) * (known.covariance[:, :size, :size] @ apart @ apart)
            gaps = known.mean[:, :size] @ features(at.point.u) * self.spreads
            motion = Motion.at_rest(basis, at, response)
            block = Blocks.unread(
                as_array([time]), motion, motion.own(response, frame.middle), dead_times
            )
            residuals = np.zeros(block.residuals.shape) + gaps[:, None]
            noise = np.maximum(variances, 0)[None] * self.spreads**2
            return block.model_copy(update={"residuals": residuals, "variances": noise})

        blocks = row(here)
        for step in np.multiply.outer(_STEPS, np.diag(problem.span)).reshape(-1, basis.inputs):
            u = here.point.u + step
            with suppress(SolveError):
                if np.all((problem.lower <= u) & (u <= problem.upper)):
                    blocks = blocks.followed_by(row(problem.predict(u, p, here.gap, here)))
        return blocks


def _terms(basis: Basis) -> Integers:
    """Those of that release, as in `Basis`."""
    inputs = basis.inputs
    own, every = range(1, inputs + 1), range(1, inputs + len(np.unique(basis.live)) + 1)
    terms = [(0, 0, 0), *((j, 0, 0) for j in every), *((j, j, 0) for j in own)]
    if inputs <= 5:
        terms += [(i, j, 0) for i, j in combinations(every, 2) if i in own][: 3 * inputs]
        terms += [(j, j, j) for j in own]
    return np.array(terms).T

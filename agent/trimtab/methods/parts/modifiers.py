"""Modifiers, their filter, and the modified problem."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field

from trimtab.arrays import Array, Stored, StoredArray
from trimtab.model.optimum import Tracker
from trimtab.model.problem import Prediction, Problem
from trimtab.settings.fields import NonNegative

Gain = Annotated[NonNegative, Field(lt=2)]
"""A filter gain: 0 never adapts, and 1 does not filter."""


def filtered(old: Array, new: Array, gain: float | Array) -> Array:
    return old + gain * (new - old)


class Modifiers(Stored):
    """Affine corrections about ``anchor``, of the measurements and of the cost and limits.

    ``bias`` is the thesis's epsilon, and ``slope`` its lambda. ``fitted`` replaces parameters.
    """

    anchor: StoredArray
    output_bias: StoredArray
    output_slope: StoredArray
    bias: StoredArray
    slope: StoredArray
    fitted: dict[str, float] = Field(default_factory=dict)

    @classmethod
    def none(cls, problem: Problem) -> Self:
        inputs, outputs, rows = (
            len(problem.inputs),
            len(problem.measurements),
            1 + len(problem.limits),
        )
        return cls(
            anchor=problem.model.u_initial,
            output_bias=np.zeros(outputs),
            output_slope=np.zeros((outputs, inputs)),
            bias=np.zeros(rows),
            slope=np.zeros((rows, inputs)),
        )

    def parameters(self, problem: Problem, p: Array) -> Array:
        if not self.fitted:
            return p
        return np.array(
            [
                self.fitted.get(name, value)
                for name, value in zip(problem.parameters, p, strict=True)
            ]
        )


class Modified:
    """The modified problem. Called with inputs, it gives the cost, limits and gradients."""

    def __init__(
        self, problem: Problem, modifiers: Modifiers, p: Array, near: Prediction | None = None
    ) -> None:
        self.modifiers = modifiers
        self._track = Tracker(problem, modifiers.parameters(problem, p), near)

    def prediction(self, u: Array) -> Prediction:
        m = self.modifiers
        return self._track.predict(u, m.output_bias + m.output_slope @ (u - m.anchor))

    def __call__(self, u: Array) -> tuple[Array, Array]:
        m, at = self.modifiers, self.prediction(u)
        return at.q + m.bias + m.slope @ (
            u - m.anchor
        ), at.dq_du + at.dq_dy @ m.output_slope + m.slope

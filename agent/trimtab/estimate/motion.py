"""What is still to come of the moves so far: the regressors of the mismatch, as they evolve.

A measurement y with the spread s is explained as

    y = m(t) + s (phi(t) . w + c . z(t)) + g (m(t) - middle) + k (m_steady - m(t)) + b . n(t)

where m is the model with its own dynamics, phi the `Basis` through a first-order lag, z the
Laguerre states of the coordinates' moves, and n those of the model's steady value. So g is an error
in the model's gain, k and b correct its dynamics wherever the plant runs, and c is each input's own
transient. Only w and g remain at steady state.
"""

import math
from typing import Self

import numpy as np

from trimtab.arrays import Array, Packed, Stored, as_array
from trimtab.estimate import laguerre
from trimtab.estimate.basis import Basis
from trimtab.estimate.laguerre import ORDER
from trimtab.estimate.response import Response
from trimtab.model.problem import Prediction


class Motion(Stored):
    coordinates: Packed
    features: Packed
    lagged: Packed
    """phi"""
    moves: Packed
    """z, (coordinates, ORDER)"""
    steady: Packed
    model_moves: Packed
    """n, (measurements, ORDER)"""
    rest: Packed
    transient: Packed
    """The model's dynamic states at steady state, and how far they are from that."""

    @classmethod
    def at_rest(cls, basis: Basis, at: Prediction, response: Response) -> "Motion":
        u, p = at.point.u, at.point.p
        return cls.model_construct(
            coordinates=basis.coordinates(u, p)[1:],
            features=basis.features(u, p),
            lagged=basis.features(u, p),
            moves=np.zeros((basis.dimension, ORDER)),
            steady=at.y - at.gap,
            model_moves=np.zeros((len(at.y), ORDER)),
            rest=response.rest,
            transient=0 * response.rest,
        )

    def moved(self, basis: Basis, to: Prediction, response: Response) -> "Motion":
        """Just after the inputs and parameters have changed."""
        new = self.at_rest(basis, to, response)
        changes = {
            "lagged": self.lagged,
            "moves": self.moves + (new.coordinates - self.coordinates)[:, None],
            "model_moves": self.model_moves + (new.steady - self.steady)[:, None],
        }
        if self.rest.shape == new.rest.shape:  # else the model's dynamics have been given up
            changes["transient"] = self.transient + self.rest - new.rest
        return new.model_copy(update=changes)

    def after(self, seconds: float, lag: float, window: float, response: Response) -> Self:
        F = laguerre.transitions(as_array([seconds / window]))[0]
        changes = {
            "lagged": self.features + (self.lagged - self.features) * math.exp(-seconds / lag),
            "moves": self.moves @ F,
            "model_moves": self.model_moves @ F,
            "transient": response.decay(seconds) @ self.transient,
        }
        return self.model_copy(update=changes)

    def own(self, response: Response, middle: Array) -> Array:
        """Each measurement's factors of g, k and b, in engineering units."""
        passing = response.measurements @ self.transient
        return np.column_stack([self.steady + passing - middle, -passing, self.model_moves])


def regressors(lagged: Array, moves: Array, own: Array, spreads: Array) -> Array:
    """H, (measurements, rows, weights), in the order w, g, k, b, c.

    ``lagged`` and ``moves`` are by row, and ``own`` by measurement and row.
    """
    shared = (lagged, moves.reshape(len(moves), -1))
    phi, z = (np.broadcast_to(x, (len(spreads), *x.shape)) for x in shared)
    return np.concatenate([phi, own / spreads[:, None, None], z], axis=2)

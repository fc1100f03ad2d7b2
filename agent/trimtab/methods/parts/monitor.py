"""Noticing that an iteration diverges, or oscillates without dying down."""

import numpy as np

from trimtab.arrays import Stored, StoredArray, as_array

ITERATIONS = 7
# Moves smaller than these shares of the box are taken for noise.
_SWING, _STEP = 0.03, 0.002


class Iterate(Stored):
    """Scaled inputs, and by how much the limits were missed there, beyond the noise."""

    z: StoredArray
    violation: float


def trouble(iterates: tuple[Iterate, ...]) -> str | None:
    if len(iterates) < ITERATIONS:
        return None
    moves = np.diff(as_array([iterate.z for iterate in iterates]), axis=0)
    lengths = np.linalg.norm(moves, axis=1)
    turns = (moves[1:] * moves[:-1]).sum(axis=1) / np.maximum(lengths[1:] * lengths[:-1], 1e-300)
    undamped = np.all(lengths[2:] > 0.97 * lengths[:-2])
    if lengths.min() > _SWING and turns.max() < -0.9 and undamped:
        return "The setpoints oscillate without dying down; lower the filter gains."
    missed = as_array([iterate.violation for iterate in iterates])
    no_better = missed.min() > 0 and np.all(missed[1:] > 0.97 * missed[:-1])
    if lengths.min() > _STEP and turns.min() > 0.5 and no_better:
        return "The adaptation diverges: the setpoints keep moving, and a limit stays as violated."
    return None

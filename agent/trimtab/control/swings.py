"""Calming a law that keeps swinging, as it does on a plant with more delay than its model.

A fast periodic disturbance looks the same, so the law is first slowed down, which does little harm
if that was needless. Only if it swings even then does it stop, in the middle of its swing.
"""

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray

# A swing is at least this share of an input's range, and dies down if it loses a third at a turn.
_LEAST_SWING, _DYING = 0.04, 0.67
_TURNS = 6
_SLOWER, _SLOWEST = 3, 9


class Swings(Stored):
    """For each scaled input: its last turning point, its furthest point since, and their record."""

    turned: StoredArray
    furthest: StoredArray
    turned_at: StoredArray
    size: StoredArray
    turns: StoredArray
    slowdown: int = 1
    halt: StoredArray | None = None
    """Where to stand, once slowing down has failed."""

    @property
    def evident(self) -> bool:
        return self.slowdown > 1 or self.turns.max() >= _TURNS / 2

    @classmethod
    def calm(cls, time: float, place: Array, slowdown: int = 1) -> "Swings":
        none = np.zeros(len(place))
        return cls(
            turned=place,
            furthest=place,
            turned_at=none + time,
            size=none,
            turns=none,
            slowdown=slowdown,
        )

    def after(self, time: float, place: Array, patience: float) -> "Swings":
        """Turns that are over ``patience`` seconds apart are the disturbances' doing."""
        way, beyond = self.furthest - self.turned, place - self.furthest
        onward = way * beyond >= 0
        turning = ~onward & (np.abs(beyond) > _LEAST_SWING)
        furthest = np.where(onward | turning, place, self.furthest)
        if not turning.any():
            return self.model_copy(update={"furthest": furthest})
        lasting = np.abs(way) > np.maximum(_DYING * self.size, _LEAST_SWING)
        lasting &= time - self.turned_at < patience * self.slowdown
        turns = np.where(turning, lasting * (self.turns + 1), self.turns)
        if turns.max() < _TURNS:
            return Swings(
                turned=np.where(turning, self.furthest, self.turned),
                furthest=furthest,
                turned_at=np.where(turning, time, self.turned_at),
                size=np.where(turning, np.abs(way), self.size),
                turns=turns,
                slowdown=self.slowdown,
            )
        if self.slowdown < _SLOWEST:
            return self.calm(time, place, _SLOWER * self.slowdown)
        middle = np.where(turns > 1, (self.turned + self.furthest) / 2, place)
        return self.model_copy(update={"halt": middle})

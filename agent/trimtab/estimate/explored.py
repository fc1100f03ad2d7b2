"""Where the plant has been tried, and what came of it. Places are inputs scaled to [0, 1]."""

from typing import Self

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray

SAME = 0.01
"""Places nearer than this are one."""
_MOST_PLACES = 60


class Cliff(Stored):
    """A fall at ``place``, which did ``harm`` in spreads, and lasted for so many ``windows``.

    ``good`` has the places at which the plant had run well by then, the latest last.
    """

    place: StoredArray
    good: StoredArray
    harm: float
    windows: float = 1.0

    @property
    def safe(self) -> Array:
        found: Array = self.good[-1]
        return found


class Explored(Stored):
    """``places`` has a row for each place at which the plant has run well, the latest last."""

    places: StoredArray
    cliffs: tuple[Cliff, ...] = ()

    def joined(self, place: Array, apart: float = SAME) -> Self:
        """With one more place. When there are too many, the most crowded of the others goes."""
        places = self.places.reshape(-1, len(place))
        if np.any(np.linalg.norm(places - place, axis=1) < apart):
            return self
        if len(places) >= _MOST_PLACES:
            distances = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(len(places)) * 1e9
            places = np.delete(places, distances.min(axis=1).argmin(), axis=0)
        return self.model_copy(update={"places": np.vstack([places, place])})

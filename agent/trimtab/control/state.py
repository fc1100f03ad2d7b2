"""What a law keeps between samples, and across a restart."""

import numpy as np

from trimtab.arrays import Array, Mask, Stored, StoredArray
from trimtab.control.swings import Swings
from trimtab.control.watchdog import Watchdog

# Inputs found this share of their range from where the law left them were put there by someone.
_MOVED = 0.02


class Orders(Stored):
    """The method's last proposal. ``prices`` is NaN for a limit that is not active."""

    inputs: StoredArray
    parameters: StoredArray
    measurements: StoredArray
    levels: StoredArray
    prices: StoredArray

    @property
    def active(self) -> Mask:
        return ~np.isnan(self.prices)


class ActiveSet(Stored):
    """The limits and bounds that are controlled, by name, and those last reported."""

    names: tuple[str, ...] = ()
    since: float = 0.0
    announced: tuple[str, ...] | None = None

    def after(
        self, time: float, names: tuple[str, ...], near: set[str], dwell: float
    ) -> tuple["ActiveSet", str | None]:
        """A new set is news once it has lasted. A limit that stays ``near`` is not yet left."""
        if names != self.names:
            return ActiveSet(names=names, since=time, announced=self.announced), None
        known = self.announced is not None and {*names} <= {*self.announced} <= near
        if known or time - self.since < dwell:
            return self, None
        news = f"Now controlling {' and '.join(names)}." if names else "No limit is active now."
        return self.model_copy(update={"announced": names}), news


class LawState(Stored):
    time: float
    engaged_at: float
    home: StoredArray
    """The inputs at which the law took over."""
    recent: StoredArray
    """The inputs, filtered over the response time."""
    wanted: StoredArray
    prices: StoredArray
    watchdog: Watchdog
    swings: Swings
    orders: Orders | None = None
    active: ActiveSet = ActiveSet()

    def overruled(self, inputs: Array, span: Array) -> bool:
        """Whether someone else has set the inputs since the law last did."""
        stop = self.watchdog.stop
        ends = [self.wanted, stop.inputs if stop else self.wanted]
        nearest = np.clip(inputs, np.min(ends, axis=0), np.max(ends, axis=0))
        return bool(np.any(np.abs(inputs - nearest) > _MOVED * span))

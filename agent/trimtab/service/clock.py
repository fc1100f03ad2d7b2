"""The plant's clock. It is monotonic, so a jump of the wall clock cannot upset it."""

import time


class PlantClock:
    """Starts at the wall clock's time, or at ``not_before`` if the journal is already past that."""

    def __init__(self, speed: float, not_before: float = 0.0) -> None:
        self.speed = speed
        # perf_counter is monotonic too, and on Windows much finer.
        self._origin, self._start = time.perf_counter(), max(time.time(), not_before + 1e-3)

    def now(self) -> float:
        return self._start + (time.perf_counter() - self._origin) * self.speed

    def calendar(self) -> float:
        """The date for a cron schedule: the wall clock's, unless the plant is sped up."""
        return time.time() if self.speed == 1 else self.now()

    def seconds_until(self, plant_time: float) -> float:
        return (plant_time - self.now()) / self.speed

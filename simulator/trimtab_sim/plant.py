"""A plant file as something to try setpoints on, from a notebook."""

from collections.abc import Mapping
from pathlib import Path

from trimtab.errors import Finding, InputError, suggest
from trimtab.project import load_plant
from trimtab_sim.process import Process


class Plant:
    """The steady states of a plant file, with seeded noise.

    No time passes: its events do not happen, and no sensor's ``every`` or ``delay`` applies.
    """

    def __init__(self, path: str | Path, *, seed: int = 0) -> None:
        self._process = Process(load_plant(path), seed, instant=True)

    @property
    def inputs(self) -> dict[str, float]:
        """The present inputs; at first, the file's initial ones."""
        return self._process.inputs

    def measure(self, inputs: Mapping[str, float] | None = None) -> dict[str, float]:
        """Moves to ``inputs``, and gives one noisy sample of each sensor at steady state."""
        for name, value in (inputs or {}).items():
            if name not in self.inputs:
                message = f'the plant has no input "{name}" {suggest(name, self.inputs)}'
                raise InputError(Finding(message))
            self._process.set_input(name, value)
        return self._process.measure()

"""The memory as the Gaussian processes take it, and the noise and drift that explain it best."""

from collections.abc import Sequence

import numpy as np

from trimtab.arrays import Array, Stored
from trimtab.methods.auto import prior
from trimtab.methods.auto.memory import Memory
from trimtab.model.problem import Problem

# A correlation is shrunk as if by this many steps that showed none.
_INDEPENDENT_STEPS = 1


class Calibration(Stored):
    """For each measurement, its place on the grids of extra noise and of drift.

    ``logarithmic`` lists those that are better explained by their logarithm.
    """

    noise: tuple[int, ...]
    drift: tuple[int, ...]
    logarithmic: tuple[int, ...] = ()


class Table:
    """The memory, standardized: all that does not depend on the noise and the drift.

    A gap is ``level + units * value``. For a ``logarithmic`` measurement that is the logarithm of
    the reading plus its ``floor`` instead, and the model serves only as a direction of change.
    """

    def __init__(
        self, problem: Problem, memory: Memory, nominal: Array, logarithmic: Sequence[int] = ()
    ) -> None:
        self.memory, self.kernel = memory, prior.Kernel(len(problem.inputs))
        self.spreads = spreads = prior.spreads(problem, memory)
        self.logarithmic = logs = np.isin(np.arange(len(spreads)), logarithmic)
        readings, self.floor = memory.modelled + memory.gaps, prior.floor(memory, spreads)
        sizes = np.where(logs, np.maximum(readings, 0) + self.floor, 1.0)
        gaps, self.units = np.where(logs, np.log(sizes), memory.gaps), np.where(logs, 1.0, spreads)
        self.level = np.where(problem.modelled & ~logs, 0, gaps.mean(axis=0))
        self.scales = sizes * self.units
        """How much of each reading one unit of its value is."""
        self.log_amplitudes = prior.log_amplitudes(problem.modelled, logs)
        self.bowl, self.gain = prior.bowl(problem), prior.gain(logs) / spreads
        self._centre = np.median(memory.modelled, axis=0)
        # Doubling a parameter counts as much as crossing the input box.
        sizes = np.maximum(np.abs(nominal), np.abs(memory.shifts).max(axis=0))
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        self.places, self.responses = self.locate(memory.places, memory.shifts, memory.modelled)
        self.values = ((gaps - self.level) / self.units).T
        self.covariances = self.kernel.between(self.places, self.responses)

    def locate(self, place: Array, shift: Array, modelled: Array) -> tuple[Array, Array]:
        """The kernel's coordinates and responses, for one point or for rows of them."""
        coordinates = np.concatenate([place - 0.5, shift / self._sizes], axis=-1)
        bowl = self.bowl * np.sum((place - 0.5) ** 2 - 1 / 12, axis=-1, keepdims=True)
        return coordinates, (modelled - self._centre) * self.gain + bowl

    def disturbance(self, noise: Array, drift: Array) -> Array:
        """The covariance of all that separates the rows from today's gap.

        The arguments and the result are indexed by measurement, then by alternative.
        """
        memory = self.memory
        shape = self.covariances[:, 1:2] / np.mean(self.covariances[:, 1].diagonal(0, 1, 2))
        ages, doubts = (np.minimum(column, column.T) for column in (memory.ages, memory.doubts))
        # Slopes are taken to change more than the level, which is the part that shows at rest.
        rate = drift[..., None, None]
        tilting = np.maximum(rate, np.minimum(prior.SLOPE_DRIFT * rate, prior.MOST_SLOPE_DRIFT))
        result: Array = shape * (rate**2 * ages + doubts)
        result += self._contrast() * (tilting**2 * ages + doubts)
        reported = (memory.variances / self.scales**2).T[:, None]
        rows = np.arange(len(memory))
        result[..., rows, rows] += reported + noise[..., None] ** 2 / memory.counts[:, 0]
        return result

    def correlation(self) -> Array:
        """From the steps between the rows. Until there are a few, the gaps count as independent."""
        memory = self.memory
        lengths = np.linalg.norm(np.diff(memory.places, axis=0), axis=1)
        moved = (lengths > 1e-3) & (np.diff(memory.doubts[:, 0]) == 0)
        steps = np.diff(self.values)[:, moved]
        products = steps @ steps.T
        sizes = np.sqrt(products.diagonal()) + 1e-300
        count = np.count_nonzero(moved)
        found: Array = products / sizes / sizes[:, None] * count / (count + _INDEPENDENT_STEPS)
        np.fill_diagonal(found, 1.0)
        return found

    def _contrast(self) -> Array:
        """The covariance of each row's difference from the newest."""
        k = self.covariances[:, 1:2]
        contrast: Array = k - k[..., -1:] - k[..., -1:, :] + k[..., -1:, -1:]
        return contrast

    def calibrated(self, last: tuple[Calibration, Array] | None) -> Calibration:
        """The most probable noise, then drift, given the ``last`` and its kernels' weights."""
        log_noises = prior.log_noises(self.memory.variances[-1] > 0)
        count = len(self.values)
        if last is None:
            return Calibration(noise=log_noises.argmax(axis=1).tolist(), drift=(0,) * count)
        length, amplitude = np.divmod(last[1].reshape(count, -1).argmax(axis=1), len(prior.POWERS))
        signal = prior.POWERS[amplitude, None, None] * self.covariances[np.arange(count), length]
        # The noise may move a few notches a cycle, and is judged together with the drift.
        notches = np.array(last[0].noise)[:, None] + np.repeat([-1, 0, 1, 3], 3)
        rates = np.array(last[0].drift)[:, None] + np.tile([-1, 0, 1], 4)
        noise = notches.clip(0, len(prior.NOISES) - 1)
        drift = rates.clip(0, len(prior.DRIFTS) - 1)
        total = signal[:, None] + self.disturbance(prior.NOISES[noise], prior.DRIFTS[drift])
        score = _log_density(total, self.values) + prior.LOG_DRIFTS[drift]
        best = np.arange(count), (score + np.take_along_axis(log_noises, noise, 1)).argmax(axis=1)
        logs = np.flatnonzero(self.logarithmic).tolist()
        return Calibration(noise=noise[best].tolist(), drift=drift[best].tolist(), logarithmic=logs)


def _log_density(covariances: Array, values: Array) -> Array:
    """Bordering each matrix with the values makes one Cholesky factor do the solve as well."""
    size = values.shape[1]
    bordered = np.full((*covariances.shape[:2], size + 1, size + 1), 1e30)
    bordered[..., :size, :size] = covariances
    bordered[..., size, :size] = bordered[..., :size, size] = values[:, None]
    factor = np.linalg.cholesky(bordered)
    misfit = np.sum(factor[..., size, :size] ** 2, axis=2)
    result: Array = -misfit / 2 - np.log(factor.diagonal(0, 2, 3)[..., :size]).sum(axis=2)
    return result

"""Each measurement's gap to the model as a Gaussian process, learned from the memory.

No amplitude or length scale is chosen. All on a grid are kept and weighted by their evidence, so
the uncertainty includes not knowing how wrong the model is. One eigendecomposition for each length
serves every amplitude.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from trimtab.arrays import Array, Stored
from trimtab.methods.auto import prior
from trimtab.methods.auto.memory import Memory
from trimtab.model.problem import Problem

_POWERS = prior.AMPLITUDES**2
# A correlation is shrunk as if by this many steps that showed none.
_INDEPENDENT_STEPS = 1


class Calibration(Stored):
    """For each measurement, its place on the grids of extra noise and of drift.

    ``logarithmic`` lists those that are better explained by their logarithm.
    """

    noise: tuple[int, ...]
    drift: tuple[int, ...]
    logarithmic: tuple[int, ...] = ()


@dataclass(frozen=True)
class Estimate:
    """The gaps at one point, in engineering units, with slopes by the scaled inputs."""

    mean: Array
    variance: Array
    mean_slope: Array
    variance_slope: Array


class Account(Protocol):
    """An account of the gaps, with its uncertainty."""

    spreads: Array

    def at(
        self, place: Array, shift: Array, modelled: Array, modelled_slope: Array
    ) -> Estimate: ...

    def covariance(self, places: Array, shift: Array, modelled: Array) -> Array: ...


class SteadyAccount(Account, Protocol):
    """One that was learned from steady states."""

    extra_noise: Array
    """The variance by which a steady state's mean scatters, beyond its sensor's noise."""
    correlation: Array
    """Between the measurements, of how their gaps change with the inputs."""


def missed(belief: SteadyAccount, row: Memory) -> tuple[Array, Array]:
    """By how much each measurement differs from what was expected, and the variance of that."""
    no_slope = np.zeros((row.gaps.size, row.places.size))
    expected = belief.at(row.places[0], row.shifts[0], row.modelled[0], no_slope)
    return row.gaps[0] - expected.mean, expected.variance + row.variances[0] + belief.extra_noise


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

    def calibrated(self, last: "Gaps | None") -> Calibration:
        """The most probable noise, then drift, given the kernels that explained the data so far."""
        log_noises = prior.log_noises(self.memory.variances[-1] > 0)
        count = len(self.values)
        if last is None:
            return Calibration(noise=log_noises.argmax(axis=1).tolist(), drift=(0,) * count)
        length, amplitude = np.divmod(last.weights.reshape(count, -1).argmax(axis=1), len(_POWERS))
        signal = _POWERS[amplitude, None, None] * self.covariances[np.arange(count), length]
        # The noise may move a few notches a cycle, and is judged together with the drift.
        notches = np.array(last.calibration.noise)[:, None] + np.repeat([-1, 0, 1, 3], 3)
        rates = np.array(last.calibration.drift)[:, None] + np.tile([-1, 0, 1], 4)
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


class Gaps:
    """Arrays are indexed by measurement, length scale, then amplitude or eigenvector."""

    def __init__(self, table: Table, calibration: Calibration) -> None:
        self.table, self.calibration, self.spreads = table, calibration, table.spreads
        noise, drift = prior.NOISES[list(calibration.noise)], prior.DRIFTS[list(calibration.drift)]
        factor = np.linalg.cholesky(table.disturbance(noise[:, None], drift[:, None]))
        whiten = np.linalg.inv(factor)
        eigenvalues, vectors = np.linalg.eigh(whiten @ table.covariances @ whiten.mT)
        self._basis = vectors.mT @ whiten
        data = np.matvec(self._basis, table.values[:, None])[:, :, None]
        total = 1 + _POWERS[:, None] * np.maximum(eigenvalues, 0)[:, :, None]
        logs = table.log_amplitudes[:, None] - np.sum(data**2 / total + np.log(total), axis=3) / 2
        peak = logs.max(axis=(1, 2), keepdims=True)
        mass = np.exp(logs - peak).sum(axis=(1, 2), keepdims=True)
        self.weights = np.exp(logs - peak) / mass
        volume = np.log(factor.diagonal(0, 2, 3)[:, 0] * table.scales.T).sum(axis=1)
        self.evidence = (peak + np.log(mass))[:, 0, 0] - volume
        """The logarithm of each measurement's readings' probability."""
        self._fits = _POWERS[:, None] * data / total
        self._explained = np.vecmat(self.weights, _POWERS[:, None] ** 2 / total)
        self._power = self.weights @ _POWERS
        self._mean = np.vecmat(np.vecmat(self.weights, self._fits), self._basis)
        self._wander, self.correlation = drift**2, table.correlation()
        self.extra_noise = (noise**2 + drift**2) * table.scales[-1] ** 2
        """The variance of the next observation, beyond its reported error and the estimate's."""

    def at(self, place: Array, shift: Array, modelled: Array, modelled_slope: Array) -> Estimate:
        table, units = self.table, self.table.units
        point = table.locate(place, shift, modelled)
        cross, by_place, by_response = table.kernel.towards(*point, table.places, table.responses)
        own, own_by_place, own_by_response = table.kernel.own(*point)
        seen = np.matvec(self._basis, cross)
        means = np.matvec(self._fits, seen)
        mean = np.sum(self.weights * means, axis=(1, 2))
        apart = means - mean[:, None, None]
        pull, explained = self.weights * apart, self._explained * seen
        variance = (self._power * own - np.vecdot(explained, seen) + np.vecdot(pull, apart)).sum(1)
        by_cross = 2 * np.vecmat(np.vecmat(pull, self._fits) - explained, self._basis)
        response_slope, inputs = modelled_slope * table.gain[:, None], len(place)
        response_slope = response_slope + np.outer(table.bowl, 2 * place - 1)

        def slope(weights: Array) -> Array:
            direct = np.vecmat(weights, by_place[..., :inputs]).sum(axis=1)
            through = np.vecdot(weights.sum(axis=1), by_response)
            result: Array = direct + through[:, None] * response_slope
            return result

        own_slope = own_by_place[:inputs] + own_by_response[:, None] * response_slope
        variance_slope = slope(by_cross) + self._power.sum(axis=1)[:, None] * own_slope
        found = Estimate(
            table.level + units * mean,
            units**2 * (np.maximum(variance, 1e-12) + self._wander),
            units[:, None] * slope(self._mean),
            units[:, None] ** 2 * variance_slope,
        )
        return (
            _from_logarithms(table, found, modelled, modelled_slope)
            if table.logarithmic.any()
            else found
        )

    def covariance(self, places: Array, shift: Array, modelled: Array) -> Array:
        """For each measurement, the covariance matrix of its gaps at a few points."""
        table, count = self.table, len(places)
        new = table.locate(places, np.tile(shift, (count, 1)), modelled)
        joint = table.kernel.between(
            np.vstack([new[0], table.places]), np.vstack([new[1], table.responses])
        )
        seen = self._basis @ joint[..., count:, :count]
        means = self._fits @ seen
        mean = np.sum(self.weights[..., None] * means, axis=(1, 2))
        apart = means - mean[:, None, None]
        total = self._power[..., None, None] * joint[..., :count, :count]
        total -= seen.mT @ (self._explained[..., None] * seen)
        total += apart.mT @ (self.weights[..., None] * apart)
        sizes = _sizes(table, table.level + mean.T).T * table.units[:, None]
        result: Array = total.sum(axis=1) * sizes[:, None] * sizes[..., None]
        return result


def _sizes(table: Table, logarithms: Array) -> Array:
    return np.exp(np.minimum(logarithms * table.logarithmic, 100))


def _from_logarithms(
    table: Table, of: Estimate, modelled: Array, modelled_slope: Array
) -> Estimate:
    """The standard deviation is stretched, since the long tail of a log-normal is the upper one."""
    logs, size, sigma = table.logarithmic, _sizes(table, of.mean), np.sqrt(of.variance)
    deviation, size_slope = size * sigma * (1 + sigma), size[:, None] * of.mean_slope
    by_sigma = (size * (1 + 2 * sigma) / (2 * sigma))[:, None] * of.variance_slope
    deviation_slope = deviation[:, None] * of.mean_slope + by_sigma
    return Estimate(
        np.where(logs, size - table.floor - modelled, of.mean),
        np.where(logs, deviation**2, of.variance),
        np.where(logs[:, None], size_slope - modelled_slope, of.mean_slope),
        np.where(logs[:, None], 2 * deviation[:, None] * deviation_slope, of.variance_slope),
    )

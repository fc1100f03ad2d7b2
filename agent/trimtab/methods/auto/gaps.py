"""Each measurement's gap to the model as a Gaussian process, learned from the memory.

No amplitude or length scale is chosen. All on a grid are kept and weighted by their evidence, so
the uncertainty includes not knowing how wrong the model is. One eigendecomposition for each length
serves every amplitude.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from trimtab.arrays import Array
from trimtab.methods.auto import prior
from trimtab.methods.auto.memory import Memory
from trimtab.methods.auto.table import Calibration, Table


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
        total = 1 + prior.POWERS[:, None] * np.maximum(eigenvalues, 0)[:, :, None]
        logs = table.log_amplitudes[:, None] - np.sum(data**2 / total + np.log(total), axis=3) / 2
        peak = logs.max(axis=(1, 2), keepdims=True)
        mass = np.exp(logs - peak).sum(axis=(1, 2), keepdims=True)
        self.weights = np.exp(logs - peak) / mass
        volume = np.log(factor.diagonal(0, 2, 3)[:, 0] * table.scales.T).sum(axis=1)
        self.evidence = (peak + np.log(mass))[:, 0, 0] - volume
        """The logarithm of each measurement's readings' probability."""
        self._fits = prior.POWERS[:, None] * data / total
        self._explained = np.vecmat(self.weights, prior.POWERS[:, None] ** 2 / total)
        self._power = self.weights @ prior.POWERS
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

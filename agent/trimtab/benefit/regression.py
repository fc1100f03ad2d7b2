"""Each measurement's gap to the model, anywhere in the box, as it is now: a Gaussian process.

The optimizer's own estimate is made to be right nearby, and forgets where the plant once was. The
baseline lies far away, so this one remembers. In its measurement's spreads, a gap is

    a level + size * (what a wrong parameter or gain would do + roughness * anything smooth)
            + drift + sudden changes.

Size, roughness and drift are weighed by the evidence, so that nothing is tuned.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from trimtab.arrays import Array, Mask, as_array
from trimtab.benefit.observations import Observations
from trimtab.estimate.basis import Basis
from trimtab.model.problem import Prediction, Problem

_SIZES, _ROUGHNESSES = np.geomspace(0.02, 5, 5), (0.15, 0.8)
_DRIFTS = np.geomspace(0.004, 1, 8)
_GRID = as_array([(a, a * r, b) for a, r, b in product(_SIZES, _ROUGHNESSES, _DRIFTS)])
# Before any data: the likeliest size and drift, and the standard deviation of their logarithms.
_LIKELIEST, _LOG_DOUBT = (0.3, 0.02), 1.5
# Without a model the gap is the whole response: this size spans about one spread over the box.
_WITHOUT_MODEL = (2.0, 0.02)
# In windows: half of a drift passes after the first, and half stays for the second.
_LASTS = as_array([20.0, 500.0])
# A change in the plant is taken to shift a gap alike everywhere, so that it passes for no gain. The
# kinds add only these weights to that: a parameter's shape, a gain's, and anything smooth.
_OF_DRIFT = as_array([0.1, 0.0, 0.15])
# But far from where it was seen, a drift may have been this many times as large. Upsets mostly
# pass, so together they count for no more than the second figure in spreads.
_ELSEWHERE, _UPSETS = 1.3, 0.5
# Anything smooth is of Matérn's order 3/2, with this length in boxes. An input that does not reach
# a measurement in the model still counts for the second figure, and a measured parameter the third.
_LENGTH, _UNRELATED, _PARAMETER = 0.8, 0.1, 0.5
_LEVEL, _MISSING, _FINEST = 1e2, 1e6, 1e-3
# An innovation of this many standard deviations is a sudden change in the plant. It may be this
# many times as large elsewhere, or once all of it has come through.
_STEP, _IN_THE_END = 4.0, 3.0
_REFIT_EVERY = 4
_SAME_PLACE = 0.1
"""In coordinates."""
_NEARBY = 0.9
"""As a correlation."""


@dataclass(frozen=True)
class Places:
    """Points as the kernel sees them, one row each."""

    features: Array
    coordinates: Array
    modelled: Array
    """The model's values, in spreads from their middle."""


def _scatter(gaps: Array, noise: Array, times: Array, nearby: Mask) -> Array:
    """How much each gap has varied in time, near where the plant is now.

    While the setpoints follow a disturbance, its effect passes for theirs, and the evidence finds
    no drift. So the drift that is allowed for elsewhere is never less than this.
    """
    weights = nearby * (noise < _MISSING) * np.diff(times, prepend=times[0] - 1e-9)
    weights = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
    apart = gaps - np.vecdot(weights, gaps)[:, None]
    return as_array(np.sqrt(np.maximum(np.vecdot(weights, apart**2 - noise), 0)))


class Regression:
    """Only the measurements in ``used`` are fitted. Arrays are indexed by those first."""

    def __init__(self, problem: Problem, measured: set[str], window: float) -> None:
        self._problem, self._window, self._basis = problem, window, Basis(problem, measured)
        used = self.used = problem.uses(problem.q)
        self._shapes = self._basis.disturbances()[used]
        ys = as_array([at.y for at in problem.survey]).reshape(-1, len(used))[:, used]
        self._middle = np.nan_to_num(np.median(ys, axis=0)) if len(ys) else 0.0
        self._relevance = self._relevances()[used]
        likeliest = np.where(problem.modelled[used, None, None], _LIKELIEST, _WITHOUT_MODEL)
        self._log_prior = -np.sum(np.log(_GRID[:, [0, 2]] / likeliest) ** 2, 2) / 2 / _LOG_DOUBT**2
        self._fits, self._amplitudes = 0, np.zeros((np.count_nonzero(used), 3))

    def _relevances(self) -> Array:
        """How much each coordinate counts in the distance between two gaps of a measurement."""
        problem, inputs = self._problem, len(self._problem.inputs)
        slopes = np.zeros((len(problem.measurements), inputs))
        for at in problem.survey:
            slopes += np.nan_to_num(np.abs(at.dy_du * problem.span), posinf=0.0)
        slopes = np.where(slopes.any(axis=1, keepdims=True), slopes, 1.0)
        slopes = np.maximum(np.sqrt(slopes / slopes.max(axis=1, keepdims=True)), _UNRELATED)
        slopes /= np.linalg.norm(slopes, axis=1, keepdims=True)
        model = problem.model
        count = len(self._basis.coordinates(model.u_initial, model.p_nominal)) - 1 - inputs
        # Coordinates run from -1 to 1.
        both = np.hstack([slopes, np.full((len(slopes), count), _PARAMETER)])
        return as_array(both / 2 / _LENGTH)

    def _places(self, points: list[Prediction]) -> Places:
        basis, pairs = self._basis, [(at.point.u, at.point.p) for at in points]
        modelled = as_array([(at.y - at.gap)[self.used] for at in points]) - self._middle
        return Places(
            as_array([basis.features(*pair) for pair in pairs]),
            as_array([basis.coordinates(*pair)[1:] for pair in pairs]),
            (modelled / self._spreads).T,
        )

    def _kinds(self, a: Places, b: Places) -> tuple[Array, Array, Array]:
        """The three kinds of kernel; and the differences and distances that the last rests on."""
        apart = a.coordinates[:, None] - b.coordinates
        distance = np.sqrt(3 * np.moveaxis(apart**2 @ self._relevance.T**2, -1, 0))
        kinds = (
            a.features @ self._shapes @ b.features.T,
            a.modelled[..., None] * b.modelled[:, None],
            (1 + distance) * np.exp(-distance),
        )
        return as_array(kinds), apart, distance

    def fit(
        self, seen: Observations, points: list[Prediction], spreads: Array, calm: bool = False
    ) -> Observations:
        """``points`` has the model at each row. Gives the rows, with any sudden change noted.

        ``calm`` says that a closer watch has seen none.
        """
        self._spreads = spreads[self.used]
        # The wander of a quantity that the inputs hardly move says nothing of the others'.
        self._telling = (
            np.minimum(self._problem.region.responses / spreads, 1.0) ** self._problem.modelled
        )
        self._telling = self._telling[self.used]
        self._seen = self._places(points)
        kinds, scale = self._kinds(self._seen, self._seen)[0], self._spreads[:, None]
        known = np.isfinite(seen.variances[:, self.used].T)
        gaps = (seen.readings - as_array([at.y - at.gap for at in points]))[:, self.used].T / scale
        first = gaps[np.arange(len(gaps)), known.argmax(axis=1)]
        self._level, gaps = first, (gaps - first[:, None]) * known
        noise = np.where(known, seen.variances[:, self.used].T / scale**2 + _FINEST**2, _MISSING)
        ages = np.abs(seen.times[:, None] - seen.times) / self._window
        self._lasting = np.exp(-ages[..., None] / _LASTS).mean(axis=-1)
        self._stepped = seen.stepped[:, self.used].T / scale**2
        self._scatter = _scatter(gaps, noise, seen.times, kinds[2][:, -1] > _NEARBY)
        moved = np.ptp(self._seen.coordinates[-2:], axis=0).max() > _SAME_PLACE
        innovation = self._solve(kinds, gaps, noise) if self._fits else np.zeros(len(gaps))
        if moved and innovation.any():  # the model may just be worse than was thought
            self._weigh(kinds, gaps, noise)
            innovation = self._solve(kinds, gaps, noise)
        step = (_IN_THE_END * innovation * (not calm)) ** 2
        self._stepped[:, -1] += step
        if step.any() or not self._fits % _REFIT_EVERY or len(seen.times) < 2 * _REFIT_EVERY:
            self._weigh(kinds, gaps, noise)
            self._solve(kinds, gaps, noise)
        self._fits += 1
        stepped = seen.stepped.copy()
        stepped[-1, self.used] += step * self._spreads**2
        return seen.model_copy(update={"stepped": stepped})

    def _parts(self, kinds: Array, noise: Array) -> tuple[Array, Array]:
        """The covariance of the rows: what each amplitude multiplies, and the rest."""
        shape = 1 + np.tensordot(_OF_DRIFT, kinds, 1)
        steps = np.minimum(self._stepped[..., None], self._stepped[:, None])
        rest = _LEVEL + shape * steps + noise[..., None] * np.eye(noise.shape[1])
        return np.stack([kinds[0] + kinds[1], kinds[2], shape * self._lasting], axis=1), rest

    def _weigh(self, kinds: Array, gaps: Array, noise: Array) -> None:
        """Bordered with the gaps, a Cholesky factor's last row holds their whitened values."""
        parts, rest = self._parts(kinds, noise)
        count = gaps.shape[1]
        for k, own in enumerate(parts):
            bordered = np.full((len(_GRID), count + 1, count + 1), 1e300)
            bordered[:, :-1, :-1] = np.tensordot(_GRID**2, own, 1) + rest[k]
            bordered[:, -1, :-1] = bordered[:, :-1, -1] = gaps[k]
            root = np.linalg.cholesky(bordered)
            logs = self._log_prior[k] - np.sum(root[:, -1, :-1] ** 2, axis=1) / 2
            logs -= np.log(np.diagonal(root, axis1=1, axis2=2)[:, :-1]).sum(axis=1)
            weights = np.exp(logs - logs.max())
            self._amplitudes[k] = weights @ _GRID / weights.sum()

    def _solve(self, kinds: Array, gaps: Array, noise: Array) -> Array:
        """Gives the newest row's innovation, where only a sudden change can explain it."""
        parts, rest = self._parts(kinds, noise)
        covariance = np.einsum("mk,mkij->mij", self._amplitudes**2, parts) + rest
        self._root = np.linalg.inv(np.linalg.cholesky(covariance))
        whitened = np.matvec(self._root, gaps)
        self._alpha = np.vecmat(whitened, self._root)
        static = self._amplitudes.T[[0, 0, 1], :, None] ** 2
        changing = self._amplitudes[:, 2:] ** 2 * self._lasting[-1] + self._stepped
        self._level_weights = _LEVEL + changing
        self._weights = static + _OF_DRIFT[:, None, None] * changing
        sudden: Mask = np.abs(whitened[:, -1]) > _STEP
        return as_array(sudden * whitened[:, -1] / self._root[:, -1, -1])

    def gaps(self, at: Prediction) -> tuple[Array, Array]:
        """Every measurement's gap there, and its slopes by the inputs."""
        problem, seen, inputs = self._problem, self._seen, len(self._problem.inputs)
        kinds, apart, distance = self._kinds(self._places([at]), seen)
        pull = self._weights * self._alpha
        mean = np.vecdot(self._level_weights, self._alpha) + np.sum(kinds[:, :, 0] * pull, (0, 2))
        by_features = self._basis.with_slopes(at.point.u, at.point.p)[1]
        by_place = np.matvec(self._shapes, pull[0] @ seen.features) @ by_features
        along = (pull[2] * np.exp(-distance[:, 0])) @ apart[0]
        by_place -= 6 * (along * self._relevance**2)[:, :inputs]
        gain = np.vecdot(pull[1], seen.modelled)[:, None]
        gaps, slopes = np.zeros(len(self.used)), np.zeros(at.dy_du.shape)
        gaps[self.used] = (self._level + mean) * self._spreads
        slopes[self.used] = by_place * self._spreads[:, None] / problem.span
        slopes[self.used] += gain * at.dy_du[self.used]
        return gaps, slopes

    def covariance(self, points: list[Prediction]) -> Array:
        """For every measurement, the covariance matrix of its gaps at these points."""
        places, weights = self._places(points), self._weights[:, :, None]
        kinds, levels = self._kinds(places, self._seen)[0], self._level_weights[:, None]
        across = levels + np.sum(kinds * weights, axis=0)
        prior = levels[..., -1:] + np.sum(
            self._kinds(places, places)[0] * weights[..., -1:], axis=0
        )
        explained = across @ self._root.mT
        unseen = self._changed_since(kinds[2]) * (1 - kinds[2][..., -1] ** 2)
        own = prior - explained @ explained.mT + unseen[..., None] * np.eye(len(points))
        found = np.zeros((len(self.used), len(points), len(points)))
        found[self.used] = own * self._spreads[:, None, None] ** 2
        return found

    def _changed_since(self, likeness: Array) -> Array:
        """The variance of what the plant has done since it was last about as near to each point as
        it has ever been."""
        near = likeness > 1 - 2 * (1 - likeness.max(axis=-1, keepdims=True)) - 0.01
        # What shows in one measurement here may be acting on another there.
        drifts = np.maximum(self._amplitudes[:, 2], self._scatter)
        drift = (
            _ELSEWHERE * np.maximum(drifts, np.max(drifts * self._telling, initial=0.0))[:, None]
        )
        # On a plant that drifts as much anyway, what first seemed an upset was none.
        upsets = self._stepped[:, -1:] - self._stepped - (_IN_THE_END * self._scatter[:, None]) ** 2
        since = np.maximum(2 * drift**2 * (1 - self._lasting[-1]), np.minimum(upsets, _UPSETS**2))
        return as_array(np.where(near, since[:, None], np.inf).min(axis=-1))

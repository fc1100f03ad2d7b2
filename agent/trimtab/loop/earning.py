"""The benefit, from stretch to stretch, and its sum since the baseline was set."""

import json
import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray, as_array
from trimtab.benefit.auditor import Assessment, Auditor
from trimtab.benefit.observations import UNSTATED_NOISE, Observations
from trimtab.benefit.stretch import Stretch
from trimtab.benefit.sums import summed
from trimtab.control.base import Reading
from trimtab.loop.learning import named
from trimtab.loop.parts import Parts
from trimtab.records import Decision
from trimtab.status import Earnings

log = logging.getLogger(__name__)

# In ranges: setpoints this close to those first found have not been moved.
_UNMOVED = 1e-3
# A measured parameter that is this share from its first value may have outdated those setpoints.
_CHANGED = 0.05


class Books(Stored):
    """What a restart needs. ``signals`` names the columns of ``first`` and ``seen``, and ``terms``
    the objective and the baseline that the sums are for."""

    signals: str
    terms: str
    first: StoredArray | None = None
    seen: Observations | None = None
    since: float | None = None
    seconds: float = 0.0
    gain: float = 0.0
    error: float = 0.0
    """Summed like the gain, since the error of one stretch is much that of the next."""


class Earning:
    """``earlier`` has steady states from a journal that holds no `Books` yet."""

    def __init__(self, parts: Parts, earlier: Sequence[Decision]) -> None:
        self._parts, problem, settings = parts, parts.project.problem, parts.project.settings
        live = list(settings.live_parameters)
        self.books = self._opened(live, earlier)
        self._auditor = Auditor(
            problem, parts.project.baseline, live, parts.window, self.books.seen
        )
        supervisor, stated = parts.supervisor, settings.steady_state.min_wait
        self._stretch = Stretch(
            problem, supervisor.history, stated, supervisor.dynamic, supervisor.mismatch
        )
        self._now: Reading | None = None
        self._show(None, "It is known once the plant has been watched for a while.")

    def _opened(self, live: list[str], earlier: Sequence[Decision]) -> Books:
        project, saved = self._parts.project, self._parts.learning.saved.books
        problem = project.problem
        signals = json.dumps([problem.inputs, live, problem.measurements])
        terms = json.dumps([problem.objective, problem.sign, project.settings.baseline])
        fresh = Books(signals=signals, terms="".join(terms.split()))
        if saved is None:
            seen = self._recalled(live, earlier)
            return fresh.model_copy(update={"seen": seen, "first": seen and seen.inputs[0]})
        books = Books.model_validate_json(saved)
        if json.loads(books.signals)[0] != list(problem.inputs):
            return fresh
        kept = books if books.terms == fresh.terms else fresh
        seen = books.seen if books.signals == signals else None
        return kept.model_copy(update={"signals": signals, "first": books.first, "seen": seen})

    def _recalled(self, live: list[str], earlier: Sequence[Decision]) -> Observations | None:
        problem, seen = self._parts.project.problem, None
        noise = np.where(np.isnan(problem.noise), UNSTATED_NOISE * problem.y_scales, problem.noise)
        for decision in earlier:
            u, p, y = (
                as_array([values.get(name, np.nan) for name in names])
                for values, names in (
                    (decision.inputs, problem.inputs),
                    (decision.parameters, live),
                    (decision.measurements, problem.measurements),
                )
            )
            if np.isfinite(u.sum() + p.sum()):
                new = Observations.one(decision.time, u, p, y, noise**2)
                seen = seen.followed_by(new) if seen else new
                seen = seen.rows(seen.worth_keeping(problem.span))
        return seen

    def sample(self, now: Reading | None, elapsed: float, down: bool) -> None:
        """Time counts only while the readings can be believed, or the unit is known to be down."""
        scene = self._parts.supervisor.scene
        if now is None or scene is None or down:
            self.close()
            self._count(elapsed * down, 0.0, 0.0, now.time if now else None)
            cause = "The unit is down." if down else "The plant cannot be judged from its data now."
            self._show(None, cause)
            return
        if self.books.first is None:
            self.books = self.books.model_copy(update={"first": now.inputs})
        if self._stretch.ends_before(scene):
            self.close()
        self._stretch.add(scene, elapsed)
        self._now = now

    def close(self) -> None:
        """Assesses the samples so far."""
        parts, now, first = self._parts, self._now, self.books.first
        if not self._stretch or now is None or first is None:
            return
        seconds, auditor = self._stretch.seconds, self._auditor
        now, mismatch = now.without(parts.actuator.switches), parts.supervisor.mismatch
        calm = bool(mismatch and mismatch.ready and not mismatch.stepped_lately)
        try:
            auditor.observe(self._stretch.close(auditor.measured), parts.supervisor.spreads, calm)
            self.books = self.books.model_copy(update={"seen": auditor.seen})
            found = auditor.assess(first, (now.lower, now.upper), now.measurements)
        except Exception as error:  # no fault in the bookkeeping may stop the agent
            log.debug("the benefit could not be assessed", exc_info=True)
            self._show(None, f"It cannot be worked out: {error}.")
            return
        if self._idle(now.inputs, first):
            found = replace(found, gain=0.0, error=0.0, baseline=now.inputs)
        self._count(seconds, found.gain, found.error, now.time)
        self._show(found)

    def _idle(self, inputs: Array, first: Array) -> bool:
        """Advice that nobody has taken has earned nothing, whatever the baseline says."""
        parts = self._parts
        unmoved = np.all(np.abs(inputs - first) < _UNMOVED * parts.project.problem.span)
        return bool(unmoved) and (parts.only_watches or not parts.closed_loop)

    def _count(self, seconds: float, gain: float, error: float, until: float | None) -> None:
        books = self.books
        if seconds and (until is not None or books.since is not None):
            sums = {
                "since": (until or 0.0) - seconds if books.since is None else books.since,
                "seconds": books.seconds + seconds,
                "gain": books.gain + gain * seconds,
                "error": books.error + error * seconds,
            }
            self.books = books.model_copy(update=sums)

    def _show(self, found: Assessment | None, unknown: str = "") -> None:
        self.latest, self.earnings = found, self._earnings(found, unknown)

    def _earnings(self, found: Assessment | None, unknown: str) -> Earnings:
        project, books = self._parts.project, self.books
        sums = summed(books.since, books.seconds, books.gain, books.error, project.objective_unit)
        if found is None:
            return sums.model_copy(update={"caveats": (unknown,)})
        present = {
            "now": found.gain,
            "now_error": found.error,
            "objective": project.problem.sign * found.cost,
            "baseline_objective": project.problem.sign * (found.cost + found.gain),
            "baseline": named(project.problem.inputs, found.baseline),
            "caveats": self._caveats(found),
        }
        return sums.model_copy(update=present)

    def _caveats(self, found: Assessment) -> tuple[str, ...]:
        parts, seen, caveats = self._parts, self.books.seen, []
        settings = parts.project.settings
        if seen and found.gain and not settings.baseline:
            then, now = seen.parameters[[0, -1]]
            changed = np.flatnonzero(np.abs(now - then) > _CHANGED * np.abs(then))
            caveats += [
                f"This is against the setpoints first found, although "
                f"{list(settings.live_parameters)[k]} has gone from {then[k]:.4g} to {now[k]:.4g} "
                "since. If operators would have followed it, give a baseline in the agent file."
                for k in changed[:1]
            ]
        if found.gain > 0 and parts.supervisor.limits.broken.any():
            caveats.append("A limit was broken just now, which may flatter this figure.")
        if self._auditor.rests_on_model:
            caveats.append("The objective is not all measured, so this rests on the model.")
        if found.gain and (parts.only_watches or not parts.closed_loop):
            caveats.append("Every change of the setpoints counts, whoever thought of it.")
        return tuple(caveats)

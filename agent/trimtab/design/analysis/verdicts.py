"""For each method, in plain words: will it work on this plant, why, and what to do."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from trimtab.design.analysis.adequacy import modified_model
from trimtab.design.analysis.dry_run import (
    DryRun,
    cost_noise,
    dry_run,
    local_optimum_loss,
    noise_loss,
)
from trimtab.design.analysis.summary import solved
from trimtab.errors import SolveError
from trimtab.methods.base import MethodOptions, OptionError
from trimtab.methods.modifier_adaptation import FilteredModifiers
from trimtab.methods.parts.iteration import Iteration
from trimtab.methods.registry import METHODS, method_type
from trimtab.methods.two_step import TwoStepOptions
from trimtab.model.problem import Problem

# As shares of what there is to gain: a method works if it loses no more than the first, and fails
# if it loses more than the second. Noise above the third slows `auto` down.
_GOOD, _USELESS, _NOISY = 0.05, 0.5, 0.25
_SLIGHT_GAP, _LEAST_GAIN = 1e-3, 0.02
_AGAINST_NOISE = "Use auto, or a longer window and lower gains."

Answer = Literal["works", "partly", "fails", "likely", "unknown"]


@dataclass(frozen=True)
class Verdict:
    """``loss`` is what the method goes on losing once it has arrived, in the objective's units."""

    verdict: Answer
    why: str
    advice: str = ""
    loss: float | None = None


class Judge:
    """Without a ``plant`` the model stands in for it, which is the best case.

    ``analysis`` is what `summary.analyze` gave for the same two.
    """

    def __init__(
        self, problem: Problem, plant: Problem | None, analysis: Mapping[str, Any], unit: str = ""
    ) -> None:
        self._problem, self._analysis, self._unit = problem, analysis, unit
        self._known, truth = plant is not None, plant or problem
        self._best, self._feasible = solved(truth)
        self._modified = modified_model(problem, self._best)
        start, spread = problem.model.u_initial, float(truth.scales[0])
        gap = self._trap = 0.0
        with suppress(SolveError):
            gap = float(truth.predict(start, truth.model.p_nominal).q[0] - self._best.at.q[0])
            self._trap = local_optimum_loss(self._best, problem.max_move)
        self.basis = "start" if gap > _SLIGHT_GAP * spread else "spread"
        self.gain = gap if self.basis == "start" else spread
        """What losses are compared with, as in a rehearsal."""

    def verdicts(self, own: MethodOptions, fit: Sequence[str] = ()) -> dict[str, dict[str, Any]]:
        """The file's ``own`` method has its options, and the others their defaults."""
        fitting: dict[str, Any] = {"parameters": tuple(fit or getattr(own, "parameters", ()))}
        fitting |= {"weights": getattr(own, "weights", {})}
        found = {}
        for name in (name for name in METHODS if name != "none"):
            options = own if own.name == name else method_type(name).options_type(name=name)
            options = options.model_copy(update=fitting if name == "two_step" else {})
            found[name] = asdict(self.verdict(options))
        return found

    def _amount(self, value: float) -> str:
        return f"{float(f'{value:.3g}'):g} {self._unit}".rstrip()

    def _loses(self, loss: float) -> str:
        share = loss / self.gain
        whole = "the gain" if self.basis == "start" else "the objective's spread"
        if share < 0.005:
            return f"under 0.5% of {whole}"
        return f"{self._amount(loss)}, {share:.0%} of {whole}"

    def verdict(self, options: MethodOptions) -> Verdict:
        if not self._feasible:
            why = f"No inputs meet all the limits on the {'plant' if self._known else 'model'}."
            return Verdict("fails", why, "Ease a limit, or widen the inputs' bounds.")
        if options.name == "auto":
            return self._auto()
        if isinstance(options, TwoStepOptions) and not (options.parameters and self._known):
            why = "It works only if some values of the parameters make the model right."
            wanted = ["--plant"] * (not self._known) + ["--fit NAME"] * (not options.parameters)
            return Verdict("unknown", why, f"Give {' and '.join(wanted)} to test that.")
        try:
            method = method_type(options.name)(self._problem, options)
            assert isinstance(method, Iteration)
            if not (self._known or method.probe_every):
                return self._limits_alone()
            found = self._classical(method, dry_run(method, self._best))
        except OptionError as error:
            if error.path != ("name",):
                raise
            return Verdict("fails", f"It cannot be used: {error}.", "Use auto.")
        except SolveError as error:
            why = f"On its way there is a place where nothing can be solved: {error}."
            return Verdict("fails", why, "Narrow the inputs' bounds, or use auto.")
        return found if self._known else _best_case(found)

    def _auto(self) -> Verdict:
        noise, why = cost_noise(self._best), "It learns the plant's slopes and curvature as it goes"
        if self._trap > _GOOD * self.gain:
            why = f"A local optimum on the way from the start loses {self._loses(self._trap)}."
            return Verdict("partly", why, "It may stay there: start nearer the best one.")
        if noise > _NOISY * self.gain and self._best.free.size:
            why += f", but slowly: one sample's noise is {self._loses(noise)}."
            return Verdict("partly", why, "Use a long window, and rehearse it for many cycles.")
        why += ", keeps a margin to the limits, and" if self._problem.limits else ", and"
        return Verdict(
            "works" if self._known else "likely",
            f"{why} stops probing once that no longer pays.",
            "Use it, unless you need a published method.",
        )

    def _limits_alone(self) -> Verdict:
        """Constraint adaptation, with no plant to try it on."""
        if not (free := self._best.free.shape[1]):
            why = "On the model the active limits fix every input, and it corrects just those."
            return Verdict("likely", why, "Check that the same limits bind on the plant.")
        why = (
            f"It corrects only limits, and they leave {free} of {self._best.size} directions to "
            "the model. What that loses depends on how wrong the model is."
        )
        return Verdict("unknown", why, 'See "cost along" below, or give --plant.')

    def _classical(self, method: Iteration[Any], run: DryRun) -> Verdict:
        name, loss, noise = method.options.name, run.loss, 0.0
        if method.probe_every:
            gain = method.gains()[2] if isinstance(method, FilteredModifiers) else 1.0
            noise = noise_loss(method, gain * method.input_gain, self._modified, self._best)
            loss += noise
        if failure := self._failure(method, run):
            return failure
        if noise > _USELESS * self.gain:
            # The bounds and max_move then limit the swings, so the linear figure means nothing.
            why = "Noise swamps its gradients, so the setpoints wander far from the optimum."
            return Verdict("fails", why, _AGAINST_NOISE)
        share = loss / self.gain
        answer: Answer = "works" if share <= _GOOD else "partly" if share <= _USELESS else "fails"
        if run.travelling:
            why = f"After {run.cycles} steady states it is still on its way."
            return Verdict("partly", why, "Raise max_move, or start nearer the optimum.")
        if method.probe_every:
            why, advice = self._probing(method, run, noise, answer == "works")
        elif answer == "works":
            why, advice = f"It rests near the optimum, and loses {self._loses(loss)}.", ""
        else:
            cause = "It corrects only limits, and the model's slopes are wrong"
            if name == "two_step":
                cause = "The parameters that fit best do not give the plant's optimum"
            why = f"{cause}. Where it rests, it loses {self._loses(loss)}."
            advice = "Use auto, or improve the model."
        if answer == "works" and (self._best.rows & ~self._problem.equality).any():
            crossing = "its probes and noise take" if run.probes_cross else "noise takes"
            advice = f"Give the limits a backoff: it keeps no margin, so {crossing} it over them."
        return Verdict(answer, " ".join(filter(None, (why, run.alarm))), advice, loss)

    def _failure(self, method: Iteration[Any], run: DryRun) -> Verdict | None:
        adequate = self._analysis["adequacy"]["modifier_adaptation"]["adequate"]
        if method.probe_every and not adequate:
            why = (
                "The model is flat or curves the wrong way at the optimum, so it cannot rest there."
            )
            return Verdict("fails", why, "Use auto, which learns curvature.")
        stability = self._stability(method) or {"spectral_radius": 0.0, "largest_gain": 2.0}
        # A radius of one is also that of a gain of zero, which adapts nothing and harms nothing.
        unstable = stability["spectral_radius"] > (1 - 1e-6 if run.halted else 1 + 1e-6)
        if unstable and stability["largest_gain"] > _LEAST_GAIN:
            why = "Its steps overshoot, because the model is too wrong for gains this high."
            key = "input_gain" if method.input_gain < 1 else "its gains"
            return Verdict("fails", why, f"Set {key} well below {stability['largest_gain']:.2g}.")
        if run.halted:
            why = f"{run.halted.partition(';')[0].rstrip('.')}, so it stops with an alarm."
            shorter = ", or try a shorter probe_step" * bool(method.probe_every)
            return Verdict("fails", why, f"Use auto{shorter}.")
        if unstable:
            return Verdict("fails", "No useful gain makes it settle at the optimum.", "Use auto.")
        if run.beyond and not run.travelling:
            why = f"It ends up beyond {', '.join(run.beyond)}, and stays there."
            rows = [1 + k for k, x in enumerate(self._problem.limits) if x.name in run.beyond]
            unseen = any(map(self._problem.unmeasured, rows))
            return Verdict(
                "fails", why, "Measure what that limit needs." if unseen else "Use auto."
            )
        return None

    def _stability(self, method: Iteration[Any]) -> Mapping[str, Any] | None:
        """The linearized iteration that is this method's. The dual methods have none."""
        key = method.options.name
        if method.probe_every:
            key = "input_filter" if method.input_gain < 1 else "modifier_adaptation"
        found: Mapping[str, Any] | None = self._analysis.get("stability", {}).get(key)
        return None if method.from_past_points else found

    def _probing(
        self, method: Iteration[Any], run: DryRun, noise: float, good: bool
    ) -> tuple[str, str]:
        loses = f"That loses {self._loses(run.loss + noise)}."
        if not good and self._trap > run.loss / 2 > noise:
            return f"It stops at a local optimum. {loses}", "Start nearer the best one."
        if noise > run.loss:
            why = "It finds the optimum, but noise in its gradients keeps pushing it away."
            advice = _AGAINST_NOISE
        else:
            moving = "moving to keep its gradients" if method.from_past_points else "probing"
            why = f"It comes near the optimum, but never stops {moving}."
            advice = "Use auto, or a shorter probe_step."
        return f"{why} {loses}", "" if good else advice


def _best_case(found: Verdict) -> Verdict:
    """A good result on the model says little of the plant, but a poor one does."""
    why = found.why[0].lower() + found.why[1:]
    if found.verdict != "works":
        return replace(found, why=f"Even with a perfect model, {why}")
    why = f"With a perfect model, {why} Whether its gains are stable depends on the plant."
    return Verdict("unknown", why, "Give --plant to test that.", found.loss)

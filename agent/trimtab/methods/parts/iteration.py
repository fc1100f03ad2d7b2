"""The cycle that all the classical methods share: probe, adapt, optimize, watch for trouble."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Generic

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray, as_array
from trimtab.methods.base import (
    Kind,
    Method,
    Observation,
    OptionError,
    Options,
    Proposal,
    Quantities,
    Situation,
)
from trimtab.methods.parts import gradients
from trimtab.methods.parts.excitation import MOST_INPUTS, Bound, best_excited
from trimtab.methods.parts.gradients import Visit
from trimtab.methods.parts.modifiers import Modified, Modifiers, filtered
from trimtab.methods.parts.monitor import ITERATIONS, Iterate, trouble
from trimtab.model.nlp import violations
from trimtab.model.optimum import Optimum, optimize
from trimtab.model.problem import Prediction, Problem

_NO_MOVE = 1e-7
_OVER = 0.01


class Progress(Stored):
    modifiers: Modifiers
    visits: tuple[Visit, ...] = ()
    """The base point and its probes so far; or, with a full set, the latest points."""
    aim: StoredArray | None = None
    """The last proposal."""
    iterations: int = 0
    iterates: tuple[Iterate, ...] = ()
    halted: str | None = None
    shadow_prices: StoredArray | None = None


@dataclass(frozen=True)
class Evidence:
    """What one iteration learns from. ``visits`` start at the point to adapt at."""

    seen: Observation
    visits: Sequence[Visit]

    @property
    def has_gradient(self) -> bool:
        return len(self.visits) > 1


class Iteration(Method[Options, Progress], Generic[Options]):
    """A method sets the attributes below, and says in `adapt` how it corrects the model."""

    state_type = Progress
    probe_every = 0
    """Gradients are taken at every n-th iteration; never at 0."""
    probe_step: float | None = None
    from_past_points = False
    input_gain = 1.0
    summary = "Optimized the corrected model."

    def __init__(self, problem: Problem, options: Options) -> None:
        super().__init__(problem, options)
        if not problem.modelled.all():
            raise OptionError(
                f"{options.name} needs a model of every measurement; auto does not", ("name",)
            )
        # Each point is needed at several cycles.
        self._observe = lru_cache(maxsize=len(problem.inputs) + 2)(
            lambda u, p, y: problem.observe(np.frombuffer(u), np.frombuffer(p), np.frombuffer(y))
        )
        self.configure()
        if self.from_past_points and len(problem.inputs) > MOST_INPUTS:
            cause = f"gradients from past points take at most {MOST_INPUTS} inputs"
            raise OptionError(f"{cause}, and there are {len(problem.inputs)}", ("name",))

    def configure(self) -> None:
        """Reads the options."""

    @abstractmethod
    def adapt(self, old: Modifiers, evidence: Evidence) -> tuple[Modifiers, str | None]:
        """The new modifiers, and a warning if there is one."""

    def excitation(self, state: Progress, plant: Prediction, seen: Observation) -> Bound:
        """What the next point must meet, for a method that takes gradients from past points."""
        raise NotImplementedError

    def start(self) -> Progress:
        return Progress(modifiers=Modifiers.none(self.problem))

    def model(self, state: Progress, u: Array, p: Array) -> Quantities:
        return Modified(self.problem, state.modifiers, p)

    def react(self, state: Progress, situation: Situation) -> tuple[Progress, Proposal]:
        state = state.model_copy(update={"visits": (), "iterates": (), "halted": None})
        return self._optimize(state, situation, None, "Optimized again at once, without waiting.")

    def step(self, state: Progress, observation: Observation) -> tuple[Progress, Proposal]:
        problem, seen = self.problem, observation
        if state.halted and state.aim is not None:
            if self._apart(seen.inputs, state.aim) < 1e-3:
                return state, Proposal(seen.inputs, "holding", state.halted, alarm=state.halted)
            state = self.start()
        visits = self._visits(state, seen)
        plant = self.observed(visits[-1])
        size, free = len(problem.inputs), np.count_nonzero(seen.lower < seen.upper)
        # With an input that does not obey, past points cannot span the box, so it probes.
        from_past_points = self.from_past_points and free == size
        if self.probe_every and state.iterations % self.probe_every == 0 and len(visits) <= free:
            return self._probe(state.model_copy(update={"visits": visits}), plant, seen)
        # Probes describe their base point; past points, the newest of them.
        newest_first = from_past_points and len(state.visits) > size
        evidence = Evidence(seen, visits[::-1] if newest_first else visits)
        modifiers, warning = self.adapt(state.modifiers, evidence)
        changes = {
            "modifiers": modifiers,
            "visits": visits if from_past_points else (),
            "iterations": state.iterations + 1,
            "iterates": self._iterates(state, evidence),
        }
        state = state.model_copy(update=changes)
        if halted := trouble(state.iterates):
            state = state.model_copy(update={"halted": halted, "aim": seen.inputs})
            return state, Proposal(seen.inputs, "holding", halted, alarm=halted)
        bound = self.excitation(state, plant, seen) if from_past_points else None
        state, proposal = self._optimize(state, seen, plant, self.summary, bound)
        return state, replace(proposal, alarm=proposal.alarm or warning)

    def _apart(self, a: Array, b: Array) -> float:
        return float(np.abs((a - b) / self.problem.span).max())

    def _visits(self, state: Progress, seen: Observation) -> tuple[Visit, ...]:
        """The points in hand, with this one. Or it alone, if the plant has changed or is not where
        it was sent: the difference would pass for a gradient."""
        visit = Visit(u=seen.inputs, p=seen.parameters, y=seen.measurements)
        if not state.visits or state.aim is None or seen.disturbed:
            return (visit,)
        sent = self._apart(state.aim, state.visits[-1].u)
        if self._apart(seen.inputs, state.aim) > sent / 2 + 1e-12:
            return (visit,)
        return (*state.visits, visit)[-1 - len(seen.inputs) :]

    def _iterates(self, state: Progress, evidence: Evidence) -> tuple[Iterate, ...]:
        if self.from_past_points:
            return ()  # these go to and fro on purpose
        problem, visit = self.problem, evidence.visits[0]
        plant = self.observed(visit)
        noise = np.nan_to_num(gradients.noise_intervals(plant, evidence.seen.errors))[1:] / 2
        missed = (violations(plant.q[1:], problem.equality) - noise) / problem.scales[1:]
        iterate = Iterate(
            z=(visit.u - problem.lower) / problem.span, violation=missed[missed > _OVER].sum()
        )
        return (*state.iterates, iterate)[-ITERATIONS:]

    def observed(self, visit: Visit, modifiers: Modifiers | None = None) -> Prediction:
        p = modifiers.parameters(self.problem, visit.p) if modifiers else visit.p
        return self._observe(visit.u.tobytes(), p.tobytes(), visit.y.tobytes())

    def quantity_gaps(self, visits: Sequence[Visit]) -> Array:
        """For each visit, the plant's cost and limits minus the model's."""
        plants = map(self.observed, visits)
        return as_array(
            [plant.q - self.problem.at(plant.point, 0 * plant.gap).q for plant in plants]
        )

    @cached_property
    def curvatures(self) -> Array:
        return gradients.curvatures(self.problem)

    def step_length(self, plant: Prediction, seen: Observation) -> float:
        if self.probe_step:
            return self.probe_step
        scales = self.problem.scales
        interval = np.max(gradients.noise_intervals(plant, seen.errors) / scales)
        return gradients.best_step(float(interval), float(np.max(self.curvatures / scales)))

    def _probe(
        self, state: Progress, plant: Prediction, seen: Observation
    ) -> tuple[Progress, Proposal]:
        problem, base, free = self.problem, state.visits[0], np.flatnonzero(seen.lower < seen.upper)
        count = len(state.visits)
        index = int(free[count - 1])
        # The direction is judged on the model as the base point corrects it.
        gap = plant.gap if count == 1 else self.observed(base).gap
        level = {
            "anchor": base.u,
            "output_bias": gap,
            "bias": 0 * state.modifiers.bias,
            "fitted": {},
        }
        local = Modified(problem, state.modifiers.model_copy(update=level), seen.parameters, plant)
        probe = gradients.next_probe(
            problem, local, base.u, index, self.step_length(plant, seen), seen
        )
        name = problem.inputs[index]
        reason = f"Probing {name} for the plant's gradient ({count} of {len(free)})."
        q = local(probe)[0]
        gain, predicted = float(plant.q[0] - q[0]), local.prediction(probe).y
        proposal = Proposal(
            probe, "exploring", reason, gain, predicted=predicted, predicted_limits=q[1:]
        )
        return state.model_copy(update={"aim": probe}), proposal

    def _optimize(
        self,
        state: Progress,
        now: Situation,
        plant: Prediction | None,
        reason: str,
        bound: Bound | None = None,
    ) -> tuple[Progress, Proposal]:
        problem, here = self.problem, now.inputs
        modified = Modified(problem, state.modifiers, now.parameters, plant)
        before = modified(here)[0]
        reach = now.reach(problem.max_move)
        gain = self.input_gain if plant else 1.0
        best = self._excited(state, modified, bound, reach) if bound else None
        if best:
            u = best.u
        else:
            if bound:
                reason = (
                    "No point keeps the gradient accurate: it will probe afresh after this step."
                )
                state = state.model_copy(update={"visits": ()})
            # The box is widened so that the filtered step can use all of max_move.
            best = optimize(problem, modified, here, *now.reach(problem.max_move / gain))
            u = np.clip(filtered(here, best.u, gain), *reach)
        broken = violations(before[1:], problem.equality) > _OVER * problem.scales[1:]
        kind: Kind = "recovering" if broken.any() else "improving"
        after, alarm = best.q[: len(before)] if gain == 1 else modified(u)[0], None
        if not best.feasible:
            missed = violations(best.q[1:], problem.equality) > 1e-6 * problem.scales[1:]
            names = ", ".join(
                x.name for x, miss in zip(problem.limits, missed, strict=True) if miss
            )
            kind, reason = (
                "recovering",
                f"The modified problem is infeasible within reach: "
                f"going for the least violation of {names}.",
            )
        if self._apart(u, here) < _NO_MOVE:
            u, kind, alarm = here, "holding", None if best.feasible else reason
        # The measurements are predicted with the present gap, whichever way the method corrects.
        expected = modified.prediction(u)
        if plant:
            expected = problem.predict(u, now.parameters, plant.gap, expected)
        proposal = Proposal(
            u,
            kind,
            reason,
            float(before[0] - after[0]),
            None,
            best.prices(problem),
            expected.y,
            after[1:],
            alarm,
        )
        prices = best.shadow_prices[: len(problem.limits)]
        return state.model_copy(update={"aim": u, "shadow_prices": prices}), proposal

    def _excited(
        self, state: Progress, modified: Modified, bound: Bound, reach: tuple[Array, Array]
    ) -> Optimum | None:
        problem, here = self.problem, state.visits[-1].u
        past = (as_array([visit.u for visit in state.visits[1:]]) - problem.lower) / problem.span
        gain = self.input_gain

        def unfiltered(u: Array) -> tuple[Array, Array]:
            """The bound is on the filtered point, and the cost and limits on the one aimed at."""
            q, slope = modified(here + (u - here) / gain)
            return q, slope / gain

        lower, upper = (filtered(here, edge, gain) for edge in (problem.lower, problem.upper))
        box = np.clip(lower, *reach), np.clip(upper, *reach)
        return best_excited(problem, unfiltered, bound, past, box)

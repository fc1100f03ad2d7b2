"""`auto`: modifier adaptation whose corrections are learned from every steady state so far.

Each cycle:
1. `learning` adds the observation to the `memory`, unless it is a surprise that must first repeat.
   If that is one of the `falls`, the plant goes back to where it came from.
2. `gaps` fits each measurement's gap to the model, with its uncertainty, under the `prior`.
   `refit` offers a rival account, by the model's parameters, which is used while it predicts best.
3. `outlook` carries both through to the cost and the limits, with what is untried and the cliffs.
4. `planning` recovers a broken limit, or takes the best safe move that `search` finds, or a detour
   that `probing` thinks worth its cost, or holds.
"""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Array, Stored, StoredArray
from trimtab.errors import SolveError
from trimtab.estimate import cliffs
from trimtab.estimate.explored import Cliff
from trimtab.methods.auto.gaps import SteadyAccount
from trimtab.methods.auto.knowledge import Knowledge
from trimtab.methods.auto.learning import Learner
from trimtab.methods.auto.outlook import Outlook, uncorrected
from trimtab.methods.auto.planning import Plan, broken_limits, plan
from trimtab.methods.auto.search import BLIND_REACH, Search
from trimtab.methods.base import Method, MethodOptions, Observation, Proposal, Quantities, Situation
from trimtab.model.optimum import Tracker
from trimtab.model.problem import Problem

# A probe must pay for itself within this many cycles. That halves for every few cycles an input
# in which nothing changes, so that the plant comes to rest.
_HORIZON, _HALF_LIFE = 25, 7
# A cycle that is sure of gaining this share of the cost's spread does not count as one of those.
_PROGRESS = 0.003
# A drifting plant is never calmer than this, so it is explored for as long as it drifts.
_CALM_IN_DRIFT = 10
# At rest, with no news, the searches are repeated only this often.
_REVIEW = 5
# A move of less than this share of the box cannot tell two explanations of the gaps apart.
_A_TEST = 0.02


class Rest(Stored):
    """A decision to hold: when it was taken, in what situation, and what was expected then."""

    cycle: int
    situation: StoredArray
    q: StoredArray
    prices: StoredArray
    undecided: bool = False


class AutoState(Stored):
    """``calm`` counts the cycles since the plant or its optimum last changed."""

    knowledge: Knowledge | None = None
    cycle: int = 0
    calm: int = 0
    rest: Rest | None = None


class Auto(Method[MethodOptions, AutoState]):
    options_type = MethodOptions
    state_type = AutoState
    weighs_its_slopes = True

    def __init__(self, problem: Problem, options: MethodOptions) -> None:
        super().__init__(problem, options)
        self._learner = Learner(problem)

    def start(self) -> AutoState:
        return AutoState()

    def step(self, state: AutoState, observation: Observation) -> tuple[AutoState, Proposal]:
        try:
            lesson = self._learner.learn(state.knowledge, observation)
        except SolveError:
            return state, self._retreat(observation)
        known = _told(lesson.knowledge, observation)
        calm = 0 if lesson.changed else state.calm + 1
        if any(known.calibration.drift):
            calm = min(calm, _CALM_IN_DRIFT)
        state = AutoState(knowledge=known, cycle=state.cycle + 1, calm=calm, rest=state.rest)
        if known.fall:
            return state, self._climb_back(known.fall, observation, lesson.news)
        search = self._search(known, observation)
        if known.suspect:
            prices = state.rest.prices if state.rest else np.zeros(len(self.problem.limits))
            reason = "Measuring again to be sure."
            chosen = Plan(search.outlook.here, "holding", reason, prices, undecided=True)
        elif state.rest and _stands(state.rest, state.cycle, search, observation):
            chosen = Plan(search.outlook.here, "holding", "Nothing has changed.", state.rest.prices)
            chosen = replace(chosen, undecided=state.rest.undecided)
        else:
            search, chosen = self._choose(state, known, search, observation)
            gain, doubt = search.outlook.gain(chosen.forecast)
            calm = max(calm - (gain > max(doubt, _PROGRESS)), 0)
            rest = _rest(chosen, state.cycle, observation)
            state = state.model_copy(update={"rest": rest, "calm": calm})
        chosen = replace(chosen, reason=f"{lesson.news} {chosen.reason}".strip())
        return state, self._propose(chosen, search.outlook, observation)

    def _choose(
        self, state: AutoState, known: Knowledge, search: Search, now: Situation
    ) -> tuple[Search, Plan]:
        horizon = _HORIZON * 0.5 ** (state.calm / (_HALF_LIFE * max(len(self.problem.inputs), 2)))
        horizon = horizon if horizon > 1 else 0

        def planned(within: Search) -> tuple[Plan, bool]:
            noise = known.memory.variances[-1] + within.outlook.gaps.extra_noise
            found = plan(within, self._bounds(within, now), noise, horizon, state.cycle)
            return found, np.abs(found.forecast.place - within.outlook.here.place).max() > _A_TEST

        chosen, far = planned(search)
        on_trial = known.refit and known.refit.on_trial
        if far or chosen.kind == "recovering" or not (horizon and on_trial):
            return search, chosen
        # A wrong structure can fit a few points well and then stop at a false optimum.
        plain = self._search(known.but(refit=None), now)
        test, far = planned(plain)
        if not far or test.kind == "recovering":
            return search, chosen
        reason = "Putting the refitted model to the test before resting on it."
        return plain, replace(test, kind="exploring", reason=reason)

    def react(self, state: AutoState, situation: Situation) -> tuple[AutoState, Proposal]:
        if state.knowledge is None:
            reason = "Waiting for a first steady state, to see how far the model can be trusted."
            return state, Proposal(situation.inputs, "holding", reason)
        if state.knowledge.fall:
            return state, self._climb_back(state.knowledge.fall, situation)
        try:
            search = self._search(_told(state.knowledge, situation), situation)
        except SolveError:
            return state, self._retreat(situation)
        chosen = plan(
            search, self._bounds(search, situation), search.outlook.gaps.extra_noise, 0, state.cycle
        )
        # A tenth of the box away, the optimum is in new country, which may be worth exploring.
        far = np.abs(chosen.forecast.place - search.outlook.here.place).max() > 0.1
        state = state.model_copy(update={"rest": None, "calm": 0 if far else state.calm})
        return state, self._propose(chosen, search.outlook, situation)

    def model(self, state: AutoState, u: Array, p: Array) -> Quantities:
        if state.knowledge is None:
            return Tracker(self.problem, p)
        return self._learner.outlook(state.knowledge, u, p).quantities()

    def _search(self, known: Knowledge, now: Situation) -> Search:
        problem, max_move = self.problem, self.problem.max_move
        if problem.measurements and not problem.modelled.any():
            max_move = np.minimum(max_move, BLIND_REACH * problem.span)
        lower, upper = (self.problem.place(bound) for bound in now.reach(max_move))
        return Search(self._learner.outlook(known, now.inputs, now.parameters), lower, upper)

    def _bounds(self, search: Search, now: Situation) -> Search:
        return Search(search.outlook, self.problem.place(now.lower), self.problem.place(now.upper))

    def _propose(self, chosen: Plan, outlook: Outlook[SteadyAccount], now: Situation) -> Proposal:
        proposal = outlook.propose(chosen.forecast, chosen.kind, chosen.reason, chosen.prices, now)
        return replace(proposal, alarm=chosen.alarm, undecided=chosen.undecided)

    def _climb_back(self, fall: Cliff, now: Situation, news: str = "") -> Proposal:
        """The model has just failed here, so it is no guide to the way back."""
        inputs = np.clip(self.problem.inputs_at(fall.safe), *now.reach(self.problem.max_move))
        reason = f"{news} Going back to where the plant last ran well.".strip()
        return Proposal(inputs, "recovering", reason, alarm=cliffs.fell(self.problem, fall))

    def _retreat(self, now: Situation) -> Proposal:
        """The model fails here, so head for the nearest place where it works and limits hold."""
        problem, here = self.problem, self.problem.place(now.inputs)
        surveyed = [x for x in problem.survey if np.isfinite(x.y).all()]
        surveyed.sort(
            key=lambda x: (
                bool(np.any(x.q[1:][~problem.equality] > 0)),
                float(np.linalg.norm(self.problem.place(x.point.u) - here)),
            )
        )
        if not surveyed:
            raise SolveError("the model is undefined all over the input box")
        target = surveyed[0].point.u
        uncorrected(
            problem, self.problem.place(target), now.parameters
        )  # else a parameter is at fault
        reason = "The model has no solution here: moving towards a point where it has one."
        inputs = np.clip(target, *now.reach(problem.max_move))
        return Proposal(inputs, "recovering", reason, alarm=reason)


def _told(known: Knowledge, now: Situation) -> Knowledge:
    return known.but(cliffs=cliffs.remembered(known.cliffs, now.cliffs))


def _signature(now: Situation) -> Array:
    return np.concatenate([now.inputs, now.parameters, now.lower, now.upper])


def _rest(chosen: Plan, cycle: int, now: Situation) -> Rest | None:
    if chosen.kind != "holding" or chosen.alarm:
        return None
    return Rest(
        cycle=cycle,
        situation=_signature(now),
        q=chosen.forecast.q,
        prices=chosen.prices,
        undecided=chosen.undecided,
    )


def _stands(rest: Rest, cycle: int, search: Search, now: Situation) -> bool:
    """Whether the last decision to hold needs no review."""
    here = search.outlook.here
    return bool(
        cycle - rest.cycle < min(_REVIEW, cycle // 10)
        and np.array_equal(rest.situation, _signature(now))
        and np.all(np.abs(here.q - rest.q) <= here.sigma + 1e-6)
        and not broken_limits(search).any()
    )

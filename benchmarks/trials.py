"""One optimizer on one plant's steady states, with the same noise whichever optimizer it is."""

import warnings
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from trimtab.arrays import as_array
from trimtab.errors import SolveError
from trimtab.loop.solving import Request, solve
from trimtab.methods.base import Observation
from trimtab.model.nlp import violations
from trimtab_sim.truth import OVER, Truth


@dataclass(frozen=True)
class Figures:
    """In ``summed`` and ``final``, a point over a limit counts as no better than the start.

    ``gains`` and ``prices`` have, for each that was stated, its error in standard deviations.
    """

    losses: np.ndarray
    over: np.ndarray
    worst: float
    gains: list
    prices: list

    @property
    def charged(self):
        return np.where(self.over, np.maximum(self.losses, 1), self.losses)

    @property
    def summed(self):
        return self.charged.sum()

    @property
    def final(self):
        return self.charged[-5:].mean()


class OutOfCyclesError(Exception):
    pass


class Trial:
    def __init__(self, project, plant, seed, cycles, truth=None):
        self.project, self.problem, self.cycles, self.seed = project, project.problem, cycles, seed
        self.truth = truth or Truth(project, plant)
        self.start = as_array([entry.start for entry in plant.inputs.values()])
        self._noise = as_array([plant.sensors[name].noise for name in self.problem.measurements])
        self._random, self.path, self.proposals = np.random.default_rng(seed), [], []

    def true(self, u):
        return self.truth.problem.predict(u, self.truth.problem.model.p_nominal)

    def measure(self, u):
        if len(self.path) == self.cycles:
            raise OutOfCyclesError
        self.path.append(u)
        return self.true(u).y + self._noise * self._random.standard_normal(len(self._noise))

    def quantities(self, place):
        """The measured cost and limits, in their spreads, for an optimizer that has no model."""
        problem, u = self.problem, self.problem.inputs_at(np.clip(place, 0, 1))
        return problem.observe(u, problem.model.p_nominal, self.measure(u)).q / problem.scales

    def run(self, peer=None):
        self.drive(PEERS[peer] if peer else None)
        return self._figures()

    def drive(self, search=None):
        """Runs ``search``, or else the project's method, and stays where it ends."""
        with suppress(OutOfCyclesError), warnings.catch_warnings(), redirect_stdout(None):
            warnings.simplefilter("ignore")
            rest = (search or _method)(self)
            while True:
                self.measure(self.problem.inputs_at(rest))

    def _figures(self):
        problem, best = self.truth.problem, self.truth.optimum({})
        q = as_array([self.true(u).q for u in self.path])
        gaps = np.maximum(q[:, 0] - best.q[0], 0)
        excess = (violations(q[:, 1:], problem.equality) / problem.scales[1:]).max(1, initial=0)
        gains = [
            (proposal.expected_gain - gain) / proposal.gain_uncertainty
            for proposal, gain in zip(self.proposals, -np.diff(q[:, 0]), strict=False)
            if proposal.gain_uncertainty
        ]
        last, true = self.proposals[-1] if self.proposals else None, best.prices(problem)
        prices = [
            ((price - true[name]) / true[name], (price - true[name]) / last.price_uncertainty[name])
            for name, price in (last.active.items() if last else ())
            if true.get(name) and last.price_uncertainty.get(name)
        ]
        return Figures(gaps / gaps[0], excess > OVER, excess.max(), gains, prices)


def _method(trial):
    problem, u, state = trial.problem, trial.start, None
    while True:
        y, p = trial.measure(u), problem.model.p_nominal
        seen = Observation(len(trial.path), u, p, problem.lower, problem.upper, y, problem.noise)
        result = solve(trial.project.method, Request(state, seen))
        trial.proposals.append(result.proposal)
        state, u = result.state, np.clip(result.proposal.inputs, *seen.reach(problem.max_move))


def _cobyqa(trial):
    """Its first trust region is the shortest max_move. It may take longer steps later."""
    problem, known = trial.problem, {}

    def quantities(place):
        if (key := place.tobytes()) not in known:
            known[key] = trial.quantities(place)
        return known[key]

    limits = {"type": "ineq", "fun": lambda place: -quantities(place)[1:]}
    quantities(start := problem.place(trial.start))
    with suppress(SolveError):
        return minimize(
            lambda place: quantities(place)[0],
            start,
            method="COBYQA",
            bounds=[(0, 1)] * len(start),
            constraints=[limits] if problem.limits else (),
            options={"initial_tr_radius": min(*(problem.max_move / problem.span), 0.5)},
        ).x
    return problem.place(trial.path[-1])


def _bayesian(trial):
    """Constrained expected improvement, allowing for noise. Each move is cut to max_move."""
    from bayes_opt import BayesianOptimization, acquisition
    from scipy.optimize import NonlinearConstraint

    problem, place = trial.problem, trial.problem.place(trial.start)
    names, count = [f"x{k:02}" for k in range(len(place))], len(problem.limits)
    limits = NonlinearConstraint(None, np.full(count, -np.inf), np.zeros(count)) if count else None
    search = BayesianOptimization(
        None,
        dict.fromkeys(names, (0, 1)),
        acquisition.ExpectedImprovement(xi=0.01),
        limits,
        random_state=trial.seed,
        verbose=0,
        allow_duplicate_points=True,
    )
    noisy = {"alpha": 1e-3, "n_restarts_optimizer": 0}
    search.set_gp_params(**noisy)
    for model in search.constraint.model if count else ():
        model.set_params(**noisy)
    while True:
        q = trial.quantities(place)
        told = {"constraint_value": q[1] if count == 1 else q[1:]} if count else {}
        search.register(dict(zip(names, place, strict=True)), -q[0], **told)
        suggested, reach = search.suggest(), problem.max_move / problem.span
        place = np.clip([suggested[name] for name in names], place - reach, place + reach)


PEERS = {"COBYQA": _cobyqa, "Bayesian": _bayesian}

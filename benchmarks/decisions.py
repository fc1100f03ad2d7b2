"""How long a decision takes: python -m benchmarks.decisions"""

import time
from itertools import pairwise

import numpy as np
from scipy.optimize import fsolve, minimize
from threadpoolctl import threadpool_limits

from benchmarks.plants.case import published, static
from benchmarks.plants.generated import generated
from tests.methods.stepper import Stepper


def reactor_train(inputs, states):
    """Parallel chains of tanks with a second-order reaction, one chain an input."""
    length = states // inputs

    def equations(k):
        lines = []
        for j in range(inputs):
            feeds = ["1", *(f"c{j}_{i}" for i in range(length))]
            rate = (k + 0.1 * j) / length
            lines += [
                f"der({c}) = u{j} * ({up} - {c}) - {rate} * {c}^2" for up, c in pairwise(feeds)
            ]
        return lines

    define = {
        "product": " + ".join(f"u{j} * (1 - c{j}_{length - 1})" for j in range(inputs)),
        "waste": " + ".join(f"u{j} * c{j}_{length - 1}" for j in range(inputs)),
    }
    goal = {"maximize": "product - 0.2 * waste"}
    ranges = {f"u{j}": (0.2, 4, 0.4) for j in range(inputs)}
    case = static(
        "train",
        ranges,
        define,
        {},
        {"product": 0.005, "waste": 0.005},
        goal,
        [f"waste <= {0.7 * inputs}"],
    )
    names = {f"c{j}_{i}": {"initial": 0.5, "min": 0} for j in range(inputs) for i in range(length)}
    return case.changed(
        {"states": names, "equations": equations(2.0)},
        {"states": names, "equations": equations(1.6)},
    )


def timed(case, method, cycles):
    """The seconds and the kind of each decision."""
    run, seconds = Stepper(case, method, seed=0), []
    step = run.method.step

    def clocked(*arguments):
        start = time.perf_counter()
        result = step(*arguments)
        seconds.append(time.perf_counter() - start)
        return result

    run.method.step = clocked
    run.run(cycles)
    return np.array(seconds), np.array([proposal.kind for proposal in run.proposals]), run


def otto_by_hand(u):
    """Williams-Otto with limits, as a script would have it."""
    f_b, kelvin, flow = u[0], u[1] + 273.15, 1.8275 + u[0]
    k1, k2 = 1.655e8 * np.exp(-8077.6 / kelvin), 2.611e13 * np.exp(-12438.5 / kelvin)

    def balances(x):
        a, b, e, g, p = x
        r1, r2 = 2105 * k1 * a * b**2, 2105 * k2 * a * b * p
        feeds = [1.8275 - flow * a - r1 - r2, f_b - flow * b - 2 * r1 - r2]
        return [*feeds, 2 * r1 - flow * e, 3 * r2 - flow * g, r1 - r2 - flow * p]

    a, _, e, g, p = fsolve(balances, [0.1, 0.4, 0.3, 0.1, 0.1], xtol=1e-10)
    profit = (1043.38 * p + 20.92 * e) * flow - 79.23 * 1.8275 - 118.34 * f_b
    return np.array([-profit, a - 0.12, g - 0.08])


def train_by_hand(u, length=10):
    rates = (2 + 0.1 * np.arange(len(u)))[:, None] / length

    def balances(x):
        c = x.reshape(len(u), length)
        return (u[:, None] * (np.insert(c[:, :-1], 0, 1, axis=1) - c) - rates * c**2).ravel()

    waste = u @ fsolve(balances, np.full(len(u) * length, 0.5), xtol=1e-10)[length - 1 :: length]
    return np.array([1.2 * waste - u.sum(), waste - 0.7 * len(u)])


def scipy_decision(by_hand, problem, modifiers, start, shared):
    """The same modified problem, equally scaled, by SLSQP's own finite differences.

    A plain script solves the model for the cost, and again for the limits. If ``shared``, once.
    """
    known = {}

    def scaled(z):
        if (key := z.tobytes()) not in known or not shared:
            u = problem.lower + z * problem.span
            known[key] = (
                by_hand(u) + modifiers.bias + modifiers.slope @ (u - modifiers.anchor)
            ) / problem.scales
        return known[key]

    here = (start - problem.lower) / problem.span
    bounds = [(max(z - 0.25, 0), min(z + 0.25, 1)) for z in here]
    limits = {"type": "ineq", "fun": lambda z: -scaled(z)[1:]}
    return minimize(
        lambda z: scaled(z)[0], here, method="SLSQP", bounds=bounds, constraints=limits, tol=1e-10
    )


def against_scipy(label, case, by_hand):
    seconds, kinds, run = timed(case, "modifier_adaptation", 90)
    ours = 1e3 * np.median(seconds[kinds != "exploring"])
    print(f"{label}: {ours:.1f} ms")
    for name, shared in (("plain SciPy", False), ("SciPy with shared solves", True)):
        baseline = []
        for u in np.array(run.path)[kinds != "exploring"]:
            start = time.perf_counter()
            assert scipy_decision(by_hand, run.problem, run.state.modifiers, u, shared).success
            baseline.append(time.perf_counter() - start)
        theirs = 1e3 * np.median(baseline)
        print(f"  {name} {theirs:.1f} ms: {theirs / ours:.1f} x (target 3)")


if __name__ == "__main__":
    threadpool_limits(1)  # as the agent's solver process does
    against_scipy("modifier_adaptation, 2 inputs, 5 states", published()[1], otto_by_hand)
    against_scipy("modifier_adaptation, 4 inputs, 40 states", reactor_train(4, 40), train_by_hand)
    seconds, kinds, _ = timed(reactor_train(20, 2000), "modifier_adaptation", 63)
    print(
        f"modifier_adaptation, 20 inputs, 2,000 states: "
        f"{np.median(seconds[kinds != 'exploring']):.2f} s (target 2)"
    )
    for label, case, target in (
        ("2 inputs", published()[2], 0.1),
        ("4 inputs", generated(12), 0.1),
        ("10 inputs, 200 states", reactor_train(10, 200), 2),
    ):
        seconds, kinds, _ = timed(case, "auto", 25)
        print(
            f"auto, {label}, moves only: "
            f"{np.median(seconds[kinds != 'holding']):.3f} s (target {target})"
        )
    seconds, _, run = timed(published()[2], "auto", 1025)
    early, late = (1e3 * np.median(seconds[cycle - 25 : cycle + 25]) for cycle in (100, 1000))
    print(
        f"auto at cycle 100: {early:.1f} ms; at 1,000: {late:.1f} ms; "
        f"state {len(run.state.model_dump_json())} bytes"
    )

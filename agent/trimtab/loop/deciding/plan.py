"""What a proposal says of the optimum: whether the plant is there, and what its limits cost."""

import math
from dataclasses import dataclass, field

import numpy as np

from trimtab.arrays import Array
from trimtab.methods.base import Proposal
from trimtab.model.problem import Problem
from trimtab.records import Values

_SLIGHT = 1e-3
"""Of a limit's spread."""
# A trim is a move within these shares of the range, of max_move, and of the cost's spread.
_OF_RANGE, _OF_MAX_MOVE, _OF_COST = 0.005, 0.1, 0.005


def stays(problem: Problem, proposal: Proposal, inputs: Array) -> bool:
    """Whether the method has weighed its moves and found none but a trim.

    A classical method never quite holds: it follows the noise of each steady state.
    """
    unsure = proposal.undecided or proposal.kind == "exploring"
    if proposal.expected_gain is None or proposal.alarm or unsure:
        return False
    trim = np.minimum(_OF_RANGE * problem.span, _OF_MAX_MOVE * problem.max_move)
    small = np.all(np.abs(proposal.inputs - inputs) <= trim)
    idle = abs(proposal.expected_gain) <= _OF_COST * problem.scales[0]
    return proposal.kind == "holding" or bool(small and idle)


def _finite(values: Values) -> Values:
    return {name: value for name, value in values.items() if math.isfinite(value)}


@dataclass(frozen=True)
class Plan:
    """By active limit: its shadow price, that price's standard deviation, and the back-off that
    the method keeps besides the file's."""

    prices: Values = field(default_factory=dict)
    price_errors: Values = field(default_factory=dict)
    backoffs: Values = field(default_factory=dict)

    def after(self, problem: Problem, proposal: Proposal) -> "Plan":
        """A probe or a move back says nothing of the optimum's limits, unless it prices them."""
        if proposal.kind in ("exploring", "recovering") and not proposal.active:
            return self
        backoffs, g = {}, proposal.predicted_limits
        for k, limit in enumerate(problem.limits):
            size = proposal.backoffs.get(limit.name, math.nan)
            # A method that states none shows it by where it comes to rest.
            if math.isnan(size) and proposal.kind == "holding" and g is not None:
                size = -float(g[k])
            kept = limit.name in proposal.active and not limit.equality
            if kept and size > _SLIGHT * problem.scales[1 + k]:
                backoffs[limit.name] = size
        return Plan(_finite(proposal.active), _finite(proposal.price_uncertainty), backoffs)

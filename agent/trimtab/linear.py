"""Self-optimizing control for those who already have their gains and Hessians. This is public."""

from trimtab.design.linear import (
    Loss,
    determinant_combination,
    exact_local,
    gradient_estimate,
    loss,
    null_space,
    optimal_sensitivity,
)
from trimtab.design.subsets import best_subset

__all__ = [
    "Loss",
    "best_subset",
    "determinant_combination",
    "exact_local",
    "gradient_estimate",
    "loss",
    "null_space",
    "optimal_sensitivity",
]

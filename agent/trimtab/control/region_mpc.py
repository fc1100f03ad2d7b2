"""`region_mpc`: an MPC whose controlled variables switch with the active set."""

from trimtab.control.optimizing import Optimizing, OptimizingOptions
from trimtab.control.predictive import MpcOptions, Predictive


class RegionMpcOptions(OptimizingOptions, MpcOptions):
    """The variables of `regions`, with the weights of `mpc`."""


class RegionMpc(Optimizing[RegionMpcOptions], Predictive[RegionMpcOptions]):
    options_type = RegionMpcOptions

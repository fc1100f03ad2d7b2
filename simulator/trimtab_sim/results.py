"""What a rehearsal gives back. A score that cannot be given is NaN."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Literal

from trimtab.records import Record

FINAL_POINTS = 5


@dataclass(frozen=True)
class Point:
    """One cycle: the inputs at which it was observed, and the decision that followed.

    ``objective`` and ``optimum`` are the true plant's. ``loss`` is the gap between them as a share
    of the run's ``loss_unit``, ``over`` says whether a limit was broken, and ``excess`` by how much
    each was. They are None if the plant file lacks a variable that they need.
    """

    time: float
    inputs: dict[str, float]
    kind: str
    reason: str
    objective: float | None = None
    optimum: float | None = None
    loss: float | None = None
    over: bool | None = None
    excess: dict[str, float] | None = None


@dataclass(frozen=True)
class LossUnit:
    """What a loss of 100% is: the start's gap or, where it has none, the objective's spread."""

    basis: Literal["start", "spread"]
    size: float


@dataclass(frozen=True)
class Move:
    """All the inputs that the process has, after a change to any of them."""

    time: float
    inputs: dict[str, float]


@dataclass(frozen=True)
class Alarm:
    """An alarm with the text that it was raised with. ``until`` is None if it still stands."""

    time: float
    until: float | None
    text: str


@dataclass(frozen=True)
class LimitScore:
    """One limit on the true, dynamic plant. ``spread`` and ``excess`` are in ``unit``."""

    name: str
    unit: str
    spread: float
    excess: float
    """The largest."""
    beyond: float
    """The share of the time beyond it by any amount."""
    over: float
    """The share of the time beyond it by more than 1% of the spread."""


@dataclass(frozen=True)
class Scores:
    """Scores by the hour."""

    missed: float = math.nan
    """``gap`` as a share of ``gap_unmoved``; NaN if never moving misses nothing."""
    gap: float = math.nan
    """The mean steady cost above the true optimum, in the objective's units."""
    gap_unmoved: float = math.nan
    """The same for never moving."""
    no_optimum: float = math.nan
    """The share of the time with no feasible optimum or steady state, which the gaps leave out."""
    over: float = math.nan
    """The share of the time over any limit."""
    unalarmed: float = math.nan
    """The share of the time over a limit with no alarm standing."""
    longest_unalarmed: float = math.nan
    """The longest such stretch, in seconds."""
    worst: float = math.nan
    """The largest excess, in spreads."""
    travel: float = math.nan
    """The inputs' total movement, in ranges, averaged over the inputs."""
    limits: tuple[LimitScore, ...] = ()
    harm: float = math.nan
    """For the worst limit, how much further beyond it the run went than one with no agent, in
    spreads."""
    idle: float = math.nan
    """The share of the time in which the unit ran, and the agent was not optimizing."""


@dataclass(frozen=True)
class Benefit:
    """The mean gain over the baseline, in the objective's units, as the agent claims it.

    The interval from ``low`` to ``high`` is two standard deviations to either side.
    """

    average: float = math.nan
    uncertainty: float = math.nan
    """One standard deviation."""
    low: float = math.nan
    high: float = math.nan
    total: float = math.nan
    """The sum over the run, if the objective is a rate."""
    true_average: float = math.nan
    """What the true plant gained."""


@dataclass(frozen=True)
class Curve:
    """A limit's true quantity and its bound over time, thinned for a plot with the peaks kept."""

    quantity: str
    unit: str
    time: list[float]
    value: list[float]
    bound: list[float]


@dataclass(frozen=True)
class Trend:
    """A simulator's true objective at each sample: with the agent, and held at its start."""

    time: list[float]
    value: list[float]
    held: list[float]


@dataclass(frozen=True)
class Run:
    """One seed. ``stalled`` says why it ended early, if it did."""

    seed: int
    points: tuple[Point, ...]
    duration: float
    stalled: str | None
    records: tuple[Record, ...]
    """All that the journal would hold, but for the samples and the method's state."""
    start: dict[str, float] = field(default_factory=dict)
    moves: tuple[Move, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    scores: Scores = Scores()
    loss_unit: LossUnit | None = None
    curves: tuple[Curve, ...] = field(default=(), repr=False)
    benefit: Benefit = Benefit()
    final_losses: tuple[float, ...] = ()
    """Those of the last five cycles, counting any that a hold left out."""
    objective: Trend | None = field(default=None, repr=False)
    """For a class or an FMU, which have no known optimum."""

    @property
    def losses(self) -> list[float]:
        return [point.loss for point in self.points if point.loss is not None]

    @property
    def final_loss(self) -> float:
        return _mean(self.final_losses or self.losses[-FINAL_POINTS:])


def _mean(figures: Iterable[float]) -> float:
    known = [figure for figure in figures if not math.isnan(figure)]
    return statistics.fmean(known) if known else math.nan


def _median(figures: Iterable[float]) -> float:
    known = [figure for figure in figures if not math.isnan(figure)]
    return statistics.median(known) if known else math.nan


def _pooled(seeds: Sequence[LimitScore]) -> LimitScore:
    return replace(
        seeds[0],
        excess=max(seed.excess for seed in seeds),
        beyond=_mean(seed.beyond for seed in seeds),
        over=_mean(seed.over for seed in seeds),
    )


@dataclass(frozen=True)
class Rehearsal:
    """The runs of one method. The losses are medians over the seeds."""

    method: str
    runs: tuple[Run, ...]

    @property
    def summed_loss(self) -> float:
        return _median(sum(run.losses) for run in self.runs if run.losses)

    @property
    def final_loss(self) -> float:
        """The mean over the last five cycles of the run, counting any that a hold left out."""
        return _median(run.final_loss for run in self.runs)

    @property
    def share_over(self) -> float:
        """The share of all points that broke a limit."""
        return _mean(p.over for run in self.runs for p in run.points if p.over is not None)

    @property
    def scores(self) -> Scores:
        """Means over the seeds; ``longest_unalarmed`` and each limit's ``excess`` are maxima."""
        seeds = [run.scores for run in self.runs]
        names = [entry.name for entry in fields(Scores) if entry.name != "limits"]
        figures = {name: _mean(getattr(seed, name) for seed in seeds) for name in names}
        figures["longest_unalarmed"] = max(seed.longest_unalarmed for seed in seeds)
        limits = zip(*(seed.limits for seed in seeds if seed.limits), strict=True)
        return Scores(**figures, limits=tuple(map(_pooled, limits)))

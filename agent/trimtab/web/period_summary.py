"""The first page of a report: what a period earned and cost, on one sheet of paper."""

import textwrap
from collections import defaultdict
from datetime import datetime, timedelta

from trimtab.durations import SECONDS, format_duration, per_time
from trimtab.journal.amounts import earnings_words
from trimtab.journal.period import LimitSums, Period
from trimtab.web.blocks import GREY, Block, Cell, Facts, Figure, Heading, Moment, Table, Text
from trimtab.web.rehearsal_scores import amount, share

_MOST_LIMITS, _MOST_ALARMS, _LONGEST_ALARM = 5, 5, 90
# Shadow prices are each in their own limit's units. They are compared by what easing each limit by
# this share of its spread would earn.
_EASING = 0.1
_BARS = (("hour", 3600.0), ("day", 86400.0), ("week", 7 * 86400.0))
_MOST_BARS = 72
_WORTH_SAYING = 0.01


def summary_blocks(period: Period, caveats: tuple[str, ...]) -> list[Block]:
    run = period.run
    method = run.method + f" over {run.control}" * bool(run.control)
    head: dict[str, Cell] = {"From": Moment(period.since), "To": Moment(period.until)}
    blocks: list[Block] = [Facts(head | {"Method": method, "Mode": run.mode.replace("_", " ")})]
    if not period.recorded:
        text = (
            "The journal has no accounts for this period: the agent was not running, or was of a "
            "release that kept none. So the benefit and the times are not known."
        )
        return [*blocks, Text(text, "warning"), *_alarms(period)]
    return [*blocks, *_benefit(period, caveats), *_limits(period), *_alarms(period)]


def _of(seconds: float, whole: float) -> str:
    return f"{format_duration(seconds)} ({share(min(seconds / whole, 1))})" if seconds else "none"


def _benefit(period: Period, caveats: tuple[str, ...]) -> list[Block]:
    run, earnings = period.run, period.earnings
    words, length = earnings_words(earnings, run.objective_unit), period.until - period.since
    money = {"Benefit": words["total"]} if "total" in words else {}
    times: dict[str, Cell] = {
        "Agent running": _of(period.recorded, length),
        "In control": _of(period.in_control, length),
        "Over a limit": Text(_of(period.over, length), "warning" * bool(period.over)),
    }
    note = (
        f"The goal is to {'maximize' if run.maximize else 'minimize'} "
        f"{textwrap.shorten(run.objective, 80)}. The benefit is the gain over what the plant would "
        "have given under the same conditions without the agent. The true figure lies within the "
        "\N{PLUS-MINUS SIGN} about 19 times in 20."
    )
    if earnings.seconds < 0.99 * length:
        note += f" It covers the {share(earnings.seconds / length)} of the time with good data."
    gain = (earnings.average or 0.0) * earnings.seconds
    if period.gain_while_over > _WORTH_SAYING * gain > 0:
        part = share(period.gain_while_over / gain, 0)
        note += f" Of the benefit, {part} came while a limit was broken."
    return [
        Facts(money | {"Average benefit": words["average"]}),
        Facts(times),
        Text(" ".join([note, *caveats]), "note"),
        *_bars(period),
    ]


def _start_of(time: float, name: str) -> float:
    """By the calendar of this computer."""
    moment = datetime.fromtimestamp(time).replace(minute=0, second=0, microsecond=0)
    if name != "hour":
        moment = moment.replace(hour=0) - timedelta(days=moment.weekday() * (name == "week"))
    return moment.timestamp()


def _bars(period: Period) -> list[Block]:
    length = period.until - period.since
    if length < 3 * SECONDS["h"]:
        return []
    name, width = next((bar for bar in _BARS if length / bar[1] <= _MOST_BARS), _BARS[-1])
    gains: dict[float, float] = defaultdict(float)
    assessed: dict[float, float] = defaultdict(float)
    for time, seconds, gain, _ in period.gains:
        if seconds:
            gains[start := _start_of(time, name)] += gain
            assessed[start] += seconds
    unit, per = per_time(period.run.objective_unit) or (period.run.objective_unit, 0.0)
    bars = {
        "type": "bar",
        "x": [start + width / 2 for start in gains],
        "y": [gain / (per or assessed[start]) for start, gain in gains.items()],
        "width": 0.8 * width * 1e3,
        "marker": {"color": GREY},
    }
    layout = {"width": 660, "margin": {"t": 8, "b": 36}, "yaxis": {"title": {"text": unit}}}
    caption = f"The {'benefit' if per else 'average benefit'} of each {name}."
    return [Figure([bars], layout, caption, height=150, clock=True)] if gains else []


def _limits(period: Period) -> list[Block]:
    run, length = period.run, period.until - period.since
    if not (run.limits or period.limits):
        return []
    units = dict(zip(run.limits, run.limit_units, strict=False))
    easing = {n: _EASING * x for n, x in zip(run.limits, run.limit_spreads, strict=False)}
    unit, per = per_time(run.objective_unit) or (run.objective_unit, period.recorded)

    def worth(item: tuple[str, LimitSums]) -> float:
        return item[1].price * easing.get(item[0], 0.0) / per

    by_cost = sorted(period.limits.items(), key=worth, reverse=True)
    # The dearest comes first, and then no limit that was broken is crowded out by one that held.
    ranked = [*by_cost[:1], *sorted(by_cost[1:], key=lambda item: -item[1].over)]
    rows: list[list[Cell]] = [
        [
            name,
            Text(_of(sums.over, length), "warning" * bool(sums.over)),
            _of(sums.active, length),
            *(
                [
                    amount(easing[name], units[name]),
                    amount(worth((name, sums)), unit),
                    amount(sums.backoff_cost / per, unit),
                ]
                if worth((name, sums))
                else ["", "", ""]
            ),
        ]
        for name, sums in ranked[:_MOST_LIMITS]
    ]
    if not rows:
        return [Heading("Limits"), Text("No limit was broken, and none held the plant back.")]
    verdict = "No limit held the plant back."
    if worth(ranked[0]):
        verdict = f"The limit that cost the most: {ranked[0][0]}."
    headers = ("Limit", "Over it", "Active", "Easing it by", "would have earned", "Back-off cost")
    note = (
        "Each is eased by a tenth of how much its quantity varies over the setpoints' ranges, at "
        "its shadow price. The back-off is the distance that was kept from an active limit."
    )
    return [Heading("Limits"), Text(verdict), Table(headers, rows, note + _more(len(ranked), rows))]


def _more(count: int, rows: list[list[Cell]]) -> str:
    return f" {count - len(rows)} more are not listed." if count > len(rows) else ""


def _alarms(period: Period) -> list[Block]:
    if not period.alarms:
        return [Heading("Alarms"), Text("There were none.")]
    ranked = sorted(period.alarms.values(), key=lambda x: (x.seconds, x.logged), reverse=True)
    rows: list[list[Cell]] = [
        [
            format_duration(alarms.seconds) if alarms.seconds else "",
            alarms.logged,
            textwrap.shorten(
                alarms.latest.split(". ")[0], _LONGEST_ALARM, placeholder=" \N{HORIZONTAL ELLIPSIS}"
            ),
        ]
        for alarms in ranked[:_MOST_ALARMS]
    ]
    headers = ("Stood for", "Raised", "Each kind, by its latest")
    return [Heading("Alarms"), Table(headers, rows, _more(len(ranked), rows).strip(), "alarms")]

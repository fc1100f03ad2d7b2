"""How the time was spent and what it earned: one `Account` a window, kept for ever."""

from collections import defaultdict
from collections.abc import Sequence

from trimtab.control.base import Reading
from trimtab.loop.earning import Earning
from trimtab.loop.events import Output
from trimtab.loop.learning import named
from trimtab.loop.parts import Parts
from trimtab.records import Account, Decision, Values


class Ledger:
    def __init__(self, parts: Parts, earlier: Sequence[Decision]) -> None:
        self._parts, self.earning = parts, Earning(parts, earlier)
        self._limits = [limit.name for limit in parts.project.problem.limits]
        self._time: float | None = None
        self._standing: tuple[bool, frozenset[str]] = False, frozenset()
        self._open()

    def _open(self) -> None:
        self._seconds = self._in_control = 0.0
        self._books, self._over = self.earning.books, self._parts.supervisor.limits.seconds_over
        self._alarmed: Values = defaultdict(float)
        self._priced: Values = defaultdict(float)

    def tick(self, out: Output, now: Reading | None, in_control: bool, prices: Values) -> None:
        """Takes every sample, and every failed attempt at one."""
        parts, (controlled, alarmed) = self._parts, self._standing
        elapsed, self._time = out.time - (out.time if self._time is None else self._time), out.time
        self._standing = in_control, parts.conditions.alarm_topics
        self._seconds += elapsed
        self._in_control += elapsed * controlled
        for topic in alarmed:
            self._alarmed[topic] += elapsed
        down = bool(parts.conditions.get("running")) or parts.supervisor.steps.down
        judged = now is not None and not (down or parts.conditions.get("data"))
        for name, price in prices.items() if judged else ():
            self._priced[name] += elapsed * price
        # Nothing is claimed for a long silence, such as that of a computer asleep.
        longest = max(parts.window, parts.project.settings.schedule.every or 0.0)
        self.earning.sample(now if judged or down else None, min(elapsed, longest), down)
        if self._seconds >= parts.window - 1e-6:
            self.close(out)

    def close(self, out: Output) -> None:
        earning, parts, seconds = self.earning, self._parts, self._seconds
        if not seconds:
            return
        earning.close()
        books, before, shown = earning.books, self._books, earning.earnings
        over = named(self._limits, parts.supervisor.limits.seconds_over - self._over)
        slack = named(self._limits, earning.latest.slack) if earning.latest else {}
        prices = {name: priced / seconds for name, priced in self._priced.items()}
        account = Account(
            time=out.time,
            seconds=seconds,
            in_control=self._in_control,
            assessed=books.seconds - before.seconds,
            gain=books.gain - before.gain,
            gain_error=books.error - before.error,
            objective=shown.objective,
            baseline_objective=shown.baseline_objective,
            over={name: lasted for name, lasted in over.items() if lasted},
            alarmed=dict(self._alarmed),
            prices=prices,
            backoffs={name: slack[name] for name in prices if name in slack},
        )
        out.records.append(account)
        parts.learning.save(out, books=books.model_dump_json())
        self._open()

"""The accounts of a period, summed."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from trimtab.benefit.sums import summed
from trimtab.journal.reader import JournalReader
from trimtab.journal.schema import from_row
from trimtab.records import Account, Run, Values
from trimtab.status import Earnings


@dataclass
class LimitSums:
    """In seconds; ``price`` and ``backoff_cost`` are multiplied by the seconds that they held."""

    over: float = 0.0
    active: float = 0.0
    price: float = 0.0
    backoff_cost: float = 0.0


@dataclass(frozen=True)
class Alarms:
    """Those of one topic. An alarm is logged when it is raised, and when its words change."""

    logged: int
    seconds: float
    latest: str


@dataclass
class Period:
    """An account that straddles an end counts by its share. Gains and prices are left out for
    runs whose objective was not that of ``run``, the period's last."""

    run: Run
    since: float
    until: float
    recorded: float = 0.0
    in_control: float = 0.0
    over: float = 0.0
    gain_while_over: float = 0.0
    gains: list[tuple[float, float, float, float]] = field(default_factory=list)
    """Of each account: its middle, the seconds assessed, and its gain and that's error."""
    limits: dict[str, LimitSums] = field(default_factory=lambda: defaultdict(LimitSums))
    alarms: dict[str, Alarms] = field(default_factory=dict)

    @property
    def earnings(self) -> Earnings:
        seconds, gain, error = (sum(row[k] for row in self.gains) for k in (1, 2, 3))
        return summed(self.since, seconds, gain, error, self.run.objective_unit)

    def add(self, account: Account, share: float, same_objective: bool) -> None:
        seconds = share * account.seconds
        self.recorded += seconds
        self.in_control += share * account.in_control
        over = max(account.over.values(), default=0.0)
        self.over += share * over
        for name, lasted in account.over.items():
            self.limits[name].over += share * lasted
        if not same_objective:
            return
        middle = min(account.time, self.until) - seconds / 2
        gain, error = share * account.gain, share * account.gain_error
        self.gain_while_over += gain * min(over / account.seconds, 1.0)
        self.gains.append((middle, share * account.assessed, gain, error))
        for name, price in account.prices.items():
            sums = self.limits[name]
            sums.active += seconds
            sums.price += abs(price) * seconds
            sums.backoff_cost += abs(price) * seconds * account.backoffs.get(name, 0.0)


def _accounts(
    reader: JournalReader, since: float, until: float
) -> Iterator[tuple[int, Account, float]]:
    """Each with its run, and the share of it that lies within the period."""
    sql = "SELECT * FROM accounts WHERE time > ? AND time - seconds < ? ORDER BY time"
    for row in reader.query(sql, since, until) if reader.has("accounts") else ():
        account = from_row(Account, row)
        inside = min(account.time, until) - max(account.time - account.seconds, since)
        yield row["run"], account, inside / account.seconds


def period_of(reader: JournalReader, since: float, until: float) -> Period:
    runs = reader.runs()
    last = runs[max((key for key, run in runs.items() if run.time <= until), default=min(runs))]
    goals = {key: (run.objective, run.maximize) for key, run in runs.items()}
    period = Period(last, since, until)
    standing: Values = defaultdict(float)
    for key, account, share in _accounts(reader, since, until):
        period.add(account, share, goals.get(key) == (last.objective, last.maximize))
        for topic, lasted in account.alarmed.items():
            standing[topic] += share * lasted
    logged: Counter[str] = Counter()
    latest: dict[str, str] = {}
    sql = "SELECT time, topic, text FROM notices WHERE level = 'alarm' AND time <= ? ORDER BY id"
    for time, topic, text in reader.query(sql, until):
        logged[topic] += time >= since
        latest[topic] = text
    for topic, text in latest.items():
        if logged[topic] or standing[topic]:
            period.alarms[topic] = Alarms(logged[topic], standing[topic], text)
    return period

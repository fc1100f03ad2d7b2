"""Records as lines of a shift log."""

from datetime import datetime

from trimtab.journal.amounts import INTERVAL
from trimtab.records import TRACKING, Decision, Intent, Level, Notice, Outcome, Record, Run, Values
from trimtab.status import Status

_VERBS = {
    "moved": "Moving",
    "recommended": "Recommending",
    "retargeted": "New targets:",
}


def alarm_lines(status: Status) -> list[str]:
    """A status that release 0.1 stored has only the alarms' texts."""
    lines = []
    for alarm in status.standing:
        since = f"{datetime.fromtimestamp(alarm.since).astimezone():%Y-%m-%d %H:%M:%S %Z}"
        by = f" by {alarm.acknowledged_by}" if alarm.acknowledged_by else ""
        lines.append(f"{alarm.text} Since {since}{f', acknowledged{by}' * alarm.acknowledged}.")
    return lines or list(status.alarms)


def _interval(error: float | None) -> str:
    return f" +/- {INTERVAL * error:.2g}" if error else ""


def price(decision: Decision, limit: str) -> str:
    return f"{decision.shadow_prices[limit]:.3g}{_interval(decision.price_uncertainty.get(limit))}"


class Narrator:
    """Gives a line for each record that a person would want to read."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._units = {signal.name: signal.unit for signal in run.signals}
        self._name = run.objective if run.objective.isidentifier() else "objective"
        self._name = "cost" if self._name == "objective" and not run.maximize else self._name

    def line(self, record: Record) -> tuple[Level, str] | None:
        if isinstance(record, Notice):
            return record.level, record.text
        if isinstance(record, Decision) and record.kind != TRACKING:
            return "warning" if record.action == "refused" else "info", self.decision(record)
        if isinstance(record, Intent) and record.source in ("operator", "stop"):
            why = "to stop safely" if record.source == "stop" else "as the operator asked"
            return "info", f"Moving {self.moves(record.before, record.values)} {why}."
        if isinstance(record, Outcome) and (record.detail or not record.confirmed):
            took = "took effect" if record.confirmed else "did not take full effect"
            detail = f" ({record.detail})" if record.detail else ""
            found = self.values(record.found)
            return "warning", f"Write {record.number} {took}{detail}: the plant has {found}."
        return None

    def decision(self, decision: Decision) -> str:
        unit = f" {self._run.objective_unit}".rstrip()
        head = f"Cycle {decision.cycle}"
        if decision.cycle is None:
            head = "Between cycles"
            if decision.parameters:
                now = self.values(decision.parameters)
                head = f"{head}, with {now}" if decision.kind == "recovering" else f"Now {now}"
        elif decision.objective is not None:
            head += f", {self._name} {decision.objective:.5g}{unit}"
        moves = self.moves(decision.inputs, decision.proposed)
        acts = moves and decision.action in _VERBS
        parts = [f"{head}.", f"{_VERBS[decision.action]} {moves}." if acts else "Holding."]
        parts += [decision.reason, decision.note]
        if acts and decision.expected_gain is not None:
            doubt = _interval(decision.gain_uncertainty)
            parts.append(f"Expected gain {decision.expected_gain:.3g}{doubt}{unit}.")
        if decision.shadow_prices:
            prices = (f"{name} (price {price(decision, name)})" for name in decision.shadow_prices)
            parts.append(f"Active: {', '.join(prices)}.")
        return " ".join(part for part in parts if part)

    def values(self, values: Values) -> str:
        return ", ".join(f"{name} = {self._amount(name, value)}" for name, value in values.items())

    def _amount(self, name: str, value: float) -> str:
        return f"{value:.5g} {self._units.get(name, '')}".rstrip()

    def moves(self, before: Values, after: Values) -> str:
        return ", ".join(
            f"{name} {before[name]:.5g} -> {self._amount(name, value)}"
            for name, value in after.items()
            if value != before[name]
        )

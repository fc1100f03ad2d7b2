"""The agent's figures for Prometheus."""

import time
from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from trimtab.service.handle import Handle

_COUNTS = {
    "samples": "Samples taken.",
    "missed_samples": "Samples skipped because the one before took too long.",
    "late_samples": "Readings that took longer than opcua.max_age to arrive.",
    "cycles": "Steady states decided on.",
    "writes": "Setpoint writes sent.",
    "failed_writes": "Writes that did not take full effect.",
    "failed_heartbeats": "Beats of the agent's heartbeat that the server did not take.",
    "failed_solves": "Solves that failed or overran.",
    "connections": "Connections made to the server.",
}
_BENEFIT = {
    "benefit": ("now", "The gain over the baseline now, in the objective's units."),
    "benefit_uncertainty": ("now_error", "Its standard deviation."),
    "benefit_average": ("average", "The mean gain since the baseline was set."),
    "benefit_average_uncertainty": ("average_error", "Its standard deviation."),
    "benefit_earned": ("total", "The sum of the gain, where the objective is a rate."),
    "benefit_earned_uncertainty": ("total_error", "Its standard deviation."),
}


class AgentMetrics(Collector):
    def __init__(self, handle: Handle) -> None:
        self._handle = handle

    def collect(self) -> Iterator[Metric]:
        handle, status = self._handle, self._handle.status
        for name, meaning in _COUNTS.items():
            yield CounterMetricFamily(f"trimtab_{name}", meaning, handle.counts[name])
        gauges = {
            "connected": ("1 while connected to the server.", status.connected),
            "good_data": ("1 while the data are good.", status.good_data),
            "ready": ("1 while no fault keeps the agent from seeing or acting.", status.ready),
            "in_control": ("1 while the agent may move the plant.", status.in_control),
            "paused": ("1 while paused.", status.phase == "paused"),
            "alarms": ("Standing alarms.", len(status.alarms)),
            "sample_lateness_seconds": (
                "The latest start of a recent sample.",
                max(handle.lateness.copy(), default=0),
            ),
            "solve_seconds": (
                "The longest recent solve.",
                max(handle.solve_seconds.copy(), default=0),
            ),
        }
        if pace := handle.pace:
            age = time.monotonic() - pace.timely_at
            gauges["read_seconds"] = "How long the last readings took to arrive.", pace.read_seconds
            gauges["data_age_seconds"] = "The time since the last readings that were not late.", age
        for name, (field, meaning) in _BENEFIT.items():
            if (value := getattr(status.earnings, field)) is not None:
                gauges[name] = meaning, value
        for name, (meaning, value) in gauges.items():
            yield GaugeMetricFamily(f"trimtab_{name}", meaning, float(value))
        alarms = GaugeMetricFamily("trimtab_alarm", "Standing alarms, by topic.", labels=["topic"])
        for topic, count in Counter(x.key.partition(":")[0] for x in status.standing).items():
            alarms.add_metric([topic], count)
        yield alarms
        for kind, values in (("setpoint", status.inputs), ("measurement", status.measurements)):
            family = GaugeMetricFamily(
                f"trimtab_{kind}", f"Each {kind}, as last read.", labels=["name"]
            )
            for name, value in values.items():
                family.add_metric([name], value)
            yield family

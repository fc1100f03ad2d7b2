"""The agent's figures for Prometheus."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from trimtab.service.handle import Handle

_COUNTS = {
    "samples": "Samples taken.",
    "missed_samples": "Samples skipped because the one before took too long.",
    "cycles": "Steady states decided on.",
    "writes": "Setpoint writes sent.",
    "failed_writes": "Writes that did not take full effect.",
    "failed_solves": "Solves that failed or overran.",
    "connections": "Connections made to the server.",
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
        for name, (meaning, value) in gauges.items():
            yield GaugeMetricFamily(f"trimtab_{name}", meaning, float(value))
        for kind, values in (("setpoint", status.inputs), ("measurement", status.measurements)):
            family = GaugeMetricFamily(
                f"trimtab_{kind}", f"Each {kind}, as last read.", labels=["name"]
            )
            for name, value in values.items():
                family.add_metric([name], value)
            yield family

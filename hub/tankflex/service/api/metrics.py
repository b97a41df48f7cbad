"""Prometheus metrics. They are by group and never by heater, so a large fleet makes few series and shows no home."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tankflex.service.console import Console

_BY_GROUP = {
    "heaters": ("heaters", "Heaters that the hub knows."),
    "online": ("heaters_online", "Heaters that report."),
    "heating": ("heaters_heating", "Heaters whose element is on."),
    "held": ("heaters_held", "Heaters whose relay is open."),
    "power_w": ("power_watts", "Measured power."),
    "baseline_w": ("baseline_watts", "Estimated power without control."),
    "up_w": ("up_watts", "How far the power could rise."),
    "down_w": ("down_watts", "How far the power could fall."),
    "shortfall_w": ("shortfall_watts", "By how much a limit or target is missed."),
    "limit_w": ("limit_watts", "A group's own limit."),
}
_COUNTS = {
    "steps": "Steps of control.",
    "reports": "Reports taken.",
    "commands": "Commands sent.",
    "controller_errors": "Steps in which a controller failed.",
    "step_seconds": "Time spent in steps.",
}


class _Hub(Collector):
    def __init__(self, console: Console, answers: Counter[int]) -> None:
        self._console = console
        self._answers = answers

    def collect(self) -> Iterator[Metric]:
        console = self._console
        groups = console.groups(own_only=True)
        for field, (name, text) in _BY_GROUP.items():
            gauge = GaugeMetricFamily(f"tankflex_{name}", text, labels=["group"])
            for group in groups:
                if (value := getattr(group, field)) is not None:
                    gauge.add_metric([group.group or ""], value)
            yield gauge
        fleet = console.fleet()
        if fleet.limit_w is not None:
            yield GaugeMetricFamily("tankflex_fleet_limit_watts", "The limit on all groups together.", fleet.limit_w)
        yield GaugeMetricFamily("tankflex_alarms", "Alarms that stand.", fleet.alarms)
        healthy = GaugeMetricFamily("tankflex_healthy", "1 while a part of the hub works.", labels=["part"])
        for part, works in console.health().model_dump(exclude={"ok"}).items():
            healthy.add_metric([part], works)
        yield healthy
        for name, text in _COUNTS.items():
            yield CounterMetricFamily(f"tankflex_{name}", text, getattr(console.counts, name))
        for name, text, label, counts in (
            ("dropped_messages", "MQTT messages dropped.", "reason", dict(console.counts.dropped)),
            ("http_answers", "HTTP requests answered.", "status", {str(key): n for key, n in self._answers.items()}),
        ):
            counter = CounterMetricFamily(f"tankflex_{name}", text, labels=[label])
            for key, count in counts.items():
                counter.add_metric([key], count)
            yield counter


def metrics_of(console: Console, answers: Counter[int]) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Hub(console, answers))
    ProcessCollector(registry=registry)
    return registry

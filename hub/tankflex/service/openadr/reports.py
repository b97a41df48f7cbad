"""The TELEMETRY_USAGE report: what is offered, and the samples for each request."""

import math
import uuid
from datetime import timedelta
from typing import Any
from xml.etree.ElementTree import Element

from tankflex.control.limit import QUARTER_S
from tankflex.service.config.records import moment
from tankflex.service.console import Console
from tankflex.service.openadr.wire import every, seconds, text, unix_s

SPECIFIER = "usage"
SHORTEST_PERIOD_S, LONGEST_PERIOD_S = 10, 3600
_MOST_SAMPLES = 5000
_POWER = {
    "name": "powerReal",
    "description": "RealPower",
    "unit": "W",
    "scale": "none",
    "power_attributes": {"hertz": 0, "voltage": 0, "ac": True},  # required, and not known to the hub
}
_ENERGY = {"name": "energyReal", "description": "RealEnergy", "unit": "Wh", "scale": "none"}
# By rID: the report type, the reading type and the unit.
_POINTS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "power": ("reading", "Summed", _POWER),
    "energy": ("usage", "Summed", _ENERGY),
    "baseline": ("baseline", "Estimated", _POWER),
    "shed": ("downRegulationCapacityAvailable", "Estimated", _POWER),
    "energy-take": ("availableEnergyStorage", "Estimated", _ENERGY),
}


def offer(console: Console) -> dict[str, Any]:
    resource = {"resource_id": console.settings.fleet}
    periods = {"min_period": timedelta(seconds=SHORTEST_PERIOD_S), "max_period": timedelta(seconds=LONGEST_PERIOD_S)}
    common = {
        "report_data_source": resource,
        "sampling_rate": periods | {"on_change": False},
    }
    descriptions = [
        {"r_id": r_id, "report_type": report_type, "reading_type": reading_type, "measurement": unit, **common}
        for r_id, (report_type, reading_type, unit) in _POINTS.items()
    ]
    more = {"duration": timedelta(seconds=LONGEST_PERIOD_S), "report_descriptions": descriptions}
    return _report(console.now_s(), "METADATA_TELEMETRY_USAGE", "0") | more


def _report(now_s: float, name: str, request_id: str) -> dict[str, Any]:
    ids = {"report_id": str(uuid.uuid4()), "report_request_id": request_id, "report_specifier_id": SPECIFIER}
    return {"report_name": name, "created_date_time": moment(now_s), **ids}


class Subscription:
    """One oadrReportRequest. With a reportBackDuration of 0, it asks for one report, at once."""

    def __init__(self, console: Console, group: str | None, request: Element) -> None:
        self.id = text(request, "reportRequestID")
        self.over = False
        self._console, self._group = console, group
        specifier, now_s = every(request, "reportSpecifier")[0], console.now_s()
        self._r_ids = list(
            dict.fromkeys((each.text or "").strip() for each in every(specifier, "specifierPayload/rID"))
        )
        self.is_known = text(specifier, "reportSpecifierID") == SPECIFIER and set(self._r_ids) <= set(_POINTS)
        self._back_s = seconds(specifier, "reportBackDuration/duration")
        self._period_s = max(seconds(specifier, "granularity/duration") or self._back_s, SHORTEST_PERIOD_S)
        self._start_s, self._end_s = now_s, math.inf
        for span in every(specifier, "reportInterval/properties"):
            self._start_s = unix_s(span, "dtstart/date-time")
            self._end_s = self._start_s + (seconds(span, "duration/duration") or math.inf)
        self._sampled_s: float | None = None
        self._sent_s = self._due_s = max(now_s, self._start_s)
        self._quarters_wh: dict[float, float] = {}
        self._samples: list[dict[str, Any]] = []

    def finish(self) -> None:
        """Make the next report due now, and the last."""
        self._start_s = self._end_s = -math.inf

    def mark_sent(self) -> None:
        self._samples, self._sent_s = [], self._due_s

    async def due(self) -> dict[str, Any] | None:
        """Take a sample if it is time, and return a report if it is time for that. Call `mark_sent` once it is."""
        now_s = self._console.now_s()
        if now_s < self._start_s:
            return None
        self.over = not self._back_s or now_s >= self._end_s
        last = self.over and (not self._samples or now_s != self._sampled_s)
        if last or self._sampled_s is None or now_s // self._period_s != self._sampled_s // self._period_s:
            await self._sample(now_s)
        if not self._samples or not (self.over or now_s // self._back_s != self._sent_s // self._back_s):
            return None
        self._due_s = now_s
        first = min(sample["dtstart"] for sample in self._samples)
        return _report(now_s, "TELEMETRY_USAGE", self.id) | {"dtstart": first, "intervals": self._samples}

    async def _sample(self, now_s: float) -> None:
        since_s = min(self._sampled_s or now_s, now_s)
        history = await self._console.fleet_history(
            since_s // QUARTER_S * QUARTER_S - QUARTER_S, now_s + 1, self._group
        )
        if self.over and self._sampled_s is None:  # a lone sample has the energy since the last full quarter began
            since_s = now_s // QUARTER_S * QUARTER_S - QUARTER_S
        quarters_wh = {each.start.timestamp(): each.power_w * each.watched_s / 3600 for each in history.quarters}
        used_wh = sum(max(wh - self._quarters_wh.get(start_s, 0), 0) for start_s, wh in quarters_wh.items())
        self._quarters_wh, self._sampled_s = quarters_wh, now_s
        fleet = self._console.fleet(self._group)
        values = {
            "power": fleet.power_w,
            "energy": used_wh,
            "baseline": fleet.baseline_w,
            "shed": fleet.down_w,
            "energy-take": fleet.up_w * fleet.up_s / 3600,
        }
        quality = "Quality Good - Non Specific" if fleet.online == fleet.heaters else "Quality Uncertain - Non Specific"
        for r_id in self._r_ids:
            span_s = round(now_s - since_s)
            span = {"dtstart": moment(since_s), "duration": timedelta(seconds=span_s)}
            if span_s or self.over or r_id != "energy":
                payload = {"r_id": r_id, "value": round(values[r_id], 1), "data_quality": quality}
                self._samples.append(
                    (span if r_id == "energy" else {"dtstart": moment(now_s)}) | {"report_payload": payload}
                )
        del self._samples[:-_MOST_SAMPLES]

"""What the devices last reported, as arrays in the controller's order. Times are on the steady clock."""

from dataclasses import dataclass, replace

import numpy as np

from tankflex.model.arrays import Bools, Floats
from tankflex_protocol.messages import REPORT_EVERY_S, WHY_TEST, WHY_TRIP, DroopState, Report

SILENT_AFTER_S = 3 * REPORT_EVERY_S


@dataclass(frozen=True)
class Readings:
    """The fleet at one step. A heater that is not `heard` has NaN for power and energy, and is not available."""

    heard: Bools
    power_w: Floats
    energy_wh: Floats
    closed: Bools
    available: Bools


class Fleet:
    """Holds only the newest report of each heater, so no rate of messages can make it grow."""

    def __init__(self, count: int) -> None:
        self.boots: list[str | None] = [None] * count
        self.alarms: list[tuple[str, ...]] = [()] * count
        self.whys: list[str | None] = [None] * count
        self.heard_s = np.zeros(count)
        self.away_s = np.zeros(count)
        self.droops: list[DroopState | None] = [None] * count
        self.mains_hz = np.zeros(count)
        """0 unless the device has droop switched on."""
        self.tripped = np.zeros(count, dtype=bool)
        self.leased = np.zeros(count, dtype=bool)
        self._former_boots: list[str | None] = [None] * count
        self._online = np.zeros(count, dtype=bool)
        self._uptime_ms = np.zeros(count, dtype=np.int64)
        self._power_w = np.full(count, np.nan)
        self._count_wh = np.zeros(count)
        self._booked_wh = np.full(count, np.nan)
        self._closed = np.ones(count, dtype=bool)
        self._available = np.zeros(count, dtype=bool)

    def is_stale(self, index: int, report: Report, now_s: float) -> bool:
        """Whether a newer report is at hand. That holds only for a while, so one wild uptime cannot mute a heater."""
        if report.boot == self.boots[index]:
            older = report.uptime_ms < self._uptime_ms[index]
        else:
            older = report.boot == self._former_boots[index]
        return bool(older and now_s - self.heard_s[index] < REPORT_EVERY_S)

    def take(self, index: int, report: Report, now_s: float) -> None:
        if report.boot != self.boots[index] or report.energy_wh < self._count_wh[index]:
            self._booked_wh[index] = np.nan
        if report.boot != self.boots[index]:
            self._former_boots[index], self.boots[index] = self.boots[index], report.boot
        self.whys[index] = report.why
        self.away_s[index] = report.away_s
        self.alarms[index] = report.alarms
        self.heard_s[index] = now_s
        self.leased[index] = not report.closed and report.why not in (WHY_TRIP, WHY_TEST)
        self.tripped[index] = report.why == WHY_TRIP
        if report.droop or self.droops[index]:
            self.droops[index], self.mains_hz[index] = report.droop, report.droop.mains_hz if report.droop else 0
        self._online[index] = True
        self._uptime_ms[index] = report.uptime_ms
        self._power_w[index] = np.nan if report.power_w is None else report.power_w
        self._count_wh[index] = report.energy_wh
        self._closed[index] = report.closed
        self._available[index] = report.available

    def mark_offline(self, index: int) -> None:
        self._online[index] = False

    def uptime_ms(self, index: int, now_s: float) -> int:
        """The device's own clock now. Delay in transit makes this too early, which only shortens a lease."""
        return int(self._uptime_ms[index]) + int((now_s - self.heard_s[index]) * 1000)

    def peek(self, now_s: float) -> Readings:
        """The newest reports, without their energy."""
        heard = self._online & (now_s - self.heard_s < SILENT_AFTER_S)
        power_w, energy_wh = np.where(heard, self._power_w, np.nan), np.full(len(heard), np.nan)
        return Readings(heard, power_w, energy_wh, self._closed.copy(), heard & self._available)

    def read(self, now_s: float) -> Readings:
        """The readings for a step. Each call books the energy since the call before."""
        readings = self.peek(now_s)
        age_s, power_w = now_s - self.heard_s, readings.power_w
        # Steps come more often than reports. A device reports every change at once, so its count can be carried
        # forward at the last power. What was booked ahead during a run is made up for by the run's later steps.
        count_wh = self._count_wh + power_w * age_s / 3600
        energy_wh = np.maximum(count_wh - self._booked_wh, 0)
        self._booked_wh = np.where(power_w > 0, count_wh + np.fmax(self._booked_wh - count_wh, 0), count_wh)
        return replace(readings, energy_wh=energy_wh)

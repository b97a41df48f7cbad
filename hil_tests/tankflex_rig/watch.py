"""Watches for the faults of the bench and of the device at every sample, whichever scenario runs.

The controller watches the water and the sensors by itself.
"""

import math

from tankflex_protocol.messages import ALARM_OVERDUE, Report
from tankflex_rig.bench import Bench
from tankflex_rig.faults import TripError

DROP_OUT_S = 8  # for the contactor to open, and for the meter or the clamp to show it
_SURE_AFTER_WH = 5  # a stray pulse or two are no heater
COLD_UNDER_CUT_IN_K = 10  # at the thermostat's sensor: more than any thermostat's or sensor's error


class _Spell:
    """The longest time for which something has been seen without a break."""

    def __init__(self) -> None:
        self.longest_s = 0.0
        self._since_s: float | None = None

    def note(self, now_s: float, is_so: bool) -> None:
        if not is_so:
            self._since_s = None
        elif self._since_s is None:
            self._since_s = now_s
        else:
            self.longest_s = max(self.longest_s, now_s - self._since_s)


class FaultWatch:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._alarms: set[str] = set()
        self._disagreement, self._cold_and_off = _Spell(), _Spell()
        self._silence_s = 0.0
        self._cut_off_s = -math.inf  # when the rig last kept the device from reporting
        self._supplied_s = bench.now_s
        self._dropped_wh: float | None = None  # the count once the supply had surely dropped out
        bench.device.listeners.append(self._note_alarms)
        self._note_alarms(bench.device.report)

    async def look(self) -> None:
        """Raises TripError for a heater that its supply no longer controls."""
        bench, device, now_s = self._bench, self._bench.device, self._bench.now_s
        if bench.network.is_cut or not bench.device_has_power:
            self._cut_off_s = now_s
        self._silence_s = max(self._silence_s, now_s - max(device.heard_s, self._cut_off_s))
        is_heard = device.heard_s > self._cut_off_s
        self._disagreement.note(now_s, is_heard and bool(device.report.power_w) != bench.heating)
        thermostat_c = bench.sensors.temperatures_c()[bench.file.sensors.thermostat - 1]
        is_cold = thermostat_c < bench.file.heater.low_c - COLD_UNDER_CUT_IN_K
        may_heat = bench.controller.state.supply and device.report.closed
        self._cold_and_off.note(now_s, is_cold and may_heat and not bench.heating)
        if self._heats_without_supply(is_heard):
            raise TripError("live-heater")

    def judge(self) -> None:
        self._bench.check("device-alarms", len(self._alarms))
        self._bench.check("device-silent", self._silence_s)
        self._bench.check("clamp-disagrees", self._disagreement.longest_s)
        self._bench.check("cold-and-off", self._cold_and_off.longest_s)

    def _heats_without_supply(self, is_heard: bool) -> bool:
        bench = self._bench
        if bench.controller.state.supply:
            self._supplied_s, self._dropped_wh = bench.now_s, None
        if bench.now_s < self._supplied_s + DROP_OUT_S:
            return False
        if "power_meter" in bench.file.manual_parts:
            return is_heard and bench.heating
        if self._dropped_wh is None or not bench.heating:
            self._dropped_wh = bench.energy_wh
        return bench.energy_wh - self._dropped_wh >= _SURE_AFTER_WH

    def _note_alarms(self, report: Report) -> None:
        """A heater that is overdue for its cut-out shows a rule at work, and no fault."""
        self._alarms |= set(report.alarms) - {ALARM_OVERDUE}

"""A relay's readings, in the place of the firmware's current clamp."""

from collections.abc import Callable

from tankflex_bridge.driver import Driver, Reading
from tankflex_bridge.energy import LONGEST_STEP_MS, EnergyCount
from tankflex_device.meter import OVER_CURRENT, Meter
from tankflex_device.settings import Settings
from tankflex_protocol.payloads import ALARM_CT_LOST, ALARM_OVER_CURRENT

LOST_AFTER_MS = LONGEST_STEP_MS
CONFIRM_WITHIN_MS = 300_000  # for repeats of an "on" to get through, where the state may be only an echo
_ON_SHARE = 0.15  # of the nameplate's power, as in the hub


class RelayMeter(Meter):
    """After the relay has moved, the power is unknown until the meter is seen to have caught up."""

    def __init__(self, settings: Settings, driver: Driver, rated_w: float) -> None:
        super().__init__(settings)
        self._on_w, self._most_w = _ON_SHARE * rated_w, OVER_CURRENT * rated_w
        self._lag_ms, self._echoes = round(driver.meter_lag_s * 1000), driver.echoes_state
        self._energy = EnergyCount(self._most_w, self._lag_ms)
        self._recorded_ms = self._moved_ms = 0
        self._relay_on: bool | None = None
        self._has_caught_up = True
        self._last_power_w = 0.0
        self._calls_unseen = False  # it was heating when it was switched off, so its thermostat still calls
        self.has_drawn = False
        """Whether current has been seen since the relay came on."""

    def record(self, now_ms: int, reading: Reading, is_as_driven: bool) -> None:
        self._recorded_ms, power_w = now_ms, reading.power_w
        if self._relay_on is not None and reading.on != self._relay_on:
            self._moved_ms, self._has_caught_up, self.has_drawn = now_ms, False, False
            if not reading.on:
                self._calls_unseen = self._last_power_w > 0
        elif self._relay_on is None and not reading.on:  # it may have been switched off a moment ago
            self._moved_ms, self._has_caught_up = now_ms, False
        self._relay_on = reading.on
        self.power_w = self.heating = None
        self._alarm = ALARM_CT_LOST if power_w is None else ALARM_OVER_CURRENT if power_w > self._most_w else None
        if power_w is None or self._alarm:
            return
        draws, waited_ms = power_w > self._on_w, now_ms - self._moved_ms
        if not self._has_caught_up:
            is_in_doubt = reading.on and self._echoes and self._calls_unseen
            wait_ms = max(self._lag_ms, CONFIRM_WITHIN_MS if is_in_doubt else 0)
            self._has_caught_up = draws == reading.on or waited_ms >= wait_ms
            if reading.on and draws and self._calls_unseen:
                self._energy.add(power_w * min(waited_ms, self._lag_ms) / 3_600_000)
        self.has_drawn |= reading.on and draws
        self._last_power_w = power_w if draws and self._has_caught_up else 0
        self._energy.record(now_ms, self._last_power_w, reading.energy_wh)
        self.energy_wh = int(self._energy.total_wh)
        if self._has_caught_up and is_as_driven:
            self.power_w, self.heating = round(self._last_power_w), draws

    def is_lost(self, now_ms: int) -> bool:
        return now_ms - self._recorded_ms > LOST_AFTER_MS

    def read(
        self, now_ms: int, samples_mv: list[int] | None, retake: Callable[[], list[int] | None] | None = None
    ) -> str | None:
        if self.is_lost(now_ms):
            self.power_w = self.heating = None
            return ALARM_CT_LOST
        return self._alarm

    def forget(self, now_ms: int) -> None:
        self.power_w = self.heating = None

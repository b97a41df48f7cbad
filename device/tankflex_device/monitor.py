"""What a run of readings says: that the thermostat has cut out, or that the clamp or the relay has failed."""

from tankflex_protocol.payloads import ALARM_NO_CURRENT, ALARM_RELAY_STUCK

from .clock import DAY_MS

# Readings come once a second.
HEATING_READINGS = 5  # fewer could be interference
CUT_OUT_READINGS = 30  # fewer could be a dip in the supply
STUCK_READINGS = 10  # a contactor drops out in well under a second
CT_RECOVERY_MS = 30_000  # keeps a loose wire from making the alarm flicker
STUCK_RETRY_MS = DAY_MS  # only another opening can show that a relay has come free
NO_CURRENT_MS = 3 * DAY_MS  # standing loss alone makes a tank heat about once a day


class Monitor:
    def __init__(self) -> None:
        self._on_readings = 0
        self._off_readings = 0
        self._current_seen_ms = self._observed_ms = 0
        self._raised_until_ms: dict[str, int] = {}
        self.alarms: tuple[str, ...] = ()

    def start_over(self) -> None:
        """The relay has moved, or the clamp is blind: heating that stops now was not stopped by the thermostat."""
        self._on_readings = self._off_readings = 0

    def observe(self, now_ms: int, closed: bool, heating: bool | None, ct_alarm: str | None) -> bool:
        """Take one reading. Returns whether it confirms a cut-out."""
        if heating:
            self._current_seen_ms = now_ms
        elif not closed:  # time for which the heater was held says nothing of the clamp
            self._current_seen_ms += now_ms - self._observed_ms
        self._observed_ms = now_ms
        if ct_alarm:
            self._raised_until_ms[ct_alarm] = now_ms + CT_RECOVERY_MS
            self.start_over()
        elif heating:
            self._on_readings += 1
            self._off_readings = 0
        else:
            self._off_readings += 1

        if not closed and self._on_readings >= STUCK_READINGS:
            self._raised_until_ms[ALARM_RELAY_STUCK] = now_ms + STUCK_RETRY_MS
        if now_ms - self._current_seen_ms >= NO_CURRENT_MS:
            self._raised_until_ms[ALARM_NO_CURRENT] = now_ms + 1
        self.alarms = tuple(sorted(name for name, until_ms in self._raised_until_ms.items() if now_ms < until_ms))

        if not closed or self._off_readings < CUT_OUT_READINGS:
            return False
        cut_out = self._on_readings >= HEATING_READINGS
        self.start_over()
        return cut_out

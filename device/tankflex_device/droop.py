"""Opens the relay when the grid's frequency falls. It needs neither hub nor network, and acts through the Switch."""

from tankflex_protocol.droop import DEFAULT_HOLD_S, Droop, DroopState, decode_droop
from tankflex_protocol.payloads import WHY_LEASE, WHY_TRIP, MessageError

from . import settings
from .frequency import Gauge
from .switch import Switch

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .board import Board
    from .clock import Clock, RestartTimer

STAY_CLOSED_MS = 2000  # after the last sight of over-frequency; a lease taken then would only wear the relay


class Tripper:
    def __init__(
        self,
        board: "Board",
        clock: "Clock",
        stored: settings.Settings,
        switch: Switch,
        boot: str,
        restart: "RestartTimer",
    ) -> None:
        self._board = board
        self._clock = clock
        self._settings = stored
        self._boot = boot
        self._restart = restart
        self._switch = switch
        self._gauge = Gauge(board, stored)
        self._lent = Droop("", 0, 0, 0)
        self._fallback = Droop("", 0, 0, 0, stored.fallback_mhz or None, None, DEFAULT_HOLD_S)
        self._ack: tuple[int, int] | None = None
        self._sampled = False
        self._trips = 0
        switch.sample_ct_mv = self._sample_for_meter

    def tick(self) -> bool:
        """Returns whether it is watching the grid, which takes about two cycles, and must be done again at once."""
        gauge, switch = self._gauge, self._switch
        if not self._can_see():
            gauge.forget()
            return False
        if not self._sampled:
            try:
                gauge.look()
            except OSError:  # the meter raises the alarm
                gauge.forget()
        self._sampled = False
        rule, was_closed = self._rule(), switch.closed
        if rule.under_mhz and gauge.is_past(rule.under_mhz, -1):
            if switch.meter.heating if was_closed else switch.why() == WHY_TRIP:
                switch.trip(rule.hold_s * 1000)
                self._trips += was_closed and not switch.closed
        elif rule.over_mhz and gauge.zero_cross and gauge.is_past(rule.over_mhz, 1):  # noqa: SIM102
            if was_closed or switch.why() in (WHY_LEASE, WHY_TRIP):
                switch.keep_closed(STAY_CLOSED_MS)
        return True

    def take(self, payload: bytes) -> bool:
        """Returns whether the message was accepted."""
        try:
            lent = decode_droop(payload)
        except MessageError:
            return False
        order = (lent.epoch, lent.n)
        if lent.boot != self._boot or (self._ack is not None and order <= self._ack):
            return False
        if not lent.suits(self._settings.mains_hz):
            return False
        lent.until_ms = min(lent.until_ms, self._clock.now_ms() + 1000 * self._settings.max_lease_s)
        self._ack, self._lent = order, lent
        if lent.opt_out:
            self._opt_out()
        return True

    def state(self) -> DroopState:
        stored, gauge, rule = self._settings, self._gauge, self._rule()
        return DroopState(
            stored.mains_hz,
            gauge.zero_cross,
            gauge.frequency_mhz() if self._can_see() else None,
            rule.under_mhz,
            rule.over_mhz if gauge.zero_cross else None,
            stored.fallback_mhz or None,
            self._ack,
            self._trips,
        )

    def _can_see(self) -> bool:
        return self._gauge.zero_cross or bool(self._switch.closed and self._switch.meter.heating)

    def _rule(self) -> Droop:
        return self._lent if self._clock.now_ms() < self._lent.until_ms else self._fallback

    def _sample_for_meter(self) -> list[int] | None:
        """The meter's own 100 ms would leave a hole in the phases."""
        self._sampled = self._can_see()
        return (self._sampled and self._gauge.sample()) or self._board.sample_ct_mv()

    def _opt_out(self) -> None:
        """Until the stored fallback is gone, reports show it, and so the hub asks again."""
        stored = self._settings
        self._lent.until_ms, self._fallback.under_mhz = 0, None
        if self._switch.why() == WHY_TRIP:
            self._switch.close()
        if stored.fallback_mhz and not stored.on_trial and self._restart.at_ms is None:
            try:
                settings.save(self._board, {"fallback_mhz": 0}, settings.FILE)
                stored.fallback_mhz = 0
            except (OSError, settings.SettingsError) as error:
                self._board.log(f"the fallback threshold could not be erased: {error!r}")

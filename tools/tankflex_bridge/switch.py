"""The firmware's switch, with what only a bought relay can add: it lags, and people can move it."""

from collections.abc import Callable

from tankflex.service.config.relays import Mode
from tankflex_bridge.board import BridgeBoard
from tankflex_bridge.driver import Reading
from tankflex_bridge.meter import RelayMeter
from tankflex_device.clock import Clock
from tankflex_device.settings import Settings
from tankflex_device.switch import Switch
from tankflex_protocol.messages import (
    ALARM_NO_TIMER,
    ALARM_SWITCHED_OFF,
    WHY_FAULT,
    WHY_LEASE,
    WHY_OFF,
    WHY_WATCHED,
    Report,
)


class BridgedSwitch(Switch):
    """`closed` is what the rules allow and the hub wants. `relay_on` is what the relay was last seen to be."""

    meter: RelayMeter

    def __init__(
        self,
        board: BridgeBoard,
        clock: Clock,
        settings: Settings,
        meter: RelayMeter,
        mode: Mode,
        on_change: Callable[[], None],
    ) -> None:
        self.mode = mode
        self.relay_on = True
        self.left_off = False
        self.faults: set[str] = set()
        """Alarms of the relay itself."""
        self._bridge_board, self._on_change = board, on_change
        super().__init__(board, clock, settings)
        self.meter = meter
        self.sample_ct_mv = list  # the meter has its readings already, so no window of samples is ever missed

    @property
    def open_until_ms(self) -> int:
        return self._open_until_ms

    def record(self, reading: Reading) -> None:
        if reading.on != self.relay_on:
            self._monitor.start_over()
        self.relay_on = reading.on
        self.meter.record(self._clock.now_ms(), reading, reading.on == self.closed or self.left_off)

    def resume(self, left_ms: int) -> None:
        """Go on with a hold from before a restart, whose opening is booked. Else all would end together (rule 7)."""
        self.closed, self._open_until_ms = False, self._clock.now_ms() + left_ms
        self.lease(self._open_until_ms)

    def boost(self) -> None:
        """A person has switched the relay on, which is a press of the firmware's button."""
        self._bridge_board.pressed = self.button_down = True
        self.tick()
        self._bridge_board.pressed = False
        self.prepare_restart()  # a bridge can be killed at any time

    def lease(self, until_ms: int, why: str = WHY_LEASE) -> None:
        super().lease(until_ms, why)
        if not self.closed:
            self._on_change()

    def refusal(self) -> str | None:
        if self.left_off:
            return WHY_OFF
        if self.mode == "watched":
            return WHY_WATCHED
        return WHY_FAULT if self.faults else super().refusal()

    def alarms(self) -> tuple[str, ...]:
        standing = {ALARM_SWITCHED_OFF: self.left_off, ALARM_NO_TIMER: self.mode == "at-risk"}
        return (*super().alarms(), *sorted(self.faults), *(name for name, stands in standing.items() if stands))

    def state(self) -> object:
        return super().state(), self.relay_on

    def report(self, boot: str, now_ms: int) -> Report:
        report = super().report(boot, now_ms)
        report.closed = self.relay_on
        return report

    def _move(self, closed: bool) -> None:
        super()._move(closed)
        self._on_change()

"""The relay and the safety rules. Nothing else moves the relay, and nothing here knows of a network."""

from tankflex_protocol.payloads import (
    ALARM_OVERDUE,
    ALARM_STORAGE,
    WHY_BOOST,
    WHY_CAP,
    WHY_FAULT,
    WHY_LEASE,
    WHY_TRIP,
    Report,
)

from .board import Board
from .clock import Clock
from .ledger import Ledger
from .meter import Meter
from .monitor import Monitor
from .settings import Settings
from .storage import Record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

READ_EVERY_MS = 1000
SETTLE_MS = 200  # a contactor moves and bounces for some tens of milliseconds
TRIP_SPREAD_MS = 300_000
WINDOW_TRIES = 3
MAX_MISSED_READINGS = 10  # in a row, to stalls. With five stalls a second, one reading in twenty is missed


class Switch:
    def __init__(self, board: Board, clock: Clock, settings: Settings) -> None:
        board.set_relay(True)
        self._board = board
        self._clock = clock
        self._settings = settings
        self._ledger = Ledger(Record(board, "ledger"), settings)
        self._monitor = Monitor()
        self.meter = Meter(settings)
        self.closed = True
        self._open_until_ms = 0
        self._open_why = WHY_LEASE
        self._tripped_ms = self._trip_extra_ms = 0
        # This boot may itself have ended an opening.
        self._rest_until_ms = settings.min_closed_s * 1000 if self._ledger.opened_before_boot else 0
        self._boost_until_ms = self._ledger.boost_until_ms
        self.button_down = False
        self.sample_ct_mv: Callable[[], list[int] | None] | None = None  # in place of the board's
        self._read_at_ms = self._missed_readings = 0
        self._read(clock.now_ms())

    def tick(self) -> bool:
        """Call this every few tens of milliseconds. Returns whether there may be something new to report."""
        now_ms = self._clock.now_ms()
        was_closed = self.closed
        down = self._board.button_down()
        if down and self.button_down:  # twice running, so that a spike on the wire is no press
            self._boost_until_ms = now_ms + self._settings.boost_s * 1000
            self.close()
            self._ledger.book_away(now_ms, 0)  # somebody is at home
        self.button_down = down
        if not self.closed and now_ms >= self._open_until_ms:
            self.close()
        if now_ms < self._read_at_ms:
            return down or self.closed != was_closed
        self._read(now_ms)
        return True

    def lease(self, until_ms: int, why: str = WHY_LEASE) -> None:
        """Stay open until this uptime, in place of any running lease, if the rules allow. A past time closes."""
        now_ms = self._clock.now_ms()
        if now_ms >= self._open_until_ms:  # a lease that has run out cannot be renewed, however late the tick is
            self.close()
        if until_ms <= now_ms or self.refusal():
            self.close()
            return
        self._open_until_ms = min(until_ms, now_ms + self._settings.max_lease_s * 1000)
        self._open_why = why
        if self.closed and self._ledger.book_opening(now_ms):
            self._move(False)

    def trip(self, hold_ms: int) -> None:
        """Open on the device's own decision. Many devices trip at once, so each returns at a random time.

        Called again, it puts the return off, but a whole trip is never longer than one lease.
        """
        longest_ms = self._settings.max_lease_s * 1000
        spread_ms = min(TRIP_SPREAD_MS, longest_ms // 2)
        now_ms = self._clock.now_ms()
        if self.why() != WHY_TRIP:
            self._tripped_ms, self._trip_extra_ms = now_ms, self._board.random_below(spread_ms)
        self.lease(min(now_ms + hold_ms, self._tripped_ms + longest_ms - spread_ms) + self._trip_extra_ms, WHY_TRIP)

    def keep_closed(self, for_ms: int) -> None:
        self.close()
        self._rest_until_ms = max(self._rest_until_ms, self._clock.now_ms() + for_ms)

    def close(self) -> None:
        if not self.closed:
            self._move(True)
            self._rest_until_ms = self._clock.now_ms() + self._settings.min_closed_s * 1000

    def stay_away(self, until_ms: int) -> bool:
        """The household is away until this uptime; a past one means that it is back. Returns whether that was taken."""
        taken = self._ledger.book_away(self._clock.now_ms(), until_ms)
        if self.refusal():
            self.close()
        return taken

    def prepare_restart(self) -> None:
        """A boost beats every command, so it also outlasts a restart that a command has caused."""
        self.close()
        self._ledger.book_restart(self._clock.now_ms(), self._boost_until_ms)

    def refusal(self) -> str | None:
        """Why a lease would be refused now, if it would."""
        now_ms = self._clock.now_ms()
        ledger = self._ledger
        if self._monitor.alarms or ledger.failing:
            return WHY_FAULT
        if now_ms < self._boost_until_ms:
            return WHY_BOOST
        if ledger.is_overdue(now_ms):
            return WHY_CAP
        if self.closed and (now_ms < self._rest_until_ms or not ledger.has_openings_left(now_ms)):
            return WHY_CAP
        return None

    def why(self) -> str | None:
        return self.refusal() if self.closed else self._open_why

    def alarms(self) -> tuple[str, ...]:
        alarms = self._monitor.alarms
        if self._ledger.failing:
            alarms += (ALARM_STORAGE,)
        if self._ledger.is_overdue(self._clock.now_ms()):
            alarms += (ALARM_OVERDUE,)
        return alarms

    def state(self) -> object:
        """Whatever is reported as soon as it changes."""
        return self.closed, self.meter.heating, self.why(), self.alarms(), self._ledger.away_until_ms

    def report(self, boot: str, now_ms: int) -> Report:
        meter, ledger = self.meter, self._ledger
        report = Report(boot, now_ms, meter.power_w, meter.energy_wh, self.closed, self.refusal() is None, self.why())
        report.alarms = self.alarms()
        report.operations = 2 * ledger.lifetime_openings - (not self.closed)
        report.away_s = max(0, (ledger.away_until_ms or 0) - now_ms) // 1000
        return report

    def _move(self, closed: bool) -> None:
        self._board.set_relay(closed)
        self.closed = closed
        now_ms = self._clock.now_ms()
        self.meter.forget(now_ms)
        self._monitor.start_over()
        self._read_at_ms = now_ms + SETTLE_MS

    def _read(self, now_ms: int) -> None:
        self._read_at_ms = now_ms - now_ms % READ_EVERY_MS + READ_EVERY_MS
        samples_mv = self._sample()
        self._missed_readings = self._missed_readings + 1 if samples_mv is None else 0
        if samples_mv is not None or self._missed_readings >= MAX_MISSED_READINGS:
            ct_alarm = self.meter.read(now_ms, samples_mv, self._sample)
            if self._monitor.observe(now_ms, self.closed, self.meter.heating, ct_alarm):
                self._ledger.book_cut_out(now_ms)
        self._ledger.save_if_due(now_ms)
        if self.refusal():
            self.close()

    def _sample(self) -> list[int] | None:
        """A window of samples, which is empty if the ADC failed. None if the board stalled at every try."""
        for _ in range(WINDOW_TRIES):
            try:
                samples_mv = (self.sample_ct_mv or self._board.sample_ct_mv)()
            except OSError:
                return []
            if samples_mv is not None:
                return samples_mv
        return None

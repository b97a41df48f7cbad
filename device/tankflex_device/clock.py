"""The firmware's only time is its uptime. It never reads a calendar, so no epoch or clock step can reach it."""

from .board import TICKS_MAX, Board

HOUR_MS = 3_600_000
DAY_MS = 24 * HOUR_MS
GOODBYE_MS = 1000  # for a reply or a page to leave before a restart


class Clock:
    """Milliseconds since boot, without wrapping, as long as it is read once in every 12 days."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._ticks = board.ticks_ms()
        self._uptime_ms = 0

    def now_ms(self) -> int:
        ticks = self._board.ticks_ms()
        self._uptime_ms += (ticks - self._ticks) & TICKS_MAX
        self._ticks = ticks
        return self._uptime_ms


class RestartTimer:
    """Any part may ask for a restart here. The firmware's loop carries it out, in good order."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.at_ms: int | None = None

    def start(self, after_ms: int = GOODBYE_MS) -> None:
        self.at_ms = self._clock.now_ms() + after_ms

"""What safety rules 3 and 4 must remember: the last day's openings, and since when the heater has been held.

A board has no calendar, so the file holds ages. Time that a reboot hides always counts against holding: openings do
not age through it, and a hold is taken to have aged by the most that can have gone unsaved.
"""

from tankflex_protocol.payloads import MAX_AWAY_S

from .clock import DAY_MS, HOUR_MS
from .settings import Settings
from .storage import Record

FORMAT_VERSION = 1
CHECKPOINT_MS = 2 * HOUR_MS  # 12 writes a day; with 13 openings and 13 cut-outs that makes 38
RETRY_MS = 600_000


class Ledger:
    def __init__(self, record: Record, settings: Settings) -> None:
        self._record = record
        self._max_held_ms = settings.max_held_h * HOUR_MS
        # Any 24 h can also hold the closing of an opening that came before them.
        self._max_openings = (settings.max_operations - 1) // 2
        self._openings_ms: list[int] = []  # uptimes, oldest first; negative ones were before this boot
        self._held_since_ms: int | None = None
        self._save_at_ms: int | None = None
        self.away_until_ms: int | None = None
        self.boost_until_ms = 0  # kept only over a restart that the hub or the set-up page asked for
        self.lifetime_openings = 0
        self.failing = False
        try:
            self._restore(record.load())
        except (OSError, ValueError):  # the past is unknown, so take the worst one
            self._openings_ms = [0] * self._max_openings
            self._held_since_ms = -DAY_MS
            self.failing = True
        # An away can hold the relay open for so long that its opening has left the list.
        self.opened_before_boot = bool(self._openings_ms) or self._held_since_ms is not None
        self._plan_checkpoint(0)

    def has_openings_left(self, now_ms: int) -> bool:
        openings_ms = self._openings_ms
        return len(openings_ms) < self._max_openings or now_ms - openings_ms[-self._max_openings] > DAY_MS

    def is_overdue(self, now_ms: int) -> bool:
        """Whether the heater must reach its cut-out before it is held any more."""
        if self._held_since_ms is None:
            return False
        if self.away_until_ms is None:
            return now_ms - self._held_since_ms >= self._max_held_ms
        return now_ms >= self.away_until_ms or now_ms - self._held_since_ms >= MAX_AWAY_S * 1000

    def book_away(self, now_ms: int, until_ms: int) -> bool:
        """Stretch rule 4 until this uptime, or end the stretch. A full heating that is owed cannot be put off."""
        before_ms = self.away_until_ms
        if until_ms <= now_ms:
            if before_ms is not None and before_ms > now_ms:
                self.away_until_ms = now_ms
                self._save(now_ms)
            return True
        if self.is_overdue(now_ms):
            return False
        self.away_until_ms = min(until_ms, now_ms + MAX_AWAY_S * 1000)
        if before_ms is None or abs(self.away_until_ms - before_ms) > RETRY_MS:  # a repeat wears no flash
            self._save(now_ms)
        else:
            self.away_until_ms = before_ms
        if self.failing:
            self.away_until_ms = before_ms
        return not self.failing

    def book_restart(self, now_ms: int, boost_until_ms: int) -> None:
        if boost_until_ms > now_ms:
            self.boost_until_ms = boost_until_ms
            self._save(now_ms)

    def book_opening(self, now_ms: int) -> bool:
        """Save an opening before it happens. If this returns False, it must not happen."""
        held_since_ms = self._held_since_ms
        self._forget_past_away(now_ms)
        self._openings_ms.append(now_ms)
        self.lifetime_openings += 1
        if held_since_ms is None:
            self._held_since_ms = now_ms
        self._save(now_ms)
        if self.failing:
            self._openings_ms.pop()
            self.lifetime_openings -= 1
            self._held_since_ms = held_since_ms
        return not self.failing

    def book_cut_out(self, now_ms: int) -> None:
        if self._held_since_ms is not None:
            self._held_since_ms = None
            self._save(now_ms)

    def save_if_due(self, now_ms: int) -> None:
        if self._save_at_ms is not None and now_ms >= self._save_at_ms:
            self._save(now_ms)

    def _forget_past_away(self, now_ms: int) -> None:
        """An away that has ended is remembered until the tank has had its full heating."""
        if self._held_since_ms is None and self.away_until_ms is not None and now_ms >= self.away_until_ms:
            self.away_until_ms = None

    def _save(self, now_ms: int) -> None:
        self._forget_past_away(now_ms)
        self._openings_ms = [at_ms for at_ms in self._openings_ms if now_ms - at_ms <= DAY_MS]
        held_since_ms = self._held_since_ms
        try:
            self._record.save(
                {
                    "version": FORMAT_VERSION,
                    "opening_ages_s": [(now_ms - at_ms) // 1000 for at_ms in self._openings_ms],
                    "held_s": None if held_since_ms is None else (now_ms - held_since_ms + 999) // 1000,
                    "away_s": None if self.away_until_ms is None else max(0, self.away_until_ms - now_ms) // 1000,
                    "boost_s": max(0, self.boost_until_ms - now_ms) // 1000,
                    "openings": self.lifetime_openings,
                }
            )
            self.failing = False
        except OSError:
            self.failing = True
        self._plan_checkpoint(now_ms)

    def _plan_checkpoint(self, now_ms: int) -> None:
        if self.failing:
            self._save_at_ms = now_ms + RETRY_MS
        elif self._openings_ms or self._held_since_ms is not None or self.away_until_ms or self.boost_until_ms > now_ms:
            self._save_at_ms = now_ms + CHECKPOINT_MS
        else:
            self._save_at_ms = None

    def _restore(self, fields: dict[str, object] | None) -> None:
        if fields is None:
            return
        ages_s, held_s = fields.get("opening_ages_s"), fields.get("held_s")
        if fields.get("version") != FORMAT_VERSION or not isinstance(ages_s, list):
            raise ValueError("a format from newer firmware")
        self._openings_ms = [-1000 * age_s for age_s in ages_s]
        if isinstance(held_s, int):
            self._held_since_ms = -1000 * held_s - CHECKPOINT_MS
        away_s, boost_s, openings = fields.get("away_s"), fields.get("boost_s"), fields.get("openings")
        if isinstance(away_s, int):
            self.away_until_ms = 1000 * away_s - CHECKPOINT_MS
        if isinstance(boost_s, int):
            self.boost_until_ms = 1000 * boost_s
        if isinstance(openings, int):
            self.lifetime_openings = openings

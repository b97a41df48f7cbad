"""New settings and new firmware count only once they have reached the hub."""

from .clock import HOUR_MS
from .settings import FILE, TRIAL_FILE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .board import Board
    from .board.loader import Slots
    from .clock import Clock, RestartTimer
    from .link import Link
    from .settings import Settings

SETTINGS_TRIAL_MS = 300_000
PROOF_MS = 60_000  # connected without a break: two answered pings, a report and sixty readings
HEALTHY_AFTER_MS = HOUR_MS
SAFE_MODE_MS = 6 * HOUR_MS


class Probation:
    def __init__(
        self,
        board: "Board",
        clock: "Clock",
        settings: "Settings",
        link: "Link",
        restart: "RestartTimer",
        slots: "Slots | None",
    ) -> None:
        self._board = board
        self._clock = clock
        self._settings = settings
        self._link = link
        self._restart = restart
        self._slots = slots
        self._offline_ms = 0

    def check(self, is_busy: bool) -> None:
        if self._restart.at_ms is not None:
            return
        now_ms, ready, slots = self._clock.now_ms(), self._link.ready, self._slots
        if not ready:
            self._offline_ms = now_ms
        if self._settings.on_trial:
            if ready:
                self._board.rename_file(TRIAL_FILE, FILE)
                self._settings.on_trial = False
            elif now_ms >= SETTINGS_TRIAL_MS:
                self._board.log("the new settings did not reach the hub: going back to the old ones")
                self._board.remove_file(TRIAL_FILE)
                self._restart.start()
        if not slots:
            return
        if slots.safe:
            if now_ms >= SAFE_MODE_MS and not is_busy:
                self._restart.start()
        elif slots.on_trial():
            if now_ms - self._offline_ms >= PROOF_MS:
                slots.confirm()
        elif slots.crashes and now_ms >= HEALTHY_AFTER_MS:
            slots.crashes = 0
            slots.save()

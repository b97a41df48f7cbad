"""The LED, and long presses of the button. A press of any length also boosts, which is the Switch's business."""

from tankflex_protocol.payloads import WHY_BOOST, WHY_FAULT

from .settings import DRAFT_FILE, FILE, TRIAL_FILE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .board import Board
    from .clock import Clock, RestartTimer
    from .link import Link
    from .safe import ClosedSwitch
    from .settings import Settings
    from .switch import Switch

# Both act on release, and only inside their window, so that a jammed button or a leaning broom does neither.
SETUP_FROM_MS, SETUP_TO_MS = 5000, 15_000
RESET_FROM_MS, RESET_TO_MS = 25_000, 30_000

# Each pattern is 2 s: twenty steps of 100 ms, from the lowest bit up.
ONE_BLINK = 0b1
TWO_BLINKS = 0b1001
THREE_BLINKS = 0b1001001
SLOW = 0x003FF
STEADY = 0xFFFFF
QUICK = 0x33333
FLICKER = 0x55555


class Panel:
    def __init__(
        self,
        board: "Board",
        clock: "Clock",
        settings: "Settings",
        switch: "Switch | ClosedSwitch",
        link: "Link",
        restart: "RestartTimer",
        open_setup: "Callable[[], None]",
    ) -> None:
        self._board = board
        self._clock = clock
        self._settings = settings
        self._switch = switch
        self._link = link
        self._restart = restart
        self._open_setup = open_setup
        self._pressed_ms: int | None = None
        self._has_led = settings.led_pin is not None
        self.pattern = TWO_BLINKS
        self.in_setup = False

    def tick(self, news: bool) -> None:
        down = self._switch.button_down
        if not (down or self._has_led or self._pressed_ms is not None):
            return
        now_ms = self._clock.now_ms()
        held_ms = 0 if self._pressed_ms is None else now_ms - self._pressed_ms
        for_setup = SETUP_FROM_MS <= held_ms < SETUP_TO_MS and bool(self._settings.setup_password)
        for_reset = RESET_FROM_MS <= held_ms < RESET_TO_MS
        if not down:
            self._pressed_ms = None
            if for_reset:
                for name in (DRAFT_FILE, TRIAL_FILE, FILE):
                    self._board.remove_file(name)
                self._restart.start(0)
            elif for_setup and not self.in_setup:
                self.in_setup = True
                self._open_setup()
        elif self._pressed_ms is None:
            self._pressed_ms = now_ms
        if news or down:
            self.pattern = FLICKER if for_reset else QUICK if for_setup or self.in_setup else self._state_pattern()
        self._board.set_led(bool(self.pattern >> now_ms // 100 % 20 & 1))

    def _state_pattern(self) -> int:
        why = self._switch.why()
        if why == WHY_FAULT:
            return THREE_BLINKS
        if why == WHY_BOOST:
            return STEADY
        if not self._switch.closed:
            return SLOW
        return ONE_BLINK if self._link.ready else TWO_BLINKS

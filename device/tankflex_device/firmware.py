"""Puts the parts together, and runs them. Parts that are seldom needed are imported when they are."""

import asyncio
import gc

from .board import Board
from .clock import Clock, RestartTimer
from .link import Link
from .panel import Panel
from .settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .answers import RequestHandler
    from .board.loader import Slots
    from .lab import Lab
    from .probation import Probation
    from .safe import ClosedSwitch
    from .switch import Switch

TICK_MS = 50  # short enough to see a quick press of the button twice
# The network's turn, between two looks at the grid that take 50 ms each. The ESP32 port's asyncio waits in whole
# ticks of the RTOS, so it could not be shorter.
WATCHING_TICK_MS = 10


class Firmware:
    def __init__(self, board: Board, settings: Settings, slots: "Slots | None" = None) -> None:
        self.board = board
        self.settings = settings
        self.slots = slots
        self.clock = clock = Clock(board)
        self._restart = restart = RestartTimer(clock)
        self.switch: Switch | ClosedSwitch
        self.lab: Lab | None = None
        if slots and slots.safe:
            from . import safe

            self.switch = safe.ClosedSwitch(board)
        else:
            from . import switch

            self.switch = switch.Switch(board, clock, settings)
        self.link = Link(board, clock, settings, self.switch, self._answer, slots.boots if slots else 0)
        if settings.has_lab and not (slots and slots.safe):
            from . import lab

            self.lab = lab.Lab(board, clock, settings, self.link)
        if settings.droop and not (slots and slots.safe):
            from . import droop

            self.link.tripper = droop.Tripper(board, clock, settings, self.switch, self.link.boot, restart)  # type: ignore[arg-type]
        self.pause_ms = TICK_MS
        self.panel = Panel(board, clock, settings, self.switch, self.link, restart, self._open_setup)
        self._probation: Probation | None = None
        if settings.on_trial or (slots and (slots.crashes or slots.on_trial())):
            from . import probation

            self._probation = probation.Probation(board, clock, settings, self.link, restart, slots)
        self._requests: RequestHandler | None = None
        self._network: asyncio.Task[None] | None = None

    async def run(self) -> None:
        """Ends only by an exception, and then with the relay closed."""
        board = self.board
        if hasattr(gc, "threshold"):
            # Left to fill the heap, garbage scatters the objects that last, until no gap can hold a large request.
            gc.collect()
            gc.threshold(gc.mem_free() // 8)
        self._network = asyncio.create_task(self.link.run())
        try:
            while not self._network.done():
                self.tick()
                # Fed here alone: it guards the loop that ends leases, and a missing network never causes a reboot.
                board.feed_watchdog()
                await board.sleep_ms(self.pause_ms)
            raise RuntimeError("the network task has ended")
        finally:
            board.rest()
            self._network.cancel()

    def tick(self) -> None:
        news = self.switch.tick()
        if self.link.tripper:
            was_closed = self.switch.closed
            self.pause_ms = WATCHING_TICK_MS if self.link.tripper.tick() else TICK_MS
            news = news or self.switch.closed != was_closed
        if news:
            self.link.report_if_due()
            if self._probation:
                self._probation.check(is_busy=bool(self._requests and self._requests.job))
        self.panel.tick(news)
        if self.lab:
            self.lab.tick()
        if self._requests:
            self._requests.tick()
        if self._restart.at_ms is not None and self.clock.now_ms() >= self._restart.at_ms:
            self.switch.prepare_restart()
            if self.slots:
                self.slots.planned = True
                self.slots.save()
            self.board.reset()

    def _open_setup(self) -> None:
        """Leave the network, whose retries would move the radio off the phone's channel, until the next restart."""
        from .setup_page import SetupPage

        if self._network:
            self._network.cancel()
        self._network = asyncio.create_task(SetupPage(self.board, self.settings, self._restart).run())

    def _answer(self, payload: bytes) -> bool:
        gc.collect()  # so that a module which is imported now fills the heap's gaps, and does not split its free space
        if not self._requests:
            from . import answers

            self._requests = answers.RequestHandler(
                self.board, self.clock, self.settings, self.switch, self.link, self._restart, self.slots, self.lab
            )
        return self._requests.answer(payload)

"""What the loader calls. An error that leaves here resets the board."""

import asyncio
import time

from . import settings
from .board.esp32 import Esp32Board
from .firmware import Firmware

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .board.loader import Slots

GRACE_MS = 3000  # before the radio and the watchdog start, so that a board that browns out can still be reached


def main(slots: "Slots") -> None:
    try:
        stored = settings.load(with_trial=not slots.crashes, strict=not slots.safe)
        board = Esp32Board(stored)
    except settings.SettingsError as error:
        print("tankflex has not started, and the relay stays closed.", error)
        return
    if slots.crashes == 1:  # settings on trial that have crashed the firmware get no second start
        board.remove_file(settings.TRIAL_FILE)
    time.sleep_ms(GRACE_MS)
    try:
        asyncio.run(Firmware(board, stored, slots).run())
    except KeyboardInterrupt:
        board.hand_over()
        raise
    finally:
        board.rest()  # Ctrl-C leaves asyncio.run without ending its tasks

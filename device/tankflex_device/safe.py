"""Safe mode: no meter, no ledger and no lease. What is left of the firmware can still take an update."""

from tankflex_protocol.payloads import ALARM_SAFE_MODE, WHY_FAULT, Report

from .board import Board

_NEWS_EVERY_TICKS = 20


class ClosedSwitch:
    """Stands where the Switch would."""

    closed = True
    button_down = False

    def __init__(self, board: Board) -> None:
        board.set_relay(True)
        self._board = board
        self._ticks = 0

    def tick(self) -> bool:
        self.button_down = self._board.button_down()
        self._ticks = (self._ticks + 1) % _NEWS_EVERY_TICKS
        return not self._ticks

    def lease(self, until_ms: int) -> None:
        """Refused."""

    def prepare_restart(self) -> None:
        """There is nothing to save."""

    def why(self) -> str | None:
        return WHY_FAULT

    def state(self) -> object:
        return True

    def report(self, boot: str, now_ms: int) -> Report:
        return Report(boot, now_ms, None, 0, True, False, WHY_FAULT, alarms=(ALARM_SAFE_MODE,))

"""The end of `tankflex device check`: watches the relay's pin while the board starts as usual after its reset.

Like bringup.py, this is copied beside the slots for one run. It imports no firmware, which would delay the start.
"""

import json
import time

import machine

WATCH_MS = 8000


class PinWatch:
    def __init__(self, pin: int, open_level: int) -> None:
        self._pin = machine.Pin(pin)  # with no mode, it stays as the reset has left it
        self._open_level = open_level
        self._start_ms = time.ticks_ms()
        self._found = {
            "stage": "done",
            "reset_by_watchdog": machine.reset_cause() == machine.WDT_RESET,
            "driven_after_reset": self._pin.value() == open_level,
            "driven_ms": 0,
        }
        self._timer = machine.Timer(0)
        self._timer.init(mode=machine.Timer.PERIODIC, period=50, callback=self._look)

    def _look(self, _: object) -> None:
        since_ms = time.ticks_diff(time.ticks_ms(), self._start_ms)
        if self._pin.value() == self._open_level:
            self._found["driven_ms"] = since_ms
        if since_ms >= WATCH_MS:
            self._timer.deinit()
            print("[check]", json.dumps(self._found))

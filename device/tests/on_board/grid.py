"""A device with droop on, whose estimator works in float32, as a board's does."""

import os
from array import array

from bench import Bench
from tankflex_device import frequency
from tankflex_protocol.droop import Droop, encode_droop

SAVE_MS = 60  # allowed for the ledger's write, which comes before every opening
ZERO_CROSS = {"zero_cross_pin": 32}
_cell = array("f", [0])


def _float32(value):
    if type(value) is not float:
        return value
    _cell[0] = value
    return _cell[0]


frequency.float32 = _float32
with open("frequency.txt") as _source:
    exec(_source.read(), frequency.__dict__)


class Grid(Bench):
    """A new device with droop on, whose loop runs at its own pace."""

    def __init__(self, seed=0, load_w=3000, **fields):
        for name in os.listdir():
            if name.startswith("ledger"):
                os.remove(name)
        super().__init__(load_w, seed, **dict({"droop": 1}, **fields))
        self.mains, write = self.board.mains, self.board.write_file
        self.board.write_file = lambda name, data: (self.board.pass_ms(SAVE_MS), write(name, data))

    def now_s(self):
        return self.board.elapsed_ms / 1000

    def watch(self, seconds, until=lambda: False):
        end_s = self.now_s() + seconds
        while self.now_s() < end_s and not until():
            self.board.pass_ms(self.firmware.pause_ms)
            self.firmware.tick()

    def opened_s(self, within_s):
        self.watch(within_s, lambda: not self.board.closed)
        return None if self.board.closed else self.board.moves_ms[-1] / 1000

    def lend(self, under_mhz=None, over_mhz=None, for_s=900, n=None, boot=None, retained=False, **more):
        self._n += 1
        until_ms = self.now_ms() + 1000 * for_s
        droop = Droop(boot or self.link.boot, 1, n or self._n, until_ms, under_mhz, over_mhz, **more)
        self.deliver(encode_droop(droop), "droop", retained)

    def set_hz(self, hz):
        self.board.ticks_us()
        self.mains.hz = lambda _: hz

    def state(self):
        return self.link.report().droop

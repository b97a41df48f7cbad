"""The subprocess: the firmware as a bench's controller, with its console on a pty and its clock in lock step.

Each line of JSON on standard input moves the clock, and is answered with what the plumbing did meanwhile.
"""

import asyncio
import json
import sys

from tankflex_device.board.probes import Probes

from .lockstep import LockStepBoard
from .plumbing import Plumbing

_ON_MICROPYTHON = sys.implementation.name == "micropython"
_IDLE_TICK_MS = 250  # while no water moves, for speed; with the valve open, the firmware's own 50 ms holds
_NO_CLAMP_MV = [0, 0]


class ControllerBoard(LockStepBoard):
    def __init__(self, console_fd: int, seed: int, has_network: bool) -> None:
        self.plumbing = Plumbing(seed)
        self._console = open(console_fd, "r+b", 0)  # noqa: SIM115
        self._console_fd = console_fd
        self._has_network = has_network
        super().__init__(50, seed, 0)

    def probes(self) -> Probes:
        return self.plumbing

    def set_valve(self, is_open: bool) -> None:
        self.plumbing.set_valve(is_open)

    def set_supplies(self, heater_on: bool, device_cut: bool) -> None:
        self.plumbing.supply, self.plumbing.cut = heater_on, device_cut

    def sample_ct_mv(self) -> list[int]:
        return _NO_CLAMP_MV

    def pass_ms(self, ms: int) -> None:
        self.elapsed_ms += ms
        self.plumbing.pass_ms(ms)

    async def sleep_ms(self, ms: int) -> None:
        await super().sleep_ms(ms if self.plumbing.moving else _IDLE_TICK_MS)

    async def connect(self, host: str, port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        if not self._has_network:
            raise OSError("no access point is in reach")
        return await super().connect(host, port)

    def log(self, text: str) -> None:
        self._console.write(text.encode() + b"\r\n")  # what nobody reads is lost, as on a UART

    async def listen(self) -> None:
        """A line is answered while the clock stands still, by a pass of the lab's loop that takes no time."""
        if not _ON_MICROPYTHON:
            asyncio.get_running_loop().add_reader(self._console_fd, lambda: self._hear(self._console.read(512)))
            return
        reader = asyncio.StreamReader(self._console)  # type: ignore[arg-type]
        while True:
            self._hear(await reader.read(512))

    def _hear(self, data: bytes | None) -> None:
        self.plumbing.heard += data or b""
        if self.firmware.lab:
            self.firmware.lab.tick()


async def _serve(console_fd: int, seed: int, has_network: bool) -> None:
    board = ControllerBoard(console_fd, seed, has_network)
    plumbing = board.plumbing
    orders = asyncio.StreamReader(sys.stdin.buffer) if _ON_MICROPYTHON else None  # type: ignore[arg-type]
    tasks = [asyncio.create_task(board.run_firmware()), asyncio.create_task(board.listen())]
    # Each order comes after its length, because MicroPython reads a line with one system call for each byte.
    while size := await (orders.read(4) if orders else asyncio.to_thread(sys.stdin.buffer.read, 4)):
        order = json.loads(sys.stdin.buffer.read(int(size)))
        for name, value in order["plumbing"].items():
            setattr(plumbing, name, value)
        plumbing.drawn_l, plumbing.supplied_ms = 0.0, 0
        await board.advance(order["ms"])
        state = [plumbing.drawn_l, plumbing.supplied_ms / 1000, plumbing.valve, plumbing.supply, plumbing.cut]
        sys.stdout.write(json.dumps(state) + "\n")
        if not _ON_MICROPYTHON:
            sys.stdout.flush()
    for task in tasks:
        task.cancel()


def main(console_fd: int, seed: int, has_network: bool) -> None:
    asyncio.run(_serve(console_fd, seed, has_network))

"""MicroPython's console, through mpremote. One connection serves a whole job, because opening one may reset the board.

mpremote is used as a library so that secrets travel on the serial line alone, and not in arguments or files.
"""

import ast
import contextlib
import hashlib
import io
import time
from collections.abc import Callable, Iterator
from typing import Any

from mpremote.transport import TransportError, TransportExecError
from mpremote.transport_serial import SerialTransport
from serial import SerialTimeoutException

from tankflex.errors import UserError
from tankflex_provision.build import MPY_VERSION, Files
from tankflex_provision.image import OLDEST_RELEASE

PROMPT_WITHIN_S = 12
FIRST_PROMPT_WITHIN_S = 60  # a new image formats its flash first
CHUNK_BYTES = 1024

_BLANK_FLASH = b"invalid header: 0xffffffff"  # what the chip's ROM prints when it finds nothing to start
_TOOLS = """
import binascii, hashlib, os, sys
def files_in(folder):
    for name, kind in [entry[:2] for entry in os.ilistdir(folder)]:
        if kind == 0x4000:
            yield from files_in(folder + name + '/')
        else:
            yield folder[1:] + name
def digest(path):
    found = hashlib.sha256()
    with open(path, 'rb') as file:
        for _ in range(0, os.stat(path)[6], 512):
            found.update(file.read(512))
    return binascii.hexlify(found.digest()).decode()
def make_folders(names):
    for depth in range(1, len(names)):
        try:
            os.mkdir('/'.join(names[:depth]))
        except OSError:
            pass
os.chdir('/')
"""


class Console:
    def __init__(self, port: str) -> None:
        self._port = port
        self._transport = _connect(port)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # pyserial raises termios's own error for a port that has gone
            self._transport.serial.reset_output_buffer()  # or closing waits for a board that reads nothing
        with contextlib.suppress(OSError):
            self._transport.serial.close()

    def reopen(self) -> None:
        """For a chip's own USB port, which goes away at a reset."""
        self.close()
        self._transport = _connect(self._port)

    def interrupt(self, within_s: float, blank_ends_it: bool = False) -> bool:
        """Stop whatever runs, and return whether MicroPython has answered, and not nothing or another interpreter.

        There is no soft reset: it would stop the timer with which a stopped firmware keeps its watchdog quiet.
        """
        line, heard = self._transport.serial, b""
        deadline_s = time.monotonic() + within_s
        while b">>> " not in heard:
            if time.monotonic() > deadline_s or (blank_ends_it and _BLANK_FLASH in heard):
                return False
            with contextlib.suppress(SerialTimeoutException):  # a maker's own program may never read the USB port
                line.write(b"\r\x03\x02")  # Ctrl-C stops a program, and Ctrl-B leaves a raw prompt
            time.sleep(0.1)
            heard = heard[-32:] + line.read(line.in_waiting)
        with contextlib.redirect_stdout(io.StringIO()):  # mpremote prints what it heard, when it fails
            self._transport.enter_raw_repl(soft_reset=False)
        if self.value("__import__('sys').implementation.name") != "micropython":
            return False
        self.run(_TOOLS)
        return True

    def run(self, code: str) -> None:
        self._transport.exec(code)

    def value(self, expression: str) -> Any:
        return ast.literal_eval(self._transport.exec(f"print(repr({expression}))").decode())

    def suits_firmware(self) -> bool:
        """Whether this MicroPython can run the compiled firmware."""
        release, mpy = self.value("(sys.implementation.version[:2], getattr(sys.implementation, '_mpy', 0) & 255)")
        return bool(release >= OLDEST_RELEASE and mpy == MPY_VERSION)

    def has_file_system(self) -> bool:
        """MicroPython starts without one if it cannot mount what an older release has left."""
        return bool(self.value("os.statvfs('/')[2]"))

    def digests(self) -> dict[str, str]:
        """The SHA-256 of every file on the board, worked out by the board."""
        return {path: self.value(f"digest({path!r})") for path in self.value("list(files_in('/'))")}

    def write(self, files: Files, show: Callable[[float], None]) -> None:
        done, total = 0, sum(map(len, files.values()))
        for path, data in files.items():
            self.run(f"make_folders({path.split('/')!r})")
            self._transport.fs_writefile(path + ".new", data, chunk_size=CHUNK_BYTES)
            if self.value(f"digest({path + '.new'!r})") != hashlib.sha256(data).hexdigest():
                raise TransportError(f"{path} does not read back as it was written")
            self.run(f"os.rename({path + '.new'!r}, {path!r})")
            done += len(data)
            show(done / total)

    def remove(self, paths: list[str]) -> None:
        for path in paths:
            self.run(f"os.remove({path!r})")

    def restart(self) -> None:
        with contextlib.suppress(OSError, TransportError):  # a chip's own USB port goes away with it
            self._transport.exec_raw_no_follow("import machine; machine.reset()")

    def overhear(self) -> str:
        """What the board has printed since the last call. Raises OSError if the port has gone."""
        return str(self._transport.serial.read(self._transport.serial.in_waiting).decode(errors="replace"))


@contextlib.contextmanager
def open_console(port: str) -> Iterator[Console]:
    try:
        with contextlib.closing(Console(port)) as console:
            yield console
    except (TransportError, OSError) as error:
        cause = error.error_output.strip().splitlines()[-1] if isinstance(error, TransportExecError) else error
        raise UserError(
            f"The board on {port} failed: {cause}. Check its cable and supply, and run this again."
        ) from None


def _connect(port: str) -> SerialTransport:
    """A chip's own USB port is gone for a moment after each reset."""
    deadline_s = time.monotonic() + PROMPT_WITHIN_S
    while True:
        try:
            transport = SerialTransport(port)
        except TransportError:
            if time.monotonic() > deadline_s:
                raise
            time.sleep(0.2)
        else:
            transport.serial.timeout = transport.serial.write_timeout = PROMPT_WITHIN_S
            return transport

"""The boundary between the firmware and what it runs on."""

import asyncio
import errno
import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..settings import Settings
    from .probes import Probes
    from .secure import Trust

    Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]

TICKS_MAX = 0x3FFFFFFF  # also the largest whole number that a board keeps off its heap
SAMPLES = 200
WINDOW_US = 100_000  # five whole cycles at 50 Hz and six at 60 Hz, so the mains frequency needs no setting
MAX_STALL_US = 2000  # a window with a later sample is given up. A stall this long costs about 1% of one reading
CYCLE_SAMPLES = 50
MAX_LATE_US = 1000  # a cycle with a later sample is given up, since harmonics would leak into its phase


class Board:
    """What a board must supply. Its relay is closed when it is handed to the firmware."""

    name = ""
    reset_cause = "unknown"
    _trust: "Trust | None" = None

    if TYPE_CHECKING:  # each kind of board has its own of these, so here they would only take heap

        def ticks_ms(self) -> int:
            """A counter that wraps after TICKS_MAX and that nothing can set."""
            raise NotImplementedError

        async def sleep_ms(self, ms: int) -> None:
            raise NotImplementedError

        def set_relay(self, closed: bool) -> None:
            raise NotImplementedError

        def reset(self) -> None:
            raise NotImplementedError

        def serial_number(self) -> str:
            raise NotImplementedError

        def probes(self) -> "Probes":
            raise NotImplementedError

        def open_access_point(self, ssid: str, password: str) -> tuple[str, int]:
            """Returns the address and the port on which to serve the set-up page."""
            raise NotImplementedError

        def sample_ct_mv(self) -> list[int] | None:
            """SAMPLES readings, evenly spread over WINDOW_US, or None if the board stalled. May raise OSError."""
            raise NotImplementedError

        def ticks_us(self) -> int:
            """A counter that wraps after TICKS_MAX."""
            raise NotImplementedError

        def sample_cycle(self, period_us: int, times_us: list[int], samples_mv: list[int]) -> int | None:
            """Fill the lists with readings spread over one period, and their true times from its start.

            Returns ticks_us at that start, or None if the board stalled. May raise OSError.
            """
            raise NotImplementedError

        def await_edge(self, within_us: int) -> int | None:
            """ticks_us at the zero-cross pin's next rise, or None if there is none, or a stall hides its time."""
            raise NotImplementedError

        def button_down(self) -> bool:
            raise NotImplementedError

        def feed_watchdog(self) -> None:
            raise NotImplementedError

        def random_below(self, limit: int) -> int:
            """A whole number that differs from board to board and from boot to boot; limit is at most 2^24."""
            raise NotImplementedError

    def set_valve(self, is_open: bool) -> None:
        """Only a lab's board has one."""

    def set_supplies(self, heater_on: bool, device_cut: bool) -> None:
        """Only a bench's controller has these."""

    def set_led(self, lit: bool) -> None:
        """Not every board has one."""

    def rest(self) -> None:
        """Leave every output as it is without power: the heater working and the valve shut."""
        self.set_relay(True)
        self.set_valve(False)
        self.set_supplies(False, False)

    def largest_free_bytes(self) -> int | None:
        """The largest free block of the heap that Wi-Fi and TLS draw on."""
        return None

    def set_date(self, year: int, *month_to_second: int) -> None:
        """Set the calendar against which certificates are checked. Nothing else reads it."""

    def scan_wifi(self) -> list[str]:
        return []

    async def connect(self, host: str, port: int) -> "Streams":
        """Open a stream without blocking other tasks. The caller sets the deadline."""
        return await asyncio.open_connection(host, port)

    async def secure(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, settings: "Settings", host: str
    ) -> "Streams":
        """The same connection under TLS. Nothing that is written leaves before the broker has been verified."""
        if self._trust is None:
            from . import secure

            self._trust = secure.Trust(self, settings)
        stream = self._trust.wrap(writer, host)
        return stream, stream  # type: ignore[return-value]  # on MicroPython, one class is both

    def read_file(self, name: str) -> bytes | None:
        try:
            with open(name, "rb") as file:
                data: bytes = file.read()
                return data
        except OSError as error:
            if error.errno == errno.ENOENT:
                return None
            raise

    def write_file(self, name: str, data: bytes) -> None:
        with open(name, "wb") as file:
            file.write(data)

    def rename_file(self, name: str, new_name: str) -> None:
        """In one step, in place of any file of that name."""
        os.rename(name, new_name)

    def remove_file(self, name: str) -> None:
        try:
            os.remove(name)
        except OSError as error:
            if error.errno != errno.ENOENT:
                raise

    def log(self, text: str) -> None:
        print(text)

"""What is wired to a bench's controller: a valve that lags, two meters that count pulses, and tank sensors."""

from tankflex_device.board.probes import Probes

from .waveform import Dice

_SENSOR_STEPS_PER_K = 16  # a DS18B20 at 12 bits


class Plumbing(Probes):
    """The host sets the attributes below before each step, and may change any of them."""

    flow_l_min = 8.0
    opening_s = 0.4
    closing_s = 2.5
    delay_s = 0.0  # before it begins to close
    leak_l_min = 0.0
    welded = False  # the supply contactor
    pulses_per_l = 450.0
    pulses_per_kwh = 1000.0
    load_w = 0.0  # what the heater takes while it has its supply

    def __init__(self, seed: int) -> None:
        self.sensors_c: dict[str, float | None] = {}  # by ROM id; None for one that is unplugged
        self.heard = b""
        self.valve = self.supply = self.cut = False
        self.drawn_l = self.metered_wh = 0.0
        self.supplied_ms = 0
        self._dice = Dice(seed)
        self._opening = 0.0  # of the valve, from 0 to 1
        self._closing_s = 1.0
        self._delay_ms = 0.0
        self._pressure = 1.0
        self._turns = 0.0
        self._converted_c: dict[str, float | None] = {}

    @property
    def moving(self) -> bool:
        return self.valve or self._opening > 0 or self._delay_ms > 0

    def set_valve(self, is_open: bool) -> None:
        if is_open == self.valve:
            return
        self.valve = is_open
        if is_open:
            self._pressure = 1 + 0.05 * self._dice.normal()
        else:
            self._closing_s = self.closing_s * (1 + 0.05 * self._dice.normal())
            self._delay_ms = 1000 * self.delay_s

    def pass_ms(self, ms: int) -> None:
        if self.moving or self.leak_l_min:
            before = self._opening
            if self.valve or self._delay_ms > 0:
                self._opening, self._delay_ms = min(1.0, before + ms / 1000 / self.opening_s), self._delay_ms - ms
            else:
                self._opening = max(0.0, before - ms / 1000 / self._closing_s)
            flow_l_min = (before + self._opening) / 2 * self.flow_l_min * self._pressure + self.leak_l_min
            self.drawn_l += flow_l_min * ms / 60_000
            self._turns += flow_l_min * ms / 60_000 * self.pulses_per_l
            self.pulses = int(self._turns)
        if self.supply or self.welded:
            self.supplied_ms += ms
            self.metered_wh += self.load_w * ms / 3_600_000
            self.meter_pulses = int(self.metered_wh * self.pulses_per_kwh / 1000)

    def read_console(self) -> bytes:
        heard, self.heard = self.heard, b""
        return heard

    def scan(self) -> list[bytes]:
        return [bytes.fromhex(rom) for rom, read_c in self.sensors_c.items() if read_c is not None]

    def convert(self) -> None:
        self._converted_c = self.sensors_c

    def read_c(self, rom: bytes) -> float:
        read_c = self._converted_c[rom.hex()]
        if read_c is None:
            raise OSError("CRC error")
        return round(read_c * _SENSOR_STEPS_PER_K) / _SENSOR_STEPS_PER_K

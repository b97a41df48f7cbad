"""The real board. It has been run only against stand-ins for `machine` and `network`."""

import asyncio
import os
import time

import esp32
import machine

from .. import unload
from ..settings import Settings, SettingsError
from . import MAX_LATE_US, MAX_STALL_US, SAMPLES, WINDOW_US, Board
from .wifi import Wifi

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .probes import Probes

WATCHDOG_MS = 8000  # the longest stalls expected, a flash erase and starting the radio, are well under this

HTTP_PORT = 80
MAX_EDGE_BLUR_US = 200  # a few passes of the loop that polls for it

_RESET_CAUSES = {
    machine.PWRON_RESET: "power-on",  # or a brown-out
    machine.HARD_RESET: "hard",
    machine.WDT_RESET: "watchdog",
    machine.DEEPSLEEP_RESET: "deep-sleep",
    machine.SOFT_RESET: "soft",
}


class Esp32Board(Board):
    def __init__(self, settings: Settings) -> None:
        from .pins import check

        check(settings)
        unload("tankflex_device.board.pins")
        self.name = settings.chip
        self._settings = settings
        self._open_level = settings.relay_open_level
        # The level is given with the mode, so that the pin never drives the other one.
        self._relay = machine.Pin(settings.relay_pin, machine.Pin.OUT, value=1 - self._open_level)
        self._valve = _output(settings.valve_pin, 1 - settings.valve_open_level)
        self._supplies = (_output(settings.supply_pin, 0), _output(settings.cut_pin, 0))
        self._led = _output(settings.led_pin, 1 - settings.led_on_level)
        if not settings.wifi_ssid:
            raise SettingsError("wifi_ssid", "is missing. Add it.")
        self._button = machine.Pin(settings.button_pin, machine.Pin.IN, machine.Pin.PULL_UP)
        self._adc = machine.ADC(machine.Pin(settings.ct_pin), atten=machine.ADC.ATTN_11DB)
        if settings.zero_cross_pin is not None:
            self._zero_cross = machine.Pin(settings.zero_cross_pin, machine.Pin.IN, machine.Pin.PULL_UP)
        self._samples_mv = [0] * SAMPLES
        self._wifi = Wifi(settings)
        self._watchdog: machine.WDT | None = None
        self.reset_cause = _RESET_CAUSES.get(machine.reset_cause(), "unknown")

    def ticks_ms(self) -> int:
        return time.ticks_ms()  # type: ignore[return-value]  # the stubs hide that ticks are 30-bit integers

    async def sleep_ms(self, ms: int) -> None:
        await asyncio.sleep_ms(ms)

    def set_relay(self, closed: bool) -> None:
        self._relay.value(1 - self._open_level if closed else self._open_level)

    def set_valve(self, is_open: bool) -> None:
        if self._valve is not None:
            self._valve.value(int(is_open == self._settings.valve_open_level))

    def set_supplies(self, heater_on: bool, device_cut: bool) -> None:
        for pin, level in zip(self._supplies, (heater_on, device_cut)):
            if pin is not None:
                pin.value(int(level))

    def set_led(self, lit: bool) -> None:
        if self._led is not None:
            self._led.value(int(lit == self._settings.led_on_level))

    def probes(self) -> "Probes":
        from .lab_pins import LabPins

        return LabPins(self._settings)

    def serial_number(self) -> str:
        """The chip's MAC address."""
        return machine.unique_id().hex()

    def largest_free_bytes(self) -> int | None:
        return int(max(region[2] for region in esp32.idf_heap_info(esp32.HEAP_DATA)))

    def set_date(self, year: int, *month_to_second: int) -> None:
        month, day, hour, minute, second = month_to_second
        machine.RTC().datetime((year, month, day, 0, hour, minute, second, 0))

    def scan_wifi(self) -> list[str]:
        self.feed_watchdog()  # a scan blocks for a few seconds
        return self._wifi.scan()

    def open_access_point(self, ssid: str, password: str) -> tuple[str, int]:
        return self._wifi.open_access_point(ssid, password), HTTP_PORT

    def sample_ct_mv(self) -> list[int] | None:
        samples_mv, read_uv = self._samples_mv, self._adc.read_uv
        ticks_us, ticks_diff = time.ticks_us, time.ticks_diff
        start = ticks_us()
        for index in range(SAMPLES):
            due_us = index * WINDOW_US // SAMPLES  # from the start, so that a late sample delays no later one
            while ticks_diff(ticks_us(), start) < due_us:
                pass
            samples_mv[index] = read_uv() // 1000  # corrected by the chip's factory calibration
            if ticks_diff(ticks_us(), start) - due_us > MAX_STALL_US:
                return None
        return samples_mv

    def ticks_us(self) -> int:
        return time.ticks_us()  # type: ignore[return-value]

    def sample_cycle(self, period_us: int, times_us: list[int], samples_mv: list[int]) -> int | None:
        read_uv, ticks_us, ticks_diff, count = self._adc.read_uv, time.ticks_us, time.ticks_diff, len(times_us)
        start = ticks_us()
        for index in range(count):
            due_us = index * period_us // count
            while ticks_diff(ticks_us(), start) < due_us:
                pass
            samples_mv[index] = read_uv() // 1000
            times_us[index] = at_us = ticks_diff(ticks_us(), start)
            if at_us - due_us > MAX_LATE_US:
                return None
        return start  # type: ignore[return-value]

    def await_edge(self, within_us: int) -> int | None:
        """Polled, because this port runs a pin's interrupt handler whenever it next gets round to it."""
        level, ticks_us, ticks_diff = self._zero_cross.value, time.ticks_us, time.ticks_diff
        start, low_at = ticks_us(), None
        while True:
            now = ticks_us()
            if not level():
                low_at = now
            elif low_at is not None:
                return now if ticks_diff(ticks_us(), low_at) <= MAX_EDGE_BLUR_US else None  # type: ignore[return-value]
            if ticks_diff(now, start) > within_us:
                return None

    def button_down(self) -> bool:
        return not self._button.value()

    def feed_watchdog(self) -> None:
        if self._watchdog is None:  # it cannot be stopped, so it starts only when the firmware does
            self._watchdog = machine.WDT(timeout=WATCHDOG_MS)
        self._watchdog.feed()

    def hand_over(self) -> None:
        """Somebody has stopped the firmware at the console. The watchdog cannot be stopped, so a timer feeds it."""
        self.rest()
        machine.Timer(0).init(mode=machine.Timer.PERIODIC, period=1000, callback=lambda _: self.feed_watchdog())

    def random_below(self, limit: int) -> int:
        return int.from_bytes(os.urandom(4), "big") % limit

    async def connect(self, host: str, port: int) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        await self._wifi.join()
        return await super().connect(await self._wifi.address_of(host), port)

    def reset(self) -> None:
        self.rest()
        machine.reset()


def _output(pin: int | None, level: int) -> "machine.Pin | None":
    return None if pin is None else machine.Pin(pin, machine.Pin.OUT, value=level)

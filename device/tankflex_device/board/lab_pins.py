"""The lab's sensors on a real board."""

import select
import sys

import ds18x20
import machine
import onewire

from ..bench import MAX_LINE_BYTES
from ..settings import Settings
from .probes import Probes


class LabPins(Probes):
    def __init__(self, settings: Settings) -> None:
        if settings.sensor_pin is not None:
            self._bus = ds18x20.DS18X20(onewire.OneWire(machine.Pin(settings.sensor_pin)))
        if settings.flow_pin is not None:  # an interrupt, because the C3 has no pulse counter
            self._flow = machine.Pin(settings.flow_pin, machine.Pin.IN, machine.Pin.PULL_UP)
            self._flow.irq(handler=self._count, trigger=machine.Pin.IRQ_FALLING)
        if settings.meter_pin is not None:
            self._meter = machine.Pin(settings.meter_pin, machine.Pin.IN, machine.Pin.PULL_UP)
            self._meter.irq(handler=self._count_energy, trigger=machine.Pin.IRQ_FALLING)
        self._console = select.poll()
        self._console.register(sys.stdin, select.POLLIN)

    def read_console(self) -> bytes:
        heard = b""
        while len(heard) < MAX_LINE_BYTES and self._console.poll(0):
            byte = sys.stdin.buffer.read(1)  # asking for more would wait for more
            if not byte:
                break
            heard += byte
        return heard

    def scan(self) -> list[bytes]:
        return [bytes(rom) for rom in self._bus.scan()]  # type: ignore[no-untyped-call]

    def convert(self) -> None:
        self._bus.convert_temp()

    def read_c(self, rom: bytes) -> float:
        return float(self._bus.read_temp(rom))  # type: ignore[no-untyped-call]

    def _count(self, _: object) -> None:
        self.pulses += 1

    def _count_energy(self, _: object) -> None:
        self.meter_pulses += 1

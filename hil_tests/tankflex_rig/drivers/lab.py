"""The parts that are wired to the bench's controller."""

import math
from collections.abc import Sequence
from itertools import zip_longest

from tankflex_device.bench import CLOSING_MS
from tankflex_rig.drivers.controller import BenchController
from tankflex_rig.faults import ScenarioError
from tankflex_rig.parts import Tick

POUR_TICK_S = 1.0
LEAST_FLOW_L_MIN = 0.5
_LEARNING_RATE = 0.3  # follows the mains pressure within a few draws, and averages the valve's scatter
_LEAST_LESSON_L = 0.3  # a shorter draw ends before the valve is fully open
_MOST_OPENINGS = 6
_QUIET_PULSES = 2.5  # the heater is off once its meter has missed this many


def tolerance_l(litres: float) -> float:
    return max(0.02 * litres, 0.1)


class LabValve:
    """The board shuts the valve at a pulse count, which is set short by the water that runs while it closes."""

    def __init__(self, controller: BenchController, pulses_per_l: float, tick: Tick) -> None:
        self.overshoot_l: float | None = None
        self._sip_l: float | None = None  # the least that it can pour
        self._controller = controller
        self._pulses_per_l = pulses_per_l
        self._tick = tick

    async def pour(self, litres: float) -> float:
        """A valve that had no time to open fully overshoots less, so the smallest draws are topped up in sips."""
        poured_l = 0.0
        for _ in range(_MOST_OPENINGS):
            least_l = (self.overshoot_l or 0.0) if self._sip_l is None else self._sip_l
            if litres - poured_l <= max(least_l, tolerance_l(litres) if poured_l else 0) / 2:
                break
            poured_l += await self._open_once(litres - poured_l)
        return poured_l

    async def _open_once(self, litres: float) -> float:
        controller, overshoot_l = self._controller, self.overshoot_l or 0.0
        first = controller.state.pulses
        aim = max(1, round((litres - overshoot_l) * self._pulses_per_l))
        await self._run_until(first + aim, within_s=30 + 60 * litres / LEAST_FLOW_L_MIN)
        for _ in range(round(CLOSING_MS / 1000 / POUR_TICK_S)):
            before = controller.state.pulses
            await self._tick(POUR_TICK_S)
            if controller.state.pulses == before:
                break
        counted = controller.state.pulses - first
        if aim >= _LEAST_LESSON_L * self._pulses_per_l:
            rate = 1 if self.overshoot_l is None else _LEARNING_RATE
            self.overshoot_l = overshoot_l + rate * ((counted - aim) / self._pulses_per_l - overshoot_l)
        elif aim == 1:
            self._sip_l = counted / self._pulses_per_l
        return counted / self._pulses_per_l

    async def _run_until(self, pulses: int, within_s: float) -> None:
        self._controller.until_pulses = pulses
        try:
            await self._tick(0)
            for _ in range(round(within_s / POUR_TICK_S)):
                await self._tick(POUR_TICK_S)
                if self._controller.state.pulses >= pulses:
                    return
            raise ScenarioError(f"Water runs at under {LEAST_FLOW_L_MIN} L/min. Check the mains tap and the strainer.")
        finally:
            self._controller.until_pulses = 0


class LabFlowMeter:
    def __init__(self, controller: BenchController, pulses_per_l: float) -> None:
        self._controller = controller
        self._pulses_per_l = pulses_per_l

    async def litres(self) -> float:
        return self._controller.state.pulses / self._pulses_per_l


class LabPowerMeter:
    """An S0 output, whose pulses the controller counts."""

    def __init__(self, controller: BenchController, pulses_per_kwh: float, heater_w: float) -> None:
        self._controller = controller
        self._wh_per_pulse = 1000 / pulses_per_kwh
        self._quiet_s = _QUIET_PULSES * 3600 * self._wh_per_pulse / heater_w
        self.counted_wh = controller.state.meter_pulses * self._wh_per_pulse
        self.heated_s = -math.inf
        self.heating = False

    async def read(self, now_s: float) -> None:
        before_wh, self.counted_wh = self.counted_wh, self._controller.state.meter_pulses * self._wh_per_pulse
        if self.counted_wh != before_wh:
            self.heated_s = now_s
        self.heating = now_s - self.heated_s < self._quiet_s

    async def energy_wh(self) -> float:
        return self.counted_wh


class LabSensors:
    """A sensor that misses a reading keeps its last one. If that goes on for 10 s, the bench trips."""

    def __init__(self, controller: BenchController, offsets_k: Sequence[float]) -> None:
        self._controller = controller
        self._offsets_k = offsets_k
        self._last_c = [0.0] * len(controller.state.temperatures_c)

    def temperatures_c(self) -> list[float]:
        for index, (read_c, offset_k) in enumerate(zip_longest(self._controller.state.temperatures_c, self._offsets_k)):
            if read_c is not None:
                self._last_c[index] = round(read_c + (offset_k or 0), 4)
        return list(self._last_c)


class HeaterSupply:
    """A normally open contactor. It has no manual driver, because the interlocks must be able to drop it."""

    def __init__(self, controller: BenchController, tick: Tick) -> None:
        self._controller = controller
        self._tick = tick

    async def switch(self, on: bool) -> None:
        self._controller.supply = on
        await self._tick(0)


class LabDeviceSupply:
    """A normally closed relay in the low-voltage supply of the device under test."""

    def __init__(self, controller: BenchController, tick: Tick) -> None:
        self._controller = controller
        self._tick = tick

    async def switch(self, on: bool) -> None:
        self._controller.cut = not on
        await self._tick(0)

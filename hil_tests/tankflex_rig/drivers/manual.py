"""Parts that a person works. The leases are renewed, and the interlocks act, while the rig waits."""

import os
import re
import select
import sys

from tankflex_rig.drivers.controller import BenchController
from tankflex_rig.faults import ScenarioError
from tankflex_rig.parts import FlowMeter, Operator, Tick

ANSWER_WITHIN_S = 1800
_LOOK_EVERY_S = 0.5
_MOST_DRAWN, _SPARE_L = 1.5, 2  # times the litres asked for, and some more: a hand is slow


class Terminal:
    def __init__(self) -> None:
        self._typed = b""

    def prompt(self, text: str) -> None:
        while os.isatty(0) and self.answer() is not None:  # a stray Enter must not answer the next question
            pass
        print(f"\a>>> {text}", file=sys.stderr, flush=True)

    def answer(self) -> str | None:
        while not self._typed.endswith(b"\n") and select.select([0], [], [], 0)[0]:
            if not (byte := os.read(0, 1)):
                raise ScenarioError("A manual part needs an operator at a terminal. Under pytest, add -s.")
            self._typed += byte
        if not self._typed.endswith(b"\n"):
            return None
        line, self._typed = self._typed, b""
        return line.decode(errors="replace").strip()


class Questions:
    def __init__(self, operator: Operator, tick: Tick) -> None:
        self._operator = operator
        self._tick = tick

    async def ask(self, text: str) -> str:
        self._operator.prompt(text)
        for _ in range(round(ANSWER_WITHIN_S / _LOOK_EVERY_S)):
            await self._tick(_LOOK_EVERY_S)
            if (answer := self._operator.answer()) is not None:
                return answer
        raise ScenarioError(f"Nobody answered in {ANSWER_WITHIN_S // 60} minutes: {text}")

    async def reading(self, text: str, least: float) -> float:
        """A meter's count, with a decimal point or comma, and no less than the one before."""
        answer = await self.ask(text)
        while not re.fullmatch(r"[0-9]{1,9}([.,][0-9]+)?", answer) or float(answer.replace(",", ".")) < least:
            answer = await self.ask(f"That must be a number of at least {least:g}, with no thousands mark. {text}")
        return float(answer.replace(",", "."))


class ManualFlowMeter:
    def __init__(self, questions: Questions) -> None:
        self._questions = questions
        self._read_l = 0.0

    async def litres(self) -> float:
        self._read_l = await self._questions.reading("Type the water meter's reading, in litres.", self._read_l)
        return self._read_l


class ManualPowerMeter:
    def __init__(self, questions: Questions) -> None:
        self._questions = questions
        self._read_kwh = 0.0

    async def energy_wh(self) -> float:
        self._read_kwh = await self._questions.reading("Type the energy meter's reading, in kWh.", self._read_kwh)
        return 1000 * self._read_kwh


class ManualValve:
    """The controller expects water up to a generous bound. Past it, a tap that was left running is a leak."""

    def __init__(
        self, questions: Questions, meter: FlowMeter, controller: BenchController, pulses_per_l: float
    ) -> None:
        self._pulses_per_l = pulses_per_l
        self._questions = questions
        self._meter = meter
        self._controller = controller

    async def pour(self, litres: float) -> float:
        before_l = await self._meter.litres()
        if "flow" in self._controller.state.fitted:
            most_l = _MOST_DRAWN * litres + _SPARE_L
            self._controller.until_pulses = self._controller.state.pulses + round(most_l * self._pulses_per_l)
        try:
            await self._questions.ask(f"Draw {litres:.1f} L, shut the tap, and press Enter.")
        finally:
            self._controller.until_pulses = 0
        return await self._meter.litres() - before_l


class ManualSupply:
    def __init__(self, questions: Questions) -> None:
        self._questions = questions

    async def switch(self, on: bool) -> None:
        await self._questions.ask(f"{'Plug in' if on else 'Unplug'} the device's power supply, and press Enter.")

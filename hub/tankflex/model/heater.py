"""A heater's nameplate, and a fleet's nameplates as arrays."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tankflex.model import tank
from tankflex.model.arrays import Floats

_RANGES = {
    "volume_l": (5, 3_000),
    "power_w": (300, 50_000),
    "low_c": (30, 95),
    "high_c": (30, 95),
    "residents": (0, 50),
}


@dataclass(frozen=True)
class Heater:
    """What is known of a heater before any reading. The thermostat cuts in at `low_c` and out at `high_c`."""

    id: str
    volume_l: float
    power_w: float
    low_c: float = 45
    high_c: float = 50
    residents: int = 3

    def __post_init__(self) -> None:
        if not isinstance(self.id, str) or not self.id:
            raise ValueError(f"id is {self.id!r}, but must be text that is not empty")
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, numbers.Real):
                raise ValueError(f"heater {self.id}: {name} is {value!r}, but must be a number")
            if not least <= float(value) <= most:
                raise ValueError(f"heater {self.id}: {name} is {value}, but must be from {least} to {most}")
        if self.low_c >= self.high_c:
            raise ValueError(f"heater {self.id}: low_c is {self.low_c}, but must be under high_c ({self.high_c})")


class Nameplates:
    """One array for each field of `Heater`, and what follows from them."""

    def __init__(self, heaters: Sequence[Heater]) -> None:
        def column(name: str) -> Floats:
            return np.array([getattr(heater, name) for heater in heaters], dtype=float)

        self.count = len(heaters)
        self.volume_l = column("volume_l")
        self.power_w = column("power_w")
        self.low_c = column("low_c")
        self.high_c = column("high_c")
        self.residents = column("residents")
        self.wh_per_k = self.volume_l * tank.WH_PER_L_K
        self.wh_per_l = (self.high_c - tank.INLET_C) * tank.WH_PER_L_K
        self.band_wh = (self.high_c - self.low_c) * self.wh_per_k
        self.loss_w = tank.loss_w_per_k(self.volume_l) * ((self.low_c + self.high_c) / 2 - tank.ROOM_C)
        self.heat_l = tank.heat_l(self.volume_l, self.high_c)
        self.band_l = self.band_wh / tank.WH_PER_USABLE_L

"""One step's arguments, checked before any state changes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tankflex.control.outlook import Outlook
from tankflex.model.arrays import Bools, Floats

LONGEST_STEP_S = 300  # anything longer is an outage or a clock change
_LAST_UNIX_S = 2e11  # in the year 8307: anything larger is in milliseconds


@dataclass(frozen=True)
class Readings:
    now_s: float
    power_w: Floats
    energy_wh: Floats
    closed: Bools
    available: Bools


@dataclass(frozen=True)
class Orders:
    limit_w: float | None = None
    target_w: float | None = None
    site_w: float | None = None
    wait_l_per_kwh_h: float | None = None
    hold_w: float = 0.0
    outlook: Outlook | None = None

    @property
    def tracking(self) -> bool:
        return self.target_w is not None

    def __post_init__(self) -> None:
        for name in ("limit_w", "target_w", "wait_l_per_kwh_h", "hold_w"):
            value = getattr(self, name)
            if value is not None and math.isnan(value):
                raise ValueError(f"{name} is NaN. Give a number, or None for no {name}.")


def unix_time_s(now_s: float) -> float:
    if not 0 <= now_s < _LAST_UNIX_S:
        raise ValueError(f"now_s is {now_s}, but must be Unix time in seconds")
    return float(now_s)


def check_amount(name: str, value: float) -> None:
    if not 0 <= value < math.inf:
        raise ValueError(f"{name} is {value}, but must be a number from 0 up")


def check_finite(name: str, value: float) -> None:
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value}, but must be a finite number")


def measured(name: str, values: ArrayLike | None, most: Floats) -> Floats:
    """Readings, with NaN for any that is missing or cannot be true. Noise under zero reads as zero."""
    if values is None:
        return np.full(len(most), np.nan)
    array = np.asarray(values, dtype=float)
    _check_shape(name, array.shape, len(most))
    return np.where(np.abs(array) <= most, np.maximum(array, 0), np.nan)


def flags(name: str, values: ArrayLike | None, default: Bools) -> Bools:
    array = default if values is None else np.array(values, dtype=bool)
    _check_shape(name, array.shape, len(default))
    return array


def _check_shape(name: str, shape: tuple[int, ...], count: int) -> None:
    if shape != (count,):
        raise ValueError(f"{name} has shape {shape}, but needs one value for each of the {count} heaters in ids")

"""Readings that others push to a program: a site's power, a regulation signal, or prices."""

import json
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from tankflex.tables.signals import Signal
from tankflex_protocol import topics

PRICES = "prices"
READING = "reading"
MAX_PRICES_BYTES = 256_000


def input_prefix(fleet: str) -> str:
    """Add `<program>/prices` or `<program>/reading`. No device's login reaches these, as `in` is no part."""
    return f"{topics.ROOT}/{fleet}/in/"


@dataclass(frozen=True)
class Pushed:
    value: float
    steady_s: float


class Inputs:
    def __init__(self) -> None:
        self.readings: dict[str, Pushed] = {}
        self.replays: dict[str, Signal] = {}
        self.problems: dict[str, str] = {}
        """By program, why its file cannot be read."""
        self.prices: deque[tuple[str, bytes]] = deque(maxlen=64)
        """Messages that wait to be stored, with each one's program."""

    def signal(self, program_id: str, replayed: bool, now_s: float, unix_s: float) -> tuple[float, float] | None:
        """A regulation signal's latest value, after its Unix time. A replay's place follows from the clock alone."""
        if not replayed:
            pushed = self.readings.get(program_id)
            return (unix_s - (now_s - pushed.steady_s), pushed.value) if pushed and abs(pushed.value) <= 1.001 else None
        if (replay := self.replays.get(program_id)) is None:
            return None
        times_s = replay.times_s
        length_s = float(times_s[-1] + (times_s[1] if len(times_s) > 1 else 1))
        into_s = (unix_s - (replay.start_s or 0)) % length_s
        place = int(np.searchsorted(times_s, into_s, side="right")) - 1
        value = float(replay.values[place])
        return None if math.isnan(value) else (unix_s - into_s + float(times_s[place]), value)


def number_in(payload: bytes) -> float:
    """A bare number, or {"value": number}."""
    try:
        found = json.loads(payload)
        value = found["value"] if isinstance(found, dict) else found
        if type(value) in (int, float) and math.isfinite(value):
            return float(value)
    except (ValueError, KeyError, RecursionError, OverflowError):
        pass
    raise ValueError('a reading is a number, or {"value": number}')

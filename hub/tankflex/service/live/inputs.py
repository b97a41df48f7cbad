"""Readings that others push to a program: a site's power, a regulation signal, or prices."""

import json
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from tankflex.service.config import programs
from tankflex.service.live.schedule import Demand
from tankflex.tables.signals import Signal
from tankflex_protocol import topics

PRICES = "prices"
READING = "reading"
MAX_PRICES_BYTES = 256_000
SITE_STALE_S = 180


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

    def record_reading(self, program_id: str, program: programs.Program | None, value: float, now_s: float) -> bool:
        """Returns whether to step now. Raises ValueError, with the reason, if the program cannot use it."""
        if is_signal := isinstance(program, programs.Regulation) and program.file is None:
            if abs(value) > 1.001:
                raise ValueError("a regulation signal runs from -1 to 1")
        elif not isinstance(program, programs.SiteLimit):
            raise ValueError("only a site limit, or regulation that replays no file, takes readings")
        elif abs(value) > 1e11:
            raise ValueError("a site's power is given in watts")
        self.readings[program_id] = Pushed(value, now_s)
        return is_signal

    def site_w(self, demand: Demand, now_s: float) -> float | None:
        pushed = self.readings.get(demand.site_limit.cause.id) if demand.site_limit else None
        return pushed.value if pushed and now_s - pushed.steady_s < SITE_STALE_S else None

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

"""The bench day of the relay-control thesis (section 2.5), rebuilt from its text. Its plots are not to hand."""

import copy
from dataclasses import dataclass

import numpy as np

from tankflex import Controller, Heater
from tankflex.estimate.thermostat import Thermostats
from tankflex.estimate.worst_case import WorstCase
from tankflex.model.arrays import Bools, Floats
from tankflex.model.heater import Nameplates
from tankflex_sim.fleets import mixed_fleet
from tankflex_sim.households.events import no_draws, pour
from tankflex_sim.households.generated import BATH, TAP
from tankflex_sim.trial import MONDAY_S, Trial

BENCH = {"volume_l": 279, "power_w": 4500, "low_c": 45}
# The text gives no band. The first is that of its fleet. The second is what its 37 minutes of heating at noon would
# cross, less that time's taps and loss.
BAND_K, WIDE_BAND_K = 5, 7.7
DAY_L = 300
BATHS_L = {7 * 60 + 31: 70, 21 * 60 + 27: 80}  # by starting minute
_STATED_TAPS_L = {8: 20, 22: 10}  # by hour
_OTHER_HOURS = (6, *range(9, 21))  # share the rest of the day's litres
_OTHER_L = (DAY_L - sum(BATHS_L.values()) - sum(_STATED_TAPS_L.values())) / len(_OTHER_HOURS)
_TAPS_L = _STATED_TAPS_L | dict.fromkeys(_OTHER_HOURS, _OTHER_L)
PATTERN_L = np.array([(_TAPS_L | {at // 60: bath for at, bath in BATHS_L.items()}).get(hour, 0) for hour in range(24)])

LEARNING_DAYS = 8
HOLD_MIN = 12 * 60, 20 * 60 + 20  # ends in time to heat through either band before 21:00


@dataclass(frozen=True)
class BenchDay:
    """Each series has shape (1440, reconstructions)."""

    drawn_l: Floats
    heating_min: Floats
    calling: Bools
    true_c: Floats
    worst_case_c: Floats
    mean_c: Floats
    floor_c: Floats
    cold_l: Floats

    def of(self, copies: slice) -> "BenchDay":
        return BenchDay(*(series[:, copies] for series in vars(self).values()))


class Bench:
    """Many copies of the bench tank. They share the stated draws, and each has its own guess at the taps."""

    def __init__(self, bands_k: list[float], seed: int) -> None:
        self._seed, self._copies = seed, len(bands_k)
        heaters = [
            Heater(f"h{index}", **BENCH, high_c=BENCH["low_c"] + band_k, residents=5)
            for index, band_k in enumerate(bands_k)
        ]
        self._plates = Nameplates(heaters)
        self._trial = Trial(mixed_fleet(heaters, np.random.default_rng(seed)), Controller(heaters), seed)
        self._trial.run(self.draws, LEARNING_DAYS, every_min=5)

    def draws(self, day: int) -> Floats:
        rng, day_l = np.random.default_rng([self._seed, day]), no_draws(self._copies)
        homes = np.arange(self._copies)
        for minute, bath_l in BATHS_L.items():
            pour(day_l, homes, np.full(len(homes), minute), np.full(len(homes), float(bath_l)), BATH.flow_l_per_min)
        for hour, taps_l in _TAPS_L.items():
            taps = round(taps_l / TAP.mean_l)
            home = np.repeat(homes, taps if hour in _STATED_TAPS_L else rng.poisson(taps, len(homes)))
            start_min = 60 * hour + rng.integers(60, size=len(home))
            pour(day_l, home, start_min, np.full(len(home), taps_l / taps), TAP.flow_l_per_min)
        return day_l

    def live(self, shifted: bool) -> BenchDay:
        """Both estimators watch the same readings. Only the thesis's rule of section 2.5.3 moves the relay."""
        trial, plates = copy.deepcopy(self._trial), self._plates
        tanks, controller, thermostats = trial.tanks, trial.controller, Thermostats(plates)
        assert controller
        worst_case = WorstCase(plates, thermostats)
        closed, energy_wh = np.ones(plates.count, dtype=bool), np.full(plates.count, np.nan)
        minutes = []
        for minute, drawn_l in enumerate(self.draws(LEARNING_DAYS)):
            now = trial.minute + minute
            power_w = plates.power_w * (tanks.calling & closed)
            belief = controller.step(MONDAY_S + 60 * now, power_w, energy_wh=energy_wh, closed=closed)
            worst_case.pattern_l[:] = np.resize(PATTERN_L, worst_case.pattern_l.shape[1])  # given, as in the thesis
            worst_case.update(thermostats.read(minute / 60, 60, power_w, energy_wh, closed))
            seen = tanks.calling, tanks.mean_c, worst_case.mean_c.copy(), belief.mean_c, belief.floor_c

            if shifted and HOLD_MIN[0] <= minute < HOLD_MIN[1]:
                # Heat as each hour begins, for just long enough to stay above the cut-in until the next one.
                left_min = min(60 - minute % 60, HOLD_MIN[1] - minute)
                short = worst_case.mean_c - worst_case.weights_k_per_min() * left_min < plates.low_c
                closed = ~thermostats.calling | (short & (closed | (minute % 60 == 0)))
            else:
                closed = np.ones_like(closed)
            energy_wh, cold_l = tanks.step(60, drawn_l, closed)
            minutes.append((drawn_l, energy_wh * 60 / plates.power_w, *seen, cold_l))
        return BenchDay(*map(np.array, zip(*minutes, strict=True)))

"""Three methods shave the same fleet's peak, on the same draws, beside that fleet left alone."""

import copy
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from tankflex import Controller
from tankflex_sim.households.events import MINUTES
from tankflex_sim.measures import peak_w
from tankflex_sim.studies.options import World
from tankflex_sim.studies.seer import heat_the_neediest, needed_c
from tankflex_sim.studies.thermometer import ThermometerController
from tankflex_sim.trial import Outcome, Trial

FREE, THESIS, THERMOMETER, OURS = "no control", "thesis's method", "thermometer (DTFC)", "tankflex"
METHODS = THESIS, THERMOMETER, OURS
LEARNING_DAYS = 8
EVENING_H = 16, 23

# Learning days are most of the work, and the controller learns as well from readings this far apart.
LEARNING_STEP_MIN = 5


class Contest:
    """Every method lives through the learning days once. Each cut then starts from a copy of that history."""

    def __init__(self, world: World, heaters: int, judged_days: int, on_day: Callable[[], None]) -> None:
        self.fleet, self.days = world.populate(heaters)
        self.judged = range(LEARNING_DAYS, LEARNING_DAYS + judged_days)
        free = Trial(self.fleet, None, world.seed)
        self._learned = {
            THESIS: Trial(self.fleet, Controller(self.fleet.heaters, "worst-case"), world.seed),
            OURS: Trial(self.fleet, Controller(self.fleet.heaters), world.seed),
        }
        for _ in range(LEARNING_DAYS - 1):
            for trial in (free, *self._learned.values()):
                trial.run(self.days, 1, every_min=LEARNING_STEP_MIN)
            on_day()
        measured = self._learned[THERMOMETER] = copy.deepcopy(free)  # a thermometer has nothing to learn
        measured.controller = ThermometerController(self.fleet.heaters, measured.tanks)
        free.run(self.days, 1)
        self.free = free.run(self.days, judged_days)

    def shave(self, method: str, cut: float, evening_cut: float | None, on_day: Callable[[], None]) -> Outcome:
        """The limits start at noon of the last learning day, so that the first judged day inherits held tanks too."""
        limit_w = (1 - cut) * self.free.peak_w()
        evening_w = limit_w if evening_cut is None else min((1 - evening_cut) * self.free.peak_w(*EVENING_H), limit_w)

        def orders(minute: int) -> dict[str, float]:
            if minute < self.judged.start * MINUTES - MINUTES // 2:
                return {}
            return {"limit_w": evening_w if EVENING_H[0] <= minute % MINUTES // 60 < EVENING_H[1] else limit_w}

        nameplates = {id(heater): heater for heater in self.fleet.heaters}  # frozen, and slow to copy
        trial = copy.deepcopy(self._learned[method], nameplates)
        trial.run(self.days, 1, orders, every_min=LEARNING_STEP_MIN)
        return trial.run(self.days, len(self.judged), orders, on_day)

    def shave_with_foresight(self, cuts: Iterable[float]) -> Iterator[tuple[float, float]]:
        """For each cut asked of the seer, the cut that it made and its cold litres against no control."""
        drawn_l = np.concatenate([self.days(day) for day in range(self.judged.start - 1, self.judged.stop)])
        needed, free_w = needed_c(self.fleet.specs, drawn_l), self.free.peak_w()
        for cut in cuts:
            limits_w = np.where(np.arange(len(drawn_l)) < MINUTES // 2, np.inf, (1 - cut) * free_w)
            tanks = copy.deepcopy(self._learned[THERMOMETER].tanks)
            power_w, cold_l = (each[MINUTES:] for each in heat_the_neediest(tanks, drawn_l, needed, limits_w))
            yield 1 - ratio(peak_w(power_w.reshape(-1, MINUTES)), free_w), self.cold_ratio(float(cold_l.sum()))

    def cut(self, outcome: Outcome, from_h: int = 0, to_h: int = 24) -> float:
        return 1 - ratio(outcome.peak_w(from_h, to_h), self.free.peak_w(from_h, to_h))

    def cold_ratio(self, cold_l: float) -> float:
        return ratio(cold_l, float(self.free.cold_l.sum()))


def ratio(value: float, base: float) -> float:
    """NaN where there is no base, as when a few homes never run cold."""
    return value / base if base else float("nan")

"""A controller in a loop with simulated tanks, with every part open to a test's faults."""

import numpy as np

from tankflex import Controller, Heater
from tankflex_sim.fleets import mixed_fleet, standard_fleet
from tankflex_sim.households.generated import generated_days
from tankflex_sim.trial import MONDAY_S

HOUR = 60
DAY = 1440
BENCH = Heater("bench", volume_l=279, power_w=4500)


class Loop:
    """Time is in minutes from a Monday's midnight. `days(day)` gives litres by (minute, home)."""

    def __init__(self, fleet, days, step_min=1, minute=0, **options):
        self.controller = Controller(fleet.heaters, **options)
        self.tanks = fleet.tanks()
        self.count = len(fleet.heaters)
        self.days, self.step_min, self.minute = days, step_min, minute
        self.closed = np.ones(self.count, dtype=bool)
        self.energy_wh = np.zeros(self.count)
        self.cold_l = np.zeros(self.count)
        self.power_w, self.positions, self.decision = [], [], None
        self._day = self._day_l = None

    @classmethod
    def standard(cls, count, seed=11, **options):
        fleet = standard_fleet(count, np.random.default_rng(seed))
        return cls(fleet, generated_days(fleet.residents, seed), **options)

    @classmethod
    def of(cls, heaters, days, **options):
        return cls(mixed_fleet(heaters, np.random.default_rng(11)), days, **options)

    @property
    def dispatch(self):
        return self.controller._dispatch

    @property
    def estimator(self):
        return self.dispatch.method.estimator

    def readings(self):
        power_w = np.where(self.closed & self.tanks.calling, self.tanks.element_w, 3.0)
        return {"now_s": MONDAY_S + 60 * self.minute, "power_w": power_w, "energy_wh": self.energy_wh}

    def run(self, minutes, change=None, **orders):
        """`change(loop, arguments)` may alter a step's arguments. Returns the fleet's power in each minute."""
        start, end = len(self.power_w), self.minute + minutes
        while self.minute < end:
            arguments = self.readings() | orders
            if change:
                change(self, arguments)
            self.decision = self.controller.step(**arguments)
            self.closed = self.decision.closed
            self.live(min(self.step_min, end - self.minute))
        return np.array(self.power_w[start:])

    def live(self, minutes):
        self.energy_wh = np.zeros(self.count)
        for _ in range(minutes):
            day, minute = divmod(self.minute, DAY)
            if day != self._day:
                self._day, self._day_l = day, self.days(day)
            energy_wh, cold_l = self.tanks.step(60, self._day_l[minute], self.closed)
            self.energy_wh += energy_wh
            self.cold_l += cold_l
            self.power_w.append(energy_wh.sum() * 60)
            self.positions.append(self.closed)
            self.minute += 1

    def opens(self):
        positions = np.array(self.positions)
        return (positions[:-1] & ~positions[1:]).sum(axis=0)


def scripted(homes, draws):
    """Days from `draws(day, home)`, which gives (minute, litres) pairs. Each flows at 8 L/min."""

    def days(day):
        day_l = np.zeros((DAY, homes))
        for home in range(homes):
            for minute, litres in draws(day, home):
                flows = np.diff(np.minimum(np.arange(0, litres + 8, 8), litres))
                day_l[minute : minute + len(flows), home] += flows
        return day_l

    return days

"""The same draws under one hub and under several workers, faster than real time.

The hubs' own steering runs, and their own messages pass between them. Readings are handed over without a broker.
"""

from typing import NamedTuple

import numpy as np

from tankflex.model.arrays import Floats
from tankflex.service.config.records import HeaterRecord
from tankflex.service.config.settings import Settings
from tankflex.service.live.hub import Hub
from tankflex.service.live.reports import Snapshot
from tankflex.service.live.schedule import ProgramSet
from tankflex_protocol.topics import PARTS
from tankflex_sim.fleets import standard_fleet
from tankflex_sim.households.generated import generated_days
from tankflex_sim.trial import MONDAY_S

_SETTINGS = Settings.model_validate({"version": 1, "fleet": "f", "control": {"step_s": 60}})


class Outcome(NamedTuple):
    power_w: Floats
    """By judged minute."""
    cold_l: float
    opens: int

    @property
    def quarters_w(self) -> Floats:
        return np.asarray(self.power_w.reshape(-1, 15).mean(axis=1))

    @property
    def peak_w(self) -> float:
        quarters_w = self.quarters_w
        return float(np.mean([quarters_w[first : first + 96].max() for first in range(0, len(quarters_w), 96)]))


class _Minutes:
    minute = 0

    def unix_s(self) -> float:
        return MONDAY_S + self.steady_s()

    def steady_s(self) -> float:
        return 60 * self.minute

    async def sleep(self, seconds: float) -> None:
        raise NotImplementedError


def run(workers: int, heaters: int, seed: int, orders: ProgramSet, learning: range, judged_min: int) -> Outcome:
    """The orders hold once the `learning` minutes are over."""
    fleet, clock = standard_fleet(heaters, np.random.default_rng(seed)), _Minutes()
    days, tanks, hubs = generated_days(fleet.residents, seed), fleet.tanks(), []
    records = [HeaterRecord(key=row, part=row % PARTS, **vars(each)) for row, each in enumerate(fleet.heaters)]
    for number in range(workers):
        hubs.append(hub := Hub(_SETTINGS, None if workers > 1 else 1, clock, np.random.default_rng(seed)))
        hub.acquire_partitions(dict.fromkeys(range(number, PARTS, workers), 1))
        hub.enrol([each for each in records if each.part in hub.state.epochs])
    everyone = np.ones(heaters, dtype=bool)
    closed, energy_wh, powers_w, cold_l, opens = everyone.copy(), np.zeros(heaters), [], 0.0, 0
    for clock.minute in range(learning.start, learning.stop + judged_min):
        day, minute = divmod(clock.minute, 1440)
        if not minute or clock.minute == learning.start:
            day_l = days(day)
        power_w, judged = tanks.element_w * (tanks.calling & closed), clock.minute >= learning.stop
        for hub in hubs:  # the leader comes first
            rows = hub.state.heaters.key
            readings = Snapshot(everyone[rows], power_w[rows], energy_wh[rows], closed[rows], everyone[rows])
            if clock.minute == learning.stop:
                hub.set_programs(orders)
            if hub.decide(readings).any():
                raise RuntimeError("a controller has failed; the log has its error")
            opens += int((closed[rows] & hub.state.heaters.wish_open).sum())
            closed[rows] = ~hub.state.heaters.wish_open
            for topic, payload in hub.messages_for_peers():
                for other in hubs:
                    other.handle_message(topic, payload, False)
        energy_wh[:], its_cold_l = tanks.step(60, day_l[minute], closed)
        if judged:
            powers_w.append(60 * energy_wh.sum())
            cold_l += float(its_cold_l.sum())
    return Outcome(np.array(powers_w), cold_l, opens)

"""A day's draws, with the estimate beside the sensors."""

import math

import numpy as np

from tankflex import Controller
from tankflex.model.tank import COLD_C
from tankflex_protocol.messages import Report
from tankflex_rig import log
from tankflex_rig.bench import Bench
from tankflex_rig.draws import Replay, prime, timetable
from tankflex_rig.faults import ScenarioError
from tankflex_rig.hub_folder import clock_time, zone_at
from tankflex_rig.scenarios.tank import fill_with_heat


class _Estimator:
    """The hub's controller, given the device's reports and nothing else. The sensors only judge it."""

    def __init__(self, bench: Bench, zone: str) -> None:
        self.rows: list[tuple[float, ...]] = []  # the time, the mean and the floor, the sensors' mean and the top one
        self._bench = bench
        self._controller = Controller([bench.file.heater.nameplate()], timezone=zone)
        self._last = bench.device.report
        self._reports = bench.device.reports

    async def watch(self) -> None:
        bench = self._bench
        if bench.device.reports == self._reports:
            return
        report: Report = bench.device.report
        energy_wh = report.energy_wh - self._last.energy_wh if report.boot == self._last.boot else math.nan
        self._last, self._reports = report, bench.device.reports
        power_w = math.nan if report.power_w is None else report.power_w
        decision = self._controller.step(bench.device.heard_s, [power_w], energy_wh=[energy_wh], closed=[report.closed])
        mean_c, floor_c = float(decision.mean_c[0]), float(decision.floor_c[0])
        bench.log.add(log.Estimate, mean_c=round(mean_c, 2), floor_c=round(floor_c, 2))
        self.rows.append((bench.now_s, mean_c, floor_c, bench.mean_c, bench.sensors.temperatures_c()[-1]))


class Tally:
    """Heating and cold water since it was made."""

    def __init__(self, bench: Bench, evening_s: float = math.inf) -> None:
        self.heating_min = self.evening_min = self.cold_l = 0.0
        self._bench = bench
        self._evening_s = evening_s
        self._last_s, self._last_l = bench.now_s, bench.litres

    async def watch(self) -> None:
        bench = self._bench
        heated_min = bench.heating * (bench.now_s - self._last_s) / 60
        self.heating_min += heated_min
        self.evening_min += heated_min * (bench.now_s > self._evening_s)
        self.cold_l += (bench.litres - self._last_l) * (bench.sensors.temperatures_c()[-1] < COLD_C)
        self._last_s, self._last_l = bench.now_s, bench.litres


async def day(bench: Bench) -> None:
    """Replay a day's draws, and compare the estimate from power alone with the sensors."""
    plan, replay = bench.file.plan, Replay(bench)
    draws = timetable(bench.profile_l, plan.day_from, round(60 * plan.day_h))
    await prime(bench)
    await fill_with_heat(bench)
    estimator = _Estimator(bench, await wait_for_minute(bench, plan.day_from))
    bench.say(f"Replaying the draws from {clock_time(plan.day_from)}")
    tally = Tally(bench)
    with bench.watching(estimator.watch), bench.watching(tally.watch):
        await replay.run(draws, 3600 * plan.day_h)
    replay.judge()
    bench.figure("Heating", tally.heating_min, "min")
    bench.figure("Cold water", tally.cold_l, "L")
    if len(estimator.rows) < 30 * plan.day_h:
        raise ScenarioError("The device was silent for more than half of the day.")
    at_s, mean_c, floor_c, sensed_c, outlet_c = np.array(estimator.rows).T
    weights = np.gradient(at_s)
    bench.figure("The estimate over the sensors' mean", np.average(mean_c - sensed_c, weights=weights), "K")
    bench.figure("Its floor over the sensors' mean", 100 * np.average(floor_c > sensed_c, weights=weights), "% of time")
    bench.check("estimate-error", np.average(abs(mean_c - sensed_c), weights=weights))
    bench.check("floor-over-outlet", 100 * np.average(floor_c > outlet_c, weights=weights))


async def wait_for_minute(bench: Bench, minute: int) -> str:
    """Wait for this minute of an hour. Returns the time zone in which it is that hour of the day too."""
    bench.say(f"Waiting to begin the bench's day at {clock_time(minute)}")
    await bench.wait((60 * minute - bench.now_s) % 3600)
    return zone_at(bench.now_s + 1, minute // 60)

"""How well `tankflex replay` foretells: simulated field homes write a log, then really live under the same control."""

import argparse
import tempfile
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from tankflex.model.arrays import Floats
from tankflex.tables.power_log import read_power_log
from tankflex_sim.fleets import Fleet, field_fleet
from tankflex_sim.households.habits import HabitDays
from tankflex_sim.replay.history import recent_history
from tankflex_sim.replay.learning import STEP_MIN, STEPS_A_DAY
from tankflex_sim.replay.run import run_replay
from tankflex_sim.replay.saving import CASES, live_again
from tankflex_sim.tanks import Tanks

DAYS = 28
BUDGET = {"comfort": "balanced"}


def write_log(path: Path, power_w: Floats) -> None:
    times = np.datetime64("2026-01-05") + np.arange(len(power_w)).astype("timedelta64[m]")
    path.write_text("time,power_w\n" + "".join(f"{at},{watts:.0f}\n" for at, watts in zip(times, power_w, strict=True)))


def twins(fleet: Fleet, home: int) -> Tanks:
    values = {field.name: getattr(fleet.specs, field.name) for field in fields(fleet.specs)}
    specs = replace(fleet.specs, **{name: each[[home] * len(CASES)] for name, each in values.items() if np.ndim(each)})
    return Tanks(specs, fleet.start_c[home])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=5)
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    fleet = field_fleet(options.homes, np.random.default_rng(options.seed))
    days, tanks = HabitDays(fleet.residents, options.seed), fleet.tanks()
    drawn_l = np.concatenate([days(day) for day in range(DAYS)])
    power_w = np.array([tanks.step(60, litres, np.ones(options.homes, dtype=bool))[0] * 60 for litres in drawn_l])
    print("tank L hot L/day: told, true   saving: told, true   cold share without and with control: told, true")
    for home, heater in enumerate(fleet.heaters):
        with tempfile.TemporaryDirectory() as folder:
            write_log(path := Path(folder, "log.csv"), power_w[:, home])
            history = recent_history(path, read_power_log(path), None, DAYS)
        told = run_replay(history, replace(heater, power_w=history.element_w), None, BUDGET, lambda *_: None)
        true_l = drawn_l[:, home].reshape(DAYS, STEPS_A_DAY, STEP_MIN).sum(axis=2)
        per_kwh = np.vstack([told.per_kwh, told.per_kwh[:1]])
        true = live_again(twins(fleet, home), true_l, history, told.learned, per_kwh, BUDGET, lambda _: None)
        saved = [f"{1 - each.cost[1] / each.cost[0]:6.1%}" for each in (told.lived, true)]
        cold = [
            f"{each.cold_l[0] / each.tap_l:6.1%} to {each.cold_l[1] / each.tap_l:5.1%}" for each in (told.lived, true)
        ]
        litres = f"{heater.volume_l:4.0f} {told.learned.daily_l:12.0f} {true_l.sum() / DAYS:6.0f}      "
        print(litres, *saved, "   ", *cold, flush=True)


if __name__ == "__main__":
    main()

"""How close the hub's baseline comes to the truth, which only a simulation has: the same draws with no control.

python tools/benchmarks/hub_baseline.py
"""

import numpy as np

from tankflex import Controller
from tankflex.model.arrays import Floats
from tankflex.model.heater import Nameplates
from tankflex.service.live.accounts import baseline_wh
from tankflex.service.live.table import HeaterTable
from tankflex_sim.fleets import Fleet, field_fleet, standard_fleet
from tankflex_sim.households.generated import day_draws
from tankflex_sim.trial import MONDAY_S

HEATERS, LEARNING_DAYS, JUDGED_DAYS, SEED = 1000, 2, 2, 3


def quarters_w(fleet: Fleet, limit_w: float, hours: range, rng: np.random.Generator) -> Floats:
    """The truth, the measured power and the baseline, by judged day and quarter-hour."""
    plates, controller, table = Nameplates(fleet.heaters), Controller(fleet.heaters), HeaterTable()
    table.resize([], plates.count)
    table.band_wh[:] = plates.band_wh
    free, tanks, view = fleet.tanks(), fleet.tanks(), controller.view
    closed = everyone = np.ones(plates.count, dtype=bool)
    sums_wh = []
    for day in range(LEARNING_DAYS + JUDGED_DAYS):
        for minute, drawn_l in enumerate(day_draws(plates.residents.astype(np.intp), rng)):
            free_wh, energy_wh = free.step(60, drawn_l, everyone)[0], tanks.step(60, drawn_l, closed)[0]
            decision = controller.step(
                MONDAY_S + 86_400 * day + 60 * (minute + 1),
                fleet.specs.power_w * (tanks.calling & closed),
                energy_wh=energy_wh,
                limit_w=limit_w if minute // 60 in hours else None,
            )
            owed_wh = (plates.high_c - decision.mean_c) * plates.wh_per_k * view.calling
            table.element_w[:] = view.element_w
            sums_wh.append((free_wh.sum(), energy_wh.sum(), baseline_wh(table, 60, ~closed, energy_wh, owed_wh).sum()))
            closed = decision.closed
    return np.asarray(4 * np.array(sums_wh).T.reshape(3, -1, 96, 15).sum(axis=-1)[:, LEARNING_DAYS:])


if __name__ == "__main__":
    print(f"{HEATERS} heaters, generated weekdays, {JUDGED_DAYS} days judged after {LEARNING_DAYS}")
    for make in (standard_fleet, field_fleet):
        for name, each_w, hours in (("800 W each, all day", 800, range(24)), ("shed 17:00 to 20:00", 0, range(17, 20))):
            rng = np.random.default_rng(SEED)
            true_w, measured_w, baseline_w = series_w = quarters_w(make(HEATERS, rng), each_w * HEATERS, hours, rng)
            peaks_w = series_w[:, :, 4 * hours.start : 4 * hours.stop].max(axis=2).mean(axis=1)
            print(
                f"{make.__name__}, {name}: peak cut {1 - peaks_w[1] / peaks_w[2]:.1%} by the baseline, "
                f"{1 - peaks_w[1] / peaks_w[0]:.1%} in truth; baseline's peak {peaks_w[2] / peaks_w[0] - 1:+.1%}, "
                f"energy {baseline_w.sum() / true_w.sum() - 1:+.1%}, "
                f"mean error {np.abs(baseline_w - true_w).mean() / true_w.mean():.1%}"
            )

"""A lower bound on the cold litres of any controller that keeps mixed tanks under a limit for one day.

It is the optimum of a linear programme in which every simplification is in the controller's favour:

- Every draw is known, every tank starts the day full, and nothing need be left at its end.
- An element may run at any share of its power, whether or not its thermostat calls, up to the cut-out temperature.
- Heat is not diluted by the draws of its own quarter-hour, and loses nothing until the next draws.
- A litre is either cold or not, which no linear programme can say. So litres that are cold even from a tank that
  always heats count whole, and the others count by their shortfall: one at the inlet's temperature as a whole litre.

The last makes the bound loose wherever it has left its floor. No controller is claimed to reach it:
`seer` gives a result that can be reached.
"""

from collections.abc import Sequence
from dataclasses import replace

import highspy
import numpy as np

from tankflex.model.arrays import Amount, Floats, Ints
from tankflex.model.tank import COLD_C, WH_PER_L_K
from tankflex_sim.tanks import Tanks, TankSpecs

_QUARTERS = 96


def has_bound(specs: TankSpecs) -> bool:
    return specs.layers == 1 and bool(np.all(np.isnan(specs.mixing_c)))


def least_cold_l(specs: TankSpecs, day_l: Floats, limits_w: Sequence[float]) -> list[float]:
    """The bound for each limit on every quarter-hour's mean power."""
    if not has_bound(specs):
        raise ValueError("the bound holds only for fully mixed tanks without a mixing valve")
    fullest_c, unavoidable_l = _always_heating(specs, day_l)
    drawn_l = day_l.reshape(_QUARTERS, 15, -1).sum(axis=1, dtype=float)
    if not drawn_l.any():
        return [0.0] * len(limits_w)
    solver = _programme(specs, drawn_l, np.maximum(drawn_l - unavoidable_l, 0), fullest_c)
    further_l = dict.fromkeys(limits_w, 0.0)
    for limit_w in sorted(further_l):
        for quarter in range(_QUARTERS):
            solver.changeRowBounds(quarter, -np.inf, limit_w / 4000)
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with {solver.getModelStatus()}")
        if solver.getInfo().objective_function_value < 1e-6:
            break  # a higher limit costs nothing either
        further_l[limit_w] = solver.getInfo().objective_function_value
    return [float(unavoidable_l.sum()) + further_l[limit_w] for limit_w in limits_w]


def _always_heating(specs: TankSpecs, day_l: Floats) -> tuple[Floats, Floats]:
    """No controller's tank is warmer than this one. Its temperature as each quarter starts, and its cold litres."""
    tanks, closed = Tanks(replace(specs, low_c=specs.high_c), specs.high_c), np.ones(day_l.shape[1], dtype=bool)
    start_c, cold_l = np.zeros((2, _QUARTERS, day_l.shape[1]))
    for minute, drawn_l in enumerate(day_l):
        if minute % 15 == 0:
            start_c[minute // 15] = tanks.mean_c
        cold_l[minute // 15] += tanks.step(60, drawn_l, closed)[1]
    return start_c, cold_l


def _programme(specs: TankSpecs, drawn_l: Floats, warm_l: Floats, fullest_c: Floats) -> highspy.Highs:
    """Temperatures are rises over the inlet's. A *visit* is a home's quarter-hour that has draws.

    Columns: the rise as each visit starts; each visit's shortfall in K; the K of heating in each home's quarter-hours.
    Rows: each quarter-hour's kWh; each visit's rise, from the one before; each visit's warmth at its last warm litre.
    """
    homes = drawn_l.shape[1]
    home, quarter = np.nonzero(drawn_l.T)
    visits = len(home)
    visit = np.arange(visits)

    def of(value: Amount, rows: Ints = home) -> Floats:
        return np.asarray(np.broadcast_to(value, homes)[rows], dtype=float)

    volume_l, warm_l, needed_k = of(specs.volume_l), warm_l[quarter, home], COLD_C - of(specs.inlet_c)
    first = np.diff(home, prepend=-1) > 0
    later = visit[~first]
    waited_h = np.where(first, quarter, np.diff(quarter, prepend=0)) / 4
    kept = np.exp(-waited_h * of(specs.loss_w_per_k) / (volume_l * WH_PER_L_K))
    carried_k = (1 - kept) * of(specs.room_c - specs.inlet_c) + first * kept * of(specs.high_c - specs.inlet_c)
    undiluted = np.exp(-drawn_l[quarter, home] / volume_l)

    last_quarter = np.full(homes, -1)
    last_quarter[home] = quarter
    heat_home, heat_quarter = np.nonzero(np.arange(_QUARTERS) <= last_quarter[:, None])
    heat = 2 * visits + np.arange(len(heat_home))
    following = np.searchsorted(home * _QUARTERS + quarter, heat_home * _QUARTERS + heat_quarter, side="right")
    carries, during = heat_quarter < last_quarter[heat_home], drawn_l[heat_quarter, heat_home] > 0
    kwh_per_k = of(specs.volume_l, heat_home) * WH_PER_L_K / 1000

    rise_row, warmth_row = _QUARTERS + visit, _QUARTERS + visits + visit
    entries: list[tuple[Ints, Ints, Amount]] = [
        (heat_quarter, heat, kwh_per_k),
        (rise_row, visit, 1.0),
        (rise_row[later], later - 1, -kept[later] * undiluted[later - 1]),
        (rise_row[following[carries]], heat[carries], -1.0),
        (warmth_row, visit, -np.exp(-warm_l / volume_l)),
        (warmth_row, visits + visit, -1.0),
        (warmth_row[following[during] - 1], heat[during], -1.0),
    ]
    most_heat_k = of(specs.power_w, heat_home) / 4000 / kwh_per_k
    return _minimise(
        cost=np.concatenate([np.zeros(visits), np.minimum(warm_l, volume_l) / needed_k, np.zeros(len(heat))]),
        most=np.concatenate([fullest_c[quarter, home] - of(specs.inlet_c), needed_k, most_heat_k]),
        entries=entries,
        row_most=np.concatenate([np.full(_QUARTERS, np.inf), carried_k, -needed_k]),
    )


def _minimise(cost: Floats, most: Floats, entries: list[tuple[Ints, Ints, Amount]], row_most: Floats) -> highspy.Highs:
    """Columns run from 0 to `most`, and rows stay under `row_most`. Entries are (rows, columns, coefficients)."""
    row, column, value = map(np.concatenate, zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True))
    order = np.argsort(row, kind="stable")
    starts = np.searchsorted(row[order], np.arange(len(row_most)))
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.addVars(len(cost), np.zeros(len(cost)), most.astype(float))
    solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost.astype(float))
    lowest = np.full(len(row_most), -np.inf)
    solver.addRows(len(row_most), lowest, row_most.astype(float), len(row), starts, column[order], value[order])
    return solver

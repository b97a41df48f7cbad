"""The default ranking: power goes where it is expected to save the most cold water.

The constants were chosen on seed 1 of the standard and field fleets, one at a time. Each optimum is flat.
"""

import numpy as np

from tankflex.control.ranking import Ranks, Situation
from tankflex.estimate.belief import Belief
from tankflex.estimate.thermostat import Thermostats
from tankflex.model.arrays import Bools, Floats
from tankflex.model.draws import daily_l
from tankflex.model.heater import Nameplates
from tankflex.model.memory import Remembers

_HORIZON_H = 0.6
_RUNNING_COLD_WEIGHT = 2.0  # heat given during a draw helps that very draw
_STAYING_ON = 2.5  # a held heater takes another's place only when this many times as urgent
_STAYING_ON_TRACKING = 1.6
_WORN_WEIGHT = 3.0  # a relay with few openings left keeps them for when the target needs them
_FAIR_WAIT_H = 3.0  # having waited this long lately doubles a home's urgency
_WAIT_MEMORY_S = 3 * 86_400

# Comfort wins. A heater whose chance of running out passes the ceiling is forced to heat. The ceiling sinks as
# holds use up an allowance of expected cold litres, so that an impossible limit cannot keep every tank at the edge.
# Under the full ceiling, forced heaters share a power that grows as it sinks. Together they would make a new peak.
_CEILING = 0.3
_ALLOWANCE_SHARE = 0.024  # of the fleet's litres; a day's worth can be saved up
_COLD_L_IF_RUN_OUT = 30.0
_CURVE = 2.0
_LEAST_FORCED_SHARE = 0.2  # of the peak


class ByRisk(Remembers):
    PER_HEATER = ("waited_h", "forced")
    FLEET_WIDE = ("allowance_left",)
    PARTS = ("estimator",)

    def __init__(self, plates: Nameplates, thermostats: Thermostats) -> None:
        self._power_w = plates.power_w
        self._l_per_kwh = 1000 / plates.wh_per_l
        self._allowance_l = _ALLOWANCE_SHARE * max(float(daily_l(plates.residents).sum()), 1)
        self.estimator = Belief(plates, thermostats)
        self.waited_h = np.zeros(plates.count)
        self.forced = np.zeros(plates.count, dtype=bool)
        self.allowance_left = 1.0

    def rank(self, now: Situation) -> Ranks:
        rows, held, step_h = now.rows, now.held, now.step_s / 3600
        prospects = self.estimator.prospects(rows, now.local_h, _HORIZON_H)
        risk = prospects.run_out + _RUNNING_COLD_WEIGHT * prospects.running_cold

        spent_l = float(prospects.run_out @ held) * _COLD_L_IF_RUN_OUT * step_h / _HORIZON_H
        self.allowance_left = min(max(self.allowance_left + step_h / 24 - spent_l / self._allowance_l, 0), 1)
        must_heat = self._must_heat(prospects.run_out, now)
        forced_rows = rows[must_heat & (held | self.forced[rows])]
        self.forced[:] = False
        self.forced[forced_rows] = True

        self.waited_h *= np.exp(-now.step_s / _WAIT_MEMORY_S)
        self.waited_h[rows] += held * step_h
        if now.worn is not None:  # tracking: only a calling heater can raise the power, so no run is hurried to its end
            urgency = risk * np.where(held, 1, _STAYING_ON_TRACKING * (1 + _WORN_WEIGHT * now.worn**2))
        else:  # a cut-out ends the doubt, so a run that may end soon is worth finishing
            urgency = risk / prospects.unfinished * np.where(held, 1, _STAYING_ON)
        cost = urgency * self._l_per_kwh[rows] / _HORIZON_H
        return Ranks(urgency * (1 + self.waited_h[rows] / _FAIR_WAIT_H), must_heat, cost)

    def _must_heat(self, run_out: Floats, now: Situation) -> Bools:
        must_heat, left, forced = run_out > _CEILING, self.allowance_left**_CURVE, self.forced[now.rows]
        caught = np.flatnonzero(((run_out > _CEILING * left) | forced) & ~must_heat)
        caught = caught[np.argsort(-(run_out * np.where(forced, _STAYING_ON, 1))[caught], kind="stable")]
        power_w = self._power_w[now.rows]
        before_w = power_w @ must_heat + np.cumsum(power_w[caught]) - power_w[caught]
        must_heat[caught] = before_w <= max(1 - left, _LEAST_FORCED_SHARE) * now.quiet_peak_w
        return np.asarray(must_heat)

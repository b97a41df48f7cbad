"""Chapter 2: thermostatic loads in one normalised model, and their coordination by switching prices."""

from dataclasses import dataclass

import numpy as np

from tankflex.model.arrays import Amount, Bools, Floats


@dataclass(frozen=True)
class Loads:
    """A load's level is its place in the dead-band: 0 where it switches on, and 1 where it switches off."""

    power_w: Floats
    tau_h: Floats
    gain: Floats  # k of eq. 2.7
    ambient: Floats  # the level at the room's temperature

    @classmethod
    def of(
        cls, power_w: Floats, cop: Amount, wh_per_k: Floats, w_per_k: Floats, band_k: Floats, lift_k: Floats
    ) -> "Loads":
        """Eqs. 2.6 and 2.7. `lift_k` is from the room to the middle of the band."""
        return cls(power_w, wh_per_k / w_per_k, cop * power_w / (w_per_k * band_k), 0.5 - lift_k / band_k)

    @property
    def capacity_wh(self) -> Floats:
        """Eq. 2.13."""
        return self.tau_h / self.gain * self.power_w

    def after(self, level: Amount, on: Bools | Amount, hours: Amount) -> Floats:
        """Eq. 2.15."""
        rest = self.ambient + self.gain * on
        return np.asarray(rest + (level - rest) * np.exp(-hours / self.tau_h))

    def dwell_h(self, level: Amount, on: Bools | bool) -> Floats:
        """Until the thermostat switches (eq. 2.16)."""
        rest = self.ambient + self.gain * on
        return np.asarray(np.maximum(-self.tau_h * np.log((on - rest) / (level - rest)), 0))

    @property
    def cycle_h(self) -> Floats:
        return self.dwell_h(0, True) + self.dwell_h(1, False)

    @property
    def duty(self) -> Floats:
        """Eq. 2.20."""
        return self.dwell_h(0, True) / self.cycle_h

    @property
    def mean_w(self) -> float:
        """Eq. 2.24."""
        return float(self.power_w @ self.duty)

    @property
    def spread_w(self) -> float:
        """Eq. 2.25."""
        return float(np.sqrt(self.power_w**2 @ (self.duty * (1 - self.duty))))

    def charge(self, level: Floats) -> float:
        """The fleet's state of charge (eq. 2.26)."""
        return float(np.average(level, weights=self.capacity_wh))

    def as_one(self) -> "Loads":
        """One first-order store, whose input is the share of the installed power (eqs. 2.38 and 2.40)."""
        capacity_wh, installed_w, ambient = self.capacity_wh.sum(), self.power_w.sum(), self.charge(self.ambient)
        tau_h = capacity_wh * (0.5 - ambient) / self.mean_w
        return Loads(*np.array([[installed_w], [tau_h], [tau_h * installed_w / capacity_wh], [ambient]]))


def clear(bid: Floats, due: Bools, on: Bools, power_w: Floats, target_w: float, surplus_wh: float) -> Floats:
    """The two prices to broadcast, for switching on and off (steps S3 to S5). A load toggles if it bid no more.

    `due` loads would switch within the step. `surplus_wh` is the energy used beyond the target so far (eq. 2.35).
    """
    prices = np.array([bid[due & (on == state)].max(initial=-1) for state in (False, True)])
    accepted = bid <= prices[on.astype(int)]
    gap_w = target_w - float(power_w @ (on ^ accepted))
    less = gap_w < 0
    offers = np.flatnonzero(~accepted & (on == less))
    offers = offers[np.argsort(bid[offers])]
    taken = int(np.searchsorted(np.cumsum(power_w[offers]), abs(gap_w), side="right"))
    taken += less == (surplus_wh > 0)  # the last load (section 2.4.3)
    prices[int(less)] = bid[offers[:taken]].max(initial=prices[int(less)])
    return prices


@dataclass(frozen=True)
class Run:
    """A value for each step."""

    power_w: Floats
    charge: Floats  # in the dead-bands as they were before any shift
    switches: Floats


def coordinate(loads: Loads, targets_w: Floats, step_h: float, rng: np.random.Generator, shifting: bool = False) -> Run:
    """Start each load at a random point of its cycle. Where the target is NaN, the thermostats are left alone."""
    on = rng.random(len(loads.power_w)) < loads.duty
    level = loads.after(1.0 - on, on, rng.random(len(on)) * loads.dwell_h(1.0 - on, on))
    shift, surplus_wh, steps = 0.0, 0.0, []
    for target_w in targets_w:
        charge, was_on = loads.charge(level), on
        if shifting:  # section 2.7.4
            shift += (np.clip(np.clip(charge, 0.2, 0.8) - charge, -0.3, 0.3) - shift) / 50
        if not np.isnan(target_w):
            shifted = Loads(loads.power_w, loads.tau_h, loads.gain, loads.ambient + shift)
            dwell_h = shifted.dwell_h(level + shift, on)
            bid = dwell_h / shifted.dwell_h(1.0 - on, on)  # eq. 2.28, for each watt
            on = on ^ (bid <= clear(bid, dwell_h < step_h, on, loads.power_w, target_w, surplus_wh)[on.astype(int)])
        on = (on | (level + shift <= 0)) & (level + shift < 1)  # eq. 2.10
        power_w = float(loads.power_w @ on)
        surplus_wh += np.nan_to_num(power_w - target_w) * step_h
        steps.append((power_w, charge, np.count_nonzero(on != was_on)))
        level = loads.after(level, on, step_h)
    return Run(*np.array(steps).T)

"""Brings what a controller of format 1 had learned to the present format.

Format 1 kept a histogram of each debt, and counted litres at the thermostat's setting. What it lacks starts as new.
"""

import numpy as np

from tankflex.estimate.habits import PRIOR_SCALE
from tankflex.model.arrays import Arrays
from tankflex.model.draws import HOURLY_SHARE
from tankflex.model.heater import Nameplates
from tankflex.model.tank import WH_PER_USABLE_L

_BELIEF = "method.estimator."
_BAND_SHARES = np.arange(1, 25) / 10  # the candidates for the true band, as shares of the nameplate's
_FREE_CYCLES_A_DAY = 3


def upgraded_own(old: Arrays, plates: Nameplates) -> Arrays:
    """`old` has one row for each of the plates. Arrays of the present format are returned as they are."""
    if _BELIEF + "owed" not in old:
        return old
    was = {name.removeprefix(_BELIEF): values for name, values in old.items()}
    litre = plates.wh_per_l / WH_PER_USABLE_L
    bin_l = np.maximum(4 * plates.wh_per_l, plates.band_wh * 3 / 80) / WH_PER_USABLE_L
    bins = np.arange(was["owed"].shape[1])
    mean_bins = was["owed"] @ bins
    seen_l, days = was["habits.seen_l"] * litre[:, None], was["habits.watched_h"] @ HOURLY_SHARE.ravel()
    band_share = np.where(days > 0, was["traits.band_wh"] / plates.band_wh, 9)
    new = {
        "debt_l": np.maximum(mean_bins + was["offset_bins"], 0) * bin_l,
        "variance_l2": np.maximum(was["owed"] @ bins**2 - mean_bins**2, 0) * bin_l**2,
        "idle_l": was["idle_l"] * litre,
        "loss_w": was["traits.loss_w"],
        "habits.seen_l": seen_l,
        "habits.total_l": seen_l.sum(axis=1),
        "habits.total_days": days,
        "layering.smallest": np.column_stack([band_share, band_share]),
        "layering.free_cycles": _FREE_CYCLES_A_DAY * days,
    }
    return old | {_BELIEF + name: values for name, values in new.items()}


def upgraded_shared(old: Arrays, plates: Nameplates) -> Arrays:
    """The same for what was learned of the whole fleet."""
    if (cycles := old.get(_BELIEF + "traits.bands.fleet_cycles")) is None or not plates.count:
        return old
    new = {
        "habits.fleet_seen_l": old[_BELIEF + "habits.fleet_seen_l"] * plates.wh_per_l.mean() / WH_PER_USABLE_L,
        "habits.fleet_prior_l": old[_BELIEF + "habits.fleet_prior_l"] * PRIOR_SCALE,
        "layering.mixed_share": np.asarray((cycles @ (_BAND_SHARES > 0.85) + 3) / (cycles.sum() + 20)),
    }
    return old | {_BELIEF + name: values for name, values in new.items()}

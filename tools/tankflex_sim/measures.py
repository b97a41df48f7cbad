"""The measures that every demo, study and test shares."""

import numpy as np

from tankflex.model.arrays import Floats


def quarter_hour_means_w(power_w: Floats, step_s: float = 60) -> Floats:
    """Means over clock quarter-hours along the last axis, for a series that starts on one. A last part is dropped."""
    steps = round(900 / step_s)
    whole = power_w.shape[-1] // steps
    return np.asarray(power_w[..., : whole * steps].reshape(*power_w.shape[:-1], whole, steps).mean(axis=-1))


def peak_w(power_w: Floats, step_s: float = 60) -> float:
    """The highest quarter-hour mean. Given one row for each day, the days' peaks are averaged."""
    return float(quarter_hour_means_w(power_w, step_s).max(axis=-1).mean())


def added_cold_points(added_l: Floats, drawn_l: Floats) -> float:
    """The cold litres that control adds in some homes, for each 100 that they draw."""
    return float(100 * added_l.sum() / max(drawn_l.sum(), 1))


def worst_tenth_points(added_l: Floats, drawn_l: Floats) -> float:
    """The same in the tenth of the homes that fared worst. Over a few days, that is mostly their bad luck."""
    worst = np.argsort(-added_l / np.maximum(drawn_l, 1))[: max(len(added_l) // 10, 1)]
    return added_cold_points(added_l[worst], drawn_l[worst])

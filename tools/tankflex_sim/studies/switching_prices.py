"""Koch's chapter 2: fridges, freezers and heaters bid to be switched, and two broadcast prices steer their power."""

from dataclasses import astuple

import numpy as np

from tankflex.model.arrays import Floats
from tankflex.model.tank import ROOM_C, WH_PER_L_K
from tankflex_sim.page import Headline
from tankflex_sim.studies import options
from tankflex_sim.studies.methods.bids import Loads, Run, coordinate
from tankflex_sim.studies.methods.layered_tanks import thesis_fleet
from tankflex_sim.studies.panels import Lines, panels
from tankflex_sim.studies.report import Report, Row, Show

STEP_H = 0.01
HOURS = np.arange(600) * STEP_H


def run(show: Show, *, seed: options.Seed = options.SEED) -> Report:
    """Make 600 thermostatic loads follow a target by their bids to be switched early."""
    rng = np.random.default_rng(seed)
    show(0, "Coordinating")
    coolers = _together(_fridges(100, rng), _freezers(100, rng))
    alone = coordinate(coolers, np.full(10 * len(HOURS), np.nan), STEP_H, rng)

    loads = _together(_fridges(300, rng), _freezers(200, rng), _heaters(100, rng))
    steps = 0.4 * ((HOURS // 0.5 == 4) * 1.0 - (HOURS // 0.5 == 2))
    target_w = loads.mean_w * (1 + steps + 0.2 * np.sin(2 * np.pi * HOURS) * (HOURS >= 4))
    led = coordinate(loads, target_w, STEP_H, rng)
    store, modelled = loads.as_one(), [led.charge[0]]
    for share in target_w[:-1] / loads.power_w.sum():
        modelled.append(store.after(modelled[-1], share, STEP_H)[0])

    fridges = _fridges(500, rng)
    draining_w = fridges.mean_w * np.where(HOURS < 1.5, 1 - 0.6 * HOURS / 1.5, 1.1)[:400]
    drained = {
        name: coordinate(fridges, draining_w, STEP_H, np.random.default_rng(seed), shifting)
        for name, shifting in (("fixed bands", False), ("shifted bands", True))
    }
    error, switching = _error(led, target_w), led.switches.sum() / (2 / loads.cycle_h).sum() / (len(HOURS) * STEP_H)
    rows = [
        Row("200 coolers left alone: mean power", alone.power_w.mean() / 1000, 6, "kW", 2),
        Row("200 coolers left alone: mean by eq. 2.24", coolers.mean_w / 1000, 6, "kW", 2),
        Row("200 coolers left alone: standard deviation", alone.power_w.std() / 1000, None, "kW", 2),
        Row("200 coolers left alone: standard deviation by eq. 2.25", coolers.spread_w / 1000, None, "kW", 2),
        Row("200 coolers left alone: state of charge", alone.charge.mean(), 0.5, "", 2),
        Row("Installed power", loads.power_w.sum() / 1000, 385.4, "kW"),
        Row("Storage capacity", loads.capacity_wh.sum() / 1000, 27.77, "kWh"),
        Row("Baseline", loads.mean_w / 1000, 46.84, "kW"),
        Row("Tracking error, RMS", error, None, "% of mean", 2),
        Row("Energy beyond the target", float((led.power_w - target_w).sum()) * STEP_H, None, "Wh"),
        Row("Switchings against no control", switching, None, "×", 2),
        Row("One-store model's worst error in state of charge", np.abs(modelled - led.charge).max(), None, "", 3),
    ]
    for name, each in drained.items():
        rows.append(Row(f"500 fridges drained, {name}: tracking error", _error(each, draining_w), None, "% of mean", 2))
        rows.append(Row(f"500 fridges drained, {name}: switchings", each.switches.sum() / 500, None, "a fridge"))
    following: Lines = {
        "kW": {"target": target_w / 1000, "fleet": led.power_w / 1000},
        "State of charge": {"fleet": led.charge, "one-store model": np.array(modelled)},
    }
    draining: Lines = {
        "kW": {"target": draining_w / 1000} | {name: each.power_w / 1000 for name, each in drained.items()},
        "State of charge": {name: each.charge for name, each in drained.items()},
    }
    return Report(
        "Switching prices",
        "300 fridges, 200 freezers and 100 water heaters follow steps of 40% and a sinusoid for six hours. Each bids "
        "the share of its on or off time that is left, and toggles if a broadcast price covers its bid.",
        rows,
        [
            Headline("Tracking error", f"{error:.1f}%", "RMS"),
            Headline("Switchings", f"×{switching:.2f}", "against no control"),
        ],
        [
            ("600 loads follow a target", panels("Hours", HOURS, following)),
            ("500 fridges are asked for more than they store", panels("Hours", HOURS[:400], draining)),
        ],
        [
            "The thesis gives no parameters for its devices, its sinusoid or its draining target, so all are "
            "stand-ins: typical coolers, and the heaters of its Table 3.4 with their mean draw as a steady loss.",
            "Those heaters store about 3 kWh each. The published capacity allows under 0.3 kWh each, so the thesis's "
            "were far smaller or had narrow bands, and its state of charge moved more than ours.",
            "A load that is due to switch within the 36-second step sets a least price, which also toggles every load "
            "that bid less. The spikes in power are single heaters, each some 7% of the baseline.",
            "The method needs each load's temperature, and must be able to force it on. A relay can do neither.",
        ],
    )


def _error(run: Run, target_w: Floats) -> float:
    return float(100 * np.sqrt(np.mean((run.power_w - target_w) ** 2)) / target_w.mean())


def _together(*groups: Loads) -> Loads:
    return Loads(*map(np.concatenate, zip(*map(astuple, groups), strict=True)))


def _fridges(count: int, rng: np.random.Generator) -> Loads:
    ranges = (100, 150), (1.3, 1.7), (5, 11), (1.5, 2.5), (2, 4), (14, 16)  # in the order of `Loads.of`
    return Loads.of(*(rng.uniform(least, most, count) for least, most in ranges))


def _freezers(count: int, rng: np.random.Generator) -> Loads:
    ranges = (120, 200), (1, 1.4), (6, 16), (1, 1.6), (2, 4), (37, 40)
    return Loads.of(*(rng.uniform(least, most, count) for least, most in ranges))


def _heaters(count: int, rng: np.random.Generator) -> Loads:
    """Eq. 2.9, in which the inlet is at the room's temperature."""
    fleet, daily_l = thesis_fleet(count, rng)
    tank = fleet.specs
    power_w, low_c, high_c = np.broadcast_arrays(tank.power_w, tank.low_c, tank.high_c)
    w_per_k = tank.loss_w_per_k + daily_l / 24 * WH_PER_L_K
    return Loads.of(power_w, 1, tank.volume_l * WH_PER_L_K, w_per_k, high_c - low_c, (low_c + high_c) / 2 - ROOM_C)

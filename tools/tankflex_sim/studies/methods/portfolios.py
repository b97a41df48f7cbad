"""The benchmark portfolios of Tables 6.5 and 6.6, and the signals that they are given. Money is in euros."""

from statistics import NormalDist

import numpy as np

from tankflex.model.arrays import Floats
from tankflex_sim.studies.methods.nodes import UNLIMITED, Node, Store
from tankflex_sim.studies.methods.stand_ins import control_signal, draw_shape, frequency_error_hz

RESERVE_STEP_H = 10 / 3600
BAND_MW = 10
STORAGE_SHARE = 0.6  # of the band; the generator has the rest
CYCLING_PRICE = 50  # a battery's, for a MWh in and out
# The thesis gives none for its reserve generator, but says that a battery is not cycled just to smooth it.
RESERVE_RAMP_PRICE = 1e-4
_DRAWN_A_DAY = 0.75  # of the heaters' capacity (section 7.4.1)


def _battery(power_mw: float, capacity_mwh: float) -> Node:
    rated, price, store = (0, power_mw), CYCLING_PRICE / 2, Store(capacity_mwh, lowest=0.2)
    return Node(rated, rated, price, price, 0, store=store, gen_efficiency=0.88, load_efficiency=0.88)


def _pumped_hydro(power_mw: float, capacity_mwh: float) -> Node:
    """With the efficiencies that the thesis's results show, which are not those of its Table 6.5."""
    rated = 0, power_mw
    return Node(rated, rated, 2.5, 2.5, 0, store=Store(capacity_mwh), gen_efficiency=0.9, load_efficiency=0.85)


def _heater_store(capacity_mwh: float, loss_mw: float) -> Store:
    return Store(capacity_mwh, lowest=0.2, loss_mw=loss_mw, rest=0.2, price_per_h=100)


def _weather(wind_mw: Floats, solar_mw: Floats, load_mw: Floats) -> dict[str, Node]:
    return {
        "wind": Node(UNLIMITED, gen_price=10, external_mw=wind_mw, curtail_price=0),
        "solar": Node(UNLIMITED, gen_price=3, external_mw=solar_mw, curtail_price=0),
        "load": Node(load_mw=UNLIMITED, external_mw=-load_mw, curtail_price=1000),
    }


def large_system(wind: Floats, solar: Floats, load: Floats) -> dict[str, Node]:
    """Portfolio 1, from hourly shares of the rated powers."""
    drawn_mw = _DRAWN_A_DAY * 24_000 / 24 * draw_shape(np.arange(len(load)) + 0.5)
    return _weather(15_000 * wind, 18_000 * solar, 10_000 * load) | {
        "gas": Node((1000, 5000), gen_price=70, ramp_mw_per_h=4000, ramp_price=0.1, start_mw=2000),
        "biomass": Node((200, 2000), gen_price=146, ramp_mw_per_h=1000, ramp_price=0.1, start_mw=200),
        "heaters": Node(load_mw=(0, 4000), external_mw=-drawn_mw, store=_heater_store(24_000, 150)),
        "pumped hydro": _pumped_hydro(5000, 40_000),
        "battery": _battery(2000, 20_000),
    }


def virtual_plant(wind: Floats, solar: Floats, load: Floats) -> dict[str, Node]:
    """Portfolio 2, without its link to the grid."""
    return _weather(40 * wind, 40 * solar, 30 * load) | {
        "biomass": Node((2, 20), gen_price=146, ramp_mw_per_h=10, start_mw=2),
        "pumped hydro": _pumped_hydro(20, 400),
        "battery": _battery(20, 100),
    }


def reserve_portfolio(storage: str, signal_mw: Floats, step_h: float, hours: float = 8) -> dict[str, Node]:
    """Portfolio A for "battery", and B for "heaters". Powers are changes from the schedule (eqs. 6.57 to 6.60)."""
    power_mw, rest_mw = STORAGE_SHARE * BAND_MW, (1 - STORAGE_SHARE) * BAND_MW
    store = _heater_store(hours * power_mw, loss_mw=hours * power_mw / 64)
    # The schedule covers the mean draw and the loss at the starting level.
    drawn_mw = _DRAWN_A_DAY * store.capacity_mwh / 24 * (draw_shape(np.arange(len(signal_mw)) * step_h) - 1)
    scheduled_mw = store.loss_mw * (store.start - store.rest)
    heaters = Node(load_mw=(-power_mw, power_mw), external_mw=scheduled_mw - drawn_mw, store=store)
    return {
        "signal": Node(load_mw=(signal_mw, signal_mw)),
        "generator": Node((-rest_mw, rest_mw), ramp_price=RESERVE_RAMP_PRICE),
        storage: _battery(power_mw, store.capacity_mwh) if storage == "battery" else heaters,
        "slack": Node((-np.inf, np.inf), square_price=1000),
    }


def primary_share(error_hz: Floats) -> Floats:
    """Of the band: all of it at 200 mHz, and none within 20 (eq. 6.62)."""
    return np.asarray(np.clip(-error_hz * (abs(error_hz) > 0.02) / 0.2, -1, 1))


def reserve_shares(rng: np.random.Generator, hours: float) -> dict[str, Floats]:
    count, step_s = round(hours / RESERVE_STEP_H), RESERVE_STEP_H * 3600
    return {
        "primary": primary_share(frequency_error_hz(rng, count, step_s)),
        "secondary": control_signal(rng, count, step_s),
    }


def imbalance_share(rng: np.random.Generator, quarters: int) -> Floats:
    """Of the peak load, in each quarter-hour (Table 6.3). Each minute's rank stays in a window round the last one's."""
    rank, normal, minutes = 0.5, NormalDist(0, 0.02), []
    for _ in range(15 * quarters):
        rank = rng.uniform(max(rank - 0.15, 1e-6), min(rank + 0.15, 1 - 1e-6))
        minutes.append(normal.inv_cdf(rank))
    return np.asarray(np.clip(minutes, -0.05, 0.05).reshape(-1, 15).mean(axis=1))


def imbalance_prices(spot_price: Floats) -> tuple[Floats, Floats]:
    """What a MWh short and a MWh long cost beyond the spot price (eqs. 6.49 to 6.51). Control energy is spot ±20%."""
    return (0.5 * 1.2 * 1.3 + 0.5 * 1.3 - 1) * spot_price, -(0.5 * 0.8 * 0.7 + 0.5 * 0.7 - 1) * spot_price

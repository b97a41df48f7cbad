"""Koch's chapters 5 and 6: every service of section 6.5, on the portfolios of section 6.7."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated

import numpy as np
import plotly.graph_objects as go
import typer

from tankflex.model.arrays import Floats
from tankflex_sim.page import Headline
from tankflex_sim.studies import options
from tankflex_sim.studies.methods import portfolios, stand_ins
from tankflex_sim.studies.methods.nodes import UNLIMITED, Flows, Node, dispatch
from tankflex_sim.studies.methods.portfolios import BAND_MW, RESERVE_STEP_H, reserve_portfolio
from tankflex_sim.studies.panels import panels
from tankflex_sim.studies.report import Report, Row, Show

THESIS_DAYS, RESERVE_H = 14, 48
HORIZON_H, DAY_AHEAD_H, UPDATE_H = 96, 48, 12
PEAK_PRICE = 25_600 / 1.25 / 12  # a MW and month, from Swiss francs a year (eq. 6.65)

# Stand-ins for prices that the thesis does not give.
GRID_PRICE, FIRM_PRICE, GRID_RAMP_PRICE, DEVIATION_PRICE = 60, PEAK_PRICE, 100, 10
RESERVED_MW = 500

# Tables 6.9 to 6.12: MWh up and down.
_RESERVES = {
    ("primary", "battery"): {"signal": (2.78, 32.9), "generator": (2.78, 32.9), "battery": (0, 0), "slack": (0, 0)},
    ("primary", "heaters"): {"generator": (24.32, 0), "heaters": (1.51, 55.94), "slack": (0, 0)},
    ("secondary", "battery"): {
        "signal": (11.1, 132.43),
        "generator": (11.09, 113.4),
        "battery": (0.01, 19.02),
        "slack": (0, 0),
    },
    ("secondary", "heaters"): {"generator": (0, 146.78), "heaters": (60.22, 34.77), "slack": (0, 0)},
}


def run(
    show: Show,
    *,
    days: Annotated[int, typer.Option(min=1, max=60, help="Days of hourly dispatch.")] = THESIS_DAYS,
    seed: options.Seed = options.SEED,
) -> Report:
    """Dispatch generators, stores and water heaters for each of Koch's services."""
    study = _Services(24 * days, np.random.default_rng(seed))
    services = {
        "Least cost": study.least_cost,
        "Market": study.market,
        "Balancing": study.balancing,
        "Reserves": study.reserves,
        "Tertiary reserve": study.tertiary,
        "Peaks, firming and ramps": study.exchange,
    }
    rows: list[Row] = []
    for done, (name, service) in enumerate(services.items()):
        show(done / len(services), name)
        rows += service()
    ours = {row.figure: row.ours for row in rows}
    headlines = [
        Headline(label, f"{ours[f'{figure}, without']:.2f} → {ours[f'{figure}, with']:.2f}", unit)
        for label, figure, unit in (
            ("Highest import", "Peak shaving: highest import", "MW"),
            ("Least export", "Firming: least export", "MW"),
            ("Mean ramp", "Ramp reduction: mean ramp", "MW an hour"),
        )
    ]
    lead = f"One model of a unit and one optimiser give every service, for {days} days or {RESERVE_H} hours."
    return Report("Power Nodes", lead, rows, headlines, study.plots, _NOTES)


class _Services:
    def __init__(self, hours: int, rng: np.random.Generator) -> None:
        self._hours, self._rng, count = hours, rng, hours + HORIZON_H
        self._wind, self._solar = stand_ins.wind_share(rng, count), stand_ins.solar_share(rng, count)
        self._load = stand_ins.load_share(np.arange(count) + 0.5)
        self._spot = stand_ins.spot_price_per_mwh(rng, count)
        self.plots: list[tuple[str, go.Figure]] = []

    def _daily(self, nodes: dict[str, Node], horizon_h: int = HORIZON_H) -> dict[str, Flows]:
        return dispatch(nodes, self._hours, 1, horizon_h, keep=24)

    def _energy(self, figure: str, power_mw: Floats, published: float | None = None) -> Row:
        return Row(figure, float(power_mw.mean()) * 24 * THESIS_DAYS, published, "MWh", 0)

    def _plot(self, heading: str, step_h: float, flows: dict[str, Flows], *left_out: str) -> None:
        every = max(round(1 / 60 / step_h), 1)
        lines = {
            "MW fed in": {name: flow.net_mw[::every] for name, flow in flows.items() if name not in left_out},
            "State of charge": {name: flow.level[::every] for name, flow in flows.items() if flow.level.any()},
        }
        hours = np.arange(len(next(iter(lines["MW fed in"].values())))) * every * step_h
        self.plots.append((heading, panels("Hours", hours, lines)))

    def least_cost(self) -> Iterator[Row]:
        """Section 6.5.1. The update is eq. 6.43 in absolute variables, which differs from it by a constant."""
        nodes = portfolios.large_system(self._wind, self._solar, self._load)
        flows = self._daily(nodes, DAY_AHEAD_H)
        self._plot("Least-cost dispatch of a large system", 1, flows, "battery", "biomass")
        yield self._energy("Least cost: heaters", flows["heaters"].load_mw, 161_745.37)
        yield self._energy("Least cost: gas", flows["gas"].gen_mw, 736_300.21)
        yield self._energy("Least cost: wind curtailed", flows["wind"].curtailed_mw, 5_699.48)
        yield self._energy("Least cost: solar curtailed", flows["solar"].curtailed_mw, 8_211.99)
        yield self._energy("Least cost: load not served", flows["load"].curtailed_mw, 0)

        def dearer(other: dict[str, Flows]) -> float:
            return 100 * (_running_cost(nodes, other) / _running_cost(nodes, flows) - 1)

        gas = replace(nodes["gas"], gen_mw=(1000 + RESERVED_MW, 5000 - RESERVED_MW))  # section 6.2.2
        reserved = self._daily(nodes | {"gas": gas}, DAY_AHEAD_H)
        yield Row(f"Least cost: extra cost of reserving ±{RESERVED_MW} MW of gas", dearer(reserved), None, "%")

        guess = np.clip(self._wind * (1 + 0.25 * stand_ins.wander(self._rng, len(self._wind), 12)), 0, 1)
        plan = self._daily(portfolios.large_system(guess, self._solar, self._load), DAY_AHEAD_H)
        tied = {
            name: replace(store, wanted=plan[name].level, price_per_h=DEVIATION_PRICE * store.capacity_mwh)
            for name, node in nodes.items()
            if (store := node.store)
        }
        updated = dispatch(
            nodes | {name: replace(nodes[name], store=tied[name]) for name in tied}, self._hours, 1, UPDATE_H
        )
        apart = np.mean([abs(updated[name].level - plan[name].level) for name in tied])
        yield Row("Intra-day: extra cost over a perfect forecast", dearer(updated), None, "%")
        yield Row("Intra-day: stores' mean distance from the plan", 100 * float(apart), None, "% of capacity")

    def market(self) -> Iterator[Row]:
        grid = Node(UNLIMITED, UNLIMITED, gen_price=self._spot + 0.5, load_price=0.5 - self._spot)
        flows = self._daily(portfolios.virtual_plant(self._wind, self._solar, self._load) | {"grid": grid})
        yield self._energy("Market: import", flows["grid"].gen_mw, 5_408.68)
        yield self._energy("Market: export", flows["grid"].load_mw, 2_465.5)
        yield self._energy("Market: into pumped hydro", flows["pumped hydro"].load_mw, 3_292.09)
        yield self._energy("Market: into the battery", flows["battery"].load_mw, 0)

    def balancing(self) -> Iterator[Row]:
        """Portfolio B's heaters absorb the imbalance of a 100 MW system."""
        quarters = 4 * RESERVE_H
        imbalance_mw = 100 * portfolios.imbalance_share(self._rng, quarters)
        short, long = portfolios.imbalance_prices(np.repeat(self._spot, 4)[:quarters])
        nodes = reserve_portfolio("heaters", imbalance_mw, 0.25) | {"slack": Node(UNLIMITED, UNLIMITED, short, long)}
        del nodes["generator"]
        for name, left_mw in (("without", imbalance_mw), ("with", dispatch(nodes, quarters, 0.25, 16)["slack"].net_mw)):
            penalty = float(np.maximum(short * left_mw, -long * left_mw).sum()) / 4
            yield Row(f"Balancing: penalties, {name}", penalty, None, "EUR", 0)

    def reserves(self) -> Iterator[Row]:
        shares = portfolios.reserve_shares(self._rng, RESERVE_H)
        for (service, storage), published in _RESERVES.items():
            signal_mw = BAND_MW * shares[service]
            nodes = reserve_portfolio(storage, signal_mw, RESERVE_STEP_H, hours=10 if storage == "battery" else 8)
            flows = dispatch(nodes, len(signal_mw), RESERVE_STEP_H, horizon=1)
            for name, both in published.items():
                label = f"{service.title()} with {storage}: {name}" if name != "signal" else f"{service.title()}: asked"
                net_mw = signal_mw if name == "signal" else flows[name].net_mw
                for way, sign, mwh in zip(("up", "down"), (1, -1), both, strict=True):
                    yield Row(f"{label} {way}", np.maximum(sign * net_mw, 0).sum() * RESERVE_STEP_H, mwh, "MWh", 2)
        self._plot("Secondary reserve from a generator and heaters", RESERVE_STEP_H, flows, "signal")

    def tertiary(self) -> Iterator[Row]:
        """A call every four hours, for 15 to 60 minutes, known a quarter-hour ahead (eq. 6.64)."""
        calls, quarter = RESERVE_H // 4, np.arange(16)
        lasting = (quarter > 0) & (quarter <= self._rng.integers(1, 5, (calls, 1)))
        signal_mw = (BAND_MW * self._rng.choice([-1.0, 1.0], (calls, 1)) * lasting).ravel()
        flows = dispatch(reserve_portfolio("heaters", signal_mw, 0.25), len(signal_mw), 0.25, horizon=2)
        yield Row("Tertiary: asked", abs(signal_mw).sum() / 4, None, "MWh")
        yield Row("Tertiary: missed", abs(flows["slack"].net_mw).sum() / 4, None, "MWh")

    def exchange(self) -> Iterator[Row]:
        """Sections 6.5.5 to 6.5.7. As in the thesis, firming has no load, and ramps have 60% of the wind and sun."""
        buying = Node(UNLIMITED, gen_price=GRID_PRICE)
        selling = Node(load_mw=(0, 140), load_price=-GRID_PRICE)
        cases = [
            ("Peak shaving: highest import", 1, 1, buying, replace(buying, peak_price=PEAK_PRICE), (18.45, 5.22)),
            ("Firming: least export", 1, 0, selling, replace(selling, firm_price=FIRM_PRICE), (2.32, 13.62)),
            ("Ramp reduction: mean ramp", 0.6, 1, buying, replace(buying, ramp_price=GRID_RAMP_PRICE), (1.52, 0.14)),
        ]
        lines = {}
        for at, (figure, weather, load, *grids, published) in enumerate(cases):
            nodes = portfolios.virtual_plant(weather * self._wind, weather * self._solar, load * self._load)
            flows_mw = {
                name: abs(self._daily(nodes | {"grid": grid})["grid"].net_mw)
                for name, grid in zip(("without", "with"), grids, strict=True)
            }
            lines[f"{figure.split(':')[0]}, MW"] = flows_mw
            for (name, mw), theirs in zip(flows_mw.items(), published, strict=True):
                ours = (mw.max(), mw.min(), abs(np.diff(mw)).mean())[at]
                yield Row(f"{figure}, {name}", ours, theirs, "MW an hour" if at == 2 else "MW", 2)
        heading = "A virtual plant's exchange with the grid, without and with each service"
        self.plots.append((heading, panels("Hours", np.arange(self._hours, dtype=float), lines)))


def _running_cost(nodes: dict[str, Node], flows: dict[str, Flows]) -> float:
    """For hourly steps, without the penalties on stores' levels."""
    cost = 0.0
    for name, node in nodes.items():
        flow = flows[name]
        cost += np.sum(node.gen_price * flow.gen_mw + node.load_price * flow.load_mw)
        cost += (node.curtail_price or 0) * flow.curtailed_mw.sum() + node.ramp_price * np.sum(
            np.diff(flow.net_mw) ** 2
        )
    return cost


_NOTES = [
    "Every series is a stand-in: wind, sun, load, prices, draws, frequency and the control signal. So totals differ "
    "from the thesis's. Its signals leaned downwards, and ours have no bias. Totals of hourly dispatch are scaled to "
    "14 days.",
    "Stand-ins too: 60 EUR/MWh for the grid, a firming price equal to the peak price, the prices of ramps and of "
    "leaving the plan, and a day-ahead wind error of 25%. The thesis defines the intra-day, balancing and tertiary "
    "services, but does not simulate them.",
    "The heaters are one store that is drawn 75% a day, as in the thesis's chapter 7, which is more than its Table 6.7 "
    "shows. They may be forced to heat. A relay can raise the load only by releasing heaters that it holds.",
    "Forecasts are perfect over the horizon: two days for least cost, 12 hours for its update, and four days for the "
    "virtual plant. Reserves are dispatched every 10 s without foresight. As in the thesis, there is one bus.",
    "Extra costs leave out what is still in the stores at the end, so they mean little for a run of few days. At one "
    "grid price the stores' first charge is spent at arbitrary hours, which adds to the ramps without the service.",
    "A peak that has been paid for stays free, as in eq. 6.65, and so does a lost firm level. Pumped hydro has the "
    "efficiencies that the thesis's results imply, 85% and 90%.",
]

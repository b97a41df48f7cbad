"""Koch's chapter 7: Tables 7.4 and 7.5, for the thesis's case or for the user's own."""

import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
import plotly.graph_objects as go
import typer

from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.tariffs import read_tariff
from tankflex_sim.page import Headline
from tankflex_sim.studies import options
from tankflex_sim.studies.methods import earnings, portfolios
from tankflex_sim.studies.methods.earnings import ACTORS, Year, share_out
from tankflex_sim.studies.methods.nodes import dispatch
from tankflex_sim.studies.methods.portfolios import BAND_MW, RESERVE_STEP_H, STORAGE_SHARE
from tankflex_sim.studies.methods.stand_ins import spot_price_per_mwh
from tankflex_sim.studies.report import Report, Row, Show
from tankflex_sim.trial import MONDAY_S

SIMULATED_H = 7 * 24
STORAGE_H = 5
HEATERS, HEATER_W, CAPACITY_PRICE, FUEL_PRICE = 8_955, 670.0, 30.0, 40.0

TABLE_7_4 = {
    ("primary", "battery"): Year(2_628_000, 0, 30, -23, -19, -879_167),
    ("primary", "heaters"): Year(2_628_000, 0, 0, -60_306, 2_032, -879_167),
    ("secondary", "battery"): Year(2_628_000, -68_985, 100_980, -4_000, 46_095, -879_167),
    ("secondary", "heaters"): Year(2_628_000, -68_985, 0, -12_116, 6_281, -879_167),
}
# In the order of ACTORS. The thesis's column for primary reserve with a battery repeats the next, and is left out.
TABLE_7_5 = {
    ("primary", "heaters"): (0, 115_329, 2_032, 31_536, -879_167, 99_550, 630_720, 0),
    ("secondary", "battery"): (0, 123_418, 46_095, 0, -879_167, 20_000, 0, 689_655),
    ("secondary", "heaters"): (0, 128_465, 6_281, 30_708, -879_167, 99_550, 614_164, 0),
}


def run(
    show: Show,
    hints: Hints = NO_HINTS,
    *,
    heaters: Annotated[int, typer.Option(min=1, max=10_000_000, help="The fleet's size.")] = HEATERS,
    heater_w: Annotated[float, typer.Option(min=10, max=10_000, help="The band of one heater, each way.")] = HEATER_W,
    capacity_price: Annotated[float, typer.Option(min=0, max=1e6, help="For a MW and hour.")] = CAPACITY_PRICE,
    fuel_price: Annotated[float, typer.Option(min=0, max=1e6, help="The generator's, for a MWh.")] = FUEL_PRICE,
    spot_prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of prices with their unit, by time or by period.")
    ] = None,
    device_cost: Annotated[float, typer.Option(min=0, max=1e6, help="To buy and fit one device.")] = 100.0,
    seed: options.Seed = options.SEED,
) -> Report:
    """Work out what frequency reserve earns, who gets it, and when a device has paid for itself."""
    if math.isnan(heater_w + capacity_price + fuel_price + device_cost):
        raise UserError("An option is NaN. Give a number for each price, cost and power.")
    rng = np.random.default_rng(seed)
    spot, notes = np.repeat(spot_price_per_mwh(rng, 30 * 24), 4), ["The spot price is a stand-in for that of 2009."]
    if spot_prices:
        spot, notes = _read_spot(spot_prices, hints)
    as_published = (heaters, heater_w, capacity_price, fuel_price) == (HEATERS, HEATER_W, CAPACITY_PRICE, FUEL_PRICE)
    as_published &= spot_prices is None
    band_mw = BAND_MW * heaters * heater_w / (HEATERS * HEATER_W)
    shares, money = portfolios.reserve_shares(rng, SIMULATED_H), "EUR" if as_published else "money"

    rows, cash, missed = list[Row](), {}, 0.0
    for done, (service, storage) in enumerate(TABLE_7_4):
        name = f"{service.title()} with {storage}"

        def on_share(share: float, done: int = done, name: str = name) -> None:
            show((done + share) / len(TABLE_7_4), name)

        signal_mw = BAND_MW * shares[service]
        nodes = portfolios.reserve_portfolio(storage, signal_mw, RESERVE_STEP_H, hours=STORAGE_H)
        flows = dispatch(nodes, len(signal_mw), RESERVE_STEP_H, horizon=1, show=on_share)
        missed = max(missed, float(np.sqrt(np.mean(flows["slack"].net_mw ** 2))) / BAND_MW)
        stored_mw, generator_mw = flows[storage].net_mw, flows["generator"].net_mw
        costs = earnings.running_costs(generator_mw, stored_mw * (storage == "battery"), fuel_price)
        costs -= earnings.running_costs(signal_mw, 0 * signal_mw, fuel_price)
        energy = earnings.energy_revenue(generator_mw + stored_mw, np.resize(spot, 4 * SIMULATED_H))
        scale = 8760 / SIMULATED_H * band_mw / BAND_MW
        cycling, ramping, fuel = costs * scale
        year = Year(
            capacity_price * band_mw * 8760,  # eq. 7.2
            energy * scale * (service == "secondary"),
            cycling,
            ramping,
            fuel,
            -earnings.opportunity_cost_a_year(STORAGE_SHARE * band_mw, spot, fuel_price),
        )
        cash[name] = share_out(year, STORAGE_SHARE, heaters * (storage == "heaters"))
        published = (service, storage) if as_published else None
        rows += _money_rows(name, year, cash[name], published, f"{money} a year")
        if storage == "heaters":
            rows += _heater_rows(name, year, cash[name], heaters, device_cost, published, money)
    rows.append(Row("Signal missed in the worst case, RMS", 100 * missed, None, "% of the band", 2))

    ours, case = {row.figure: row.ours for row in rows}, "Secondary with heaters"
    payback = ours[f"{case}: payback from the customer's fee"]
    bars = [
        go.Bar(name=name, x=ACTORS[1:], y=list(each.values())[1:], yhoverformat=",.0f") for name, each in cash.items()
    ]
    return Report(
        "Reserve economics",
        f"{heaters:,} heaters, or a battery, take {STORAGE_SHARE:.0%} of a ±{band_mw:,.2f} MW reserve from a "
        "generator, which is then free to sell energy.",
        rows,
        [
            Headline("Gain for each heater", f"{ours[f'{case}: gain for each heater']:,.0f}", f"{money} a year"),
            Headline("Customer's fee", f"{ours[f'{case}: fee for each customer']:,.0f}", f"{money} a year"),
            Headline(
                "Payback from that fee",
                f"{payback:.1f} years" if math.isfinite(payback) else "never",
                f"for a device that costs {device_cost:g} and gives ±{heater_w:g} W of secondary reserve",
            ),
        ],
        [("Each actor's cash flow in a year", go.Figure(bars).update_yaxes(title=money))],
        [*notes, *_NOTES],
    )


def _read_spot(path: Path, hints: Hints) -> tuple[Floats, list[str]]:
    """For a MWh in each quarter-hour. Only their spread matters, so no time zone is needed."""
    tariff = read_tariff(path, replace(hints, timezone=hints.timezone or "UTC"))
    count = 364 * 96 if tariff.start_s is None else len(tariff.per_kwh)
    per_kwh = tariff.at((tariff.start_s or MONDAY_S) + 900.0 * np.arange(count), ZoneInfo("UTC"))
    if np.isnan(per_kwh).all():
        raise UserError(f"{path} has no prices. Give a table of times and prices.")
    return 1000 * per_kwh[~np.isnan(per_kwh)], tariff.notes


def _money_rows(
    name: str, year: Year, cash: dict[str, float], case: tuple[str, str] | None, unit: str
) -> Iterator[Row]:
    table_7_4 = asdict(TABLE_7_4[case]) | {"gain": TABLE_7_4[case].gain} if case else {}
    for term, value in (asdict(year) | {"gain": year.gain}).items():
        yield Row(f"{name}: {term.replace('_', ' ')}", value, table_7_4.get(term), unit, 0)
    table_7_5 = dict(zip(ACTORS, TABLE_7_5[case], strict=True)) if case in TABLE_7_5 else {}
    for actor, value in cash.items():
        if abs(value) >= 0.5 or table_7_5.get(actor):
            yield Row(f"{name}: cash to {actor}", value, table_7_5.get(actor), unit, 0)


def _heater_rows(
    name: str,
    year: Year,
    cash: dict[str, float],
    heaters: int,
    device_cost: float,
    case: tuple[str, str] | None,
    money: str,
) -> Iterator[Row]:
    theirs = (TABLE_7_4[case].gain, TABLE_7_5[case][ACTORS.index("customers")]) if case else (None, None)
    for label, ours, published in zip(
        ("gain for each heater", "fee for each customer"), (year.gain, cash["customers"]), theirs, strict=True
    ):
        yield Row(f"{name}: {label}", ours / heaters, published and round(published / HEATERS, 2), f"{money} a year", 2)
    incomes = {"the gain less equipment": year.gain - cash["equipment"], "the customer's fee": cash["customers"]}
    for source, income in incomes.items():
        years = device_cost * heaters / income if income > 0 else math.nan
        yield Row(f"{name}: payback from {source}", years, None, "years")


_NOTES = [
    "The frequency, the control signal and the generator's ramping price are stand-ins. A week is dispatched every "
    "10 s for a ±10 MW band, and scaled to the year and the fleet. Costs are changes from a generator that gives the "
    "reserve alone.",
    "The gain is mostly the generator's freed band times the mean gap between spot and fuel prices. Customers' fees "
    "follow the capacity price, so the aggregator can be left with a loss.",
    "Our signal has no bias, so its energy earns money: up is paid more than down costs. The thesis's leaned down.",
    "Sharing is the thesis's: of the heaters' part of the revenue, 40% goes to customers and 2% to the supplier. "
    "Equipment costs 10,000 a year, and 10 for each heater, besides the device. Payback is undiscounted, and "
    "none means never.",
    "The thesis's heaters may be forced on, and give ±670 W each. A relay gives a symmetric band only by holding "
    "heaters, and never more than their mean load: take --heater-w from `tankflex study virtual-battery`.",
    "Table 7.5 adds the fuel term that eq. 7.13 subtracts, and so do we. Its battery owner is paid for only 30 days of "
    "cycling, and ours for the year.",
]

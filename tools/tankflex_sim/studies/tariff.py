"""One home's bill and cold water under two tariffs: left alone, on a timer, and with tankflex."""

from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import plotly.graph_objects as go
import typer

from tankflex import Controller
from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.plan import Prices
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.tariffs import read_tariff
from tankflex_sim.bills import QUARTERS, Billed, Market, live
from tankflex_sim.fleets import home_fleet, household_fleet
from tankflex_sim.households.events import remembered
from tankflex_sim.page import GREY, INK, ORANGE, TEAL, Headline
from tankflex_sim.replay.prices import TIMER_H, timer_hours
from tankflex_sim.studies import options
from tankflex_sim.studies.contest import FREE, OURS, ratio
from tankflex_sim.studies.panels import plot
from tankflex_sim.studies.report import Report, Row, Show, Steps
from tankflex_sim.trial import MONDAY_S, Trial

_TIMER = "timer"
_LEARNING_DAYS = 14
_STEP_MIN = 5
_FIRST_DAY = datetime.fromtimestamp(MONDAY_S, UTC).date() + timedelta(days=_LEARNING_DAYS)
_START_S = MONDAY_S + _LEARNING_DAYS * 86_400
# A day-ahead market's usual shape, hour by hour, with taxes and network fees.
_DYNAMIC = (20, 19, 18, 18, 18, 20, 26, 33, 34, 29, 24, 21, 19, 18, 20, 24, 30, 38, 43, 41, 34, 28, 25, 22)


def run(
    show: Show,
    hints: Hints = NO_HINTS,
    *,
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="Your own time-of-use table.")] = None,
    residents: Annotated[int, typer.Option(min=1, max=5, help="It also chooses the tank.")] = 3,
    comfort: Annotated[
        Literal["safe", "balanced", "thrifty"], typer.Option(help="Lets 0.05, 0.4 or 1.5 more of 100 litres be cold.")
    ] = "balanced",
    extra_cold: Annotated[
        int | None, typer.Option(min=0, max=1000, metavar="PERCENT", help="Or the rise in cold litres to allow.")
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=366, help="Days to judge, after 14 of learning.")] = 7,
    seed: options.Seed = options.SEED,
    households: options.Households = "habits",
) -> Report:
    """Set one home's heater against a time-of-use and a dynamic tariff."""
    world = options.choose_world(seed, households=households)
    own = read_tariff(prices, hints).prices(_FIRST_DAY, days + 1, "UTC") if prices else None
    tariffs = {"time of use": own or _time_of_use(days + 1), "dynamic": _dynamic(days + 1, seed)}
    times_s = _START_S + 900 * np.arange((days + 1) * QUARTERS)
    if own and np.isnan(own.at(times_s)).any():
        raise UserError(f"{prices} has no prices for the simulated days. Give a table by time of day, without dates.")
    heater = replace(home_fleet(5, np.random.default_rng(seed)).heaters[residents - 1], residents=residents)
    fleet = household_fleet([heater], np.random.default_rng(seed))
    draws, learned = remembered(world.make_days(fleet.residents, seed)), Trial(fleet, Controller([heater]), seed)
    budget: dict[str, Any] = {"comfort": comfort} if extra_cold is None else {"extra_cold": extra_cold / 100}
    allowed = f"keeps {comfort} comfort" if extra_cold is None else f"may cause {extra_cold}% more cold water"

    steps = Steps(show, len(tariffs) * days)
    learned.run(draws, _LEARNING_DAYS, every_min=_STEP_MIN)
    rows, headlines, plots = [], [], []
    for name, tariff in tariffs.items():
        market, on_day = Market(tariff.at(times_s).reshape(-1, QUARTERS)), steps.of(f"Planning each day: {name}")
        free = live(learned, draws, market)
        cases = {
            FREE: free,
            _TIMER: live(learned, draws, market, timer=timer_hours(market.per_kwh)),
            OURS: live(learned, draws, market, budget=budget, on_day=on_day),
        }
        bills = {case: float(each.bill(free)[0]) for case, each in cases.items()}
        savings = {case: 100 * (1 - ratio(bill, bills[FREE])) for case, bill in bills.items()}
        cold_l = {case: float(each.outcome.cold_l[0]) / days for case, each in cases.items()}
        rows += [Row(f"Bill, {name}, {case}", bill / days * 365, None, "a year", 0) for case, bill in bills.items()]
        rows += [Row(f"Saving, {name}, {case}", savings[case], None, "%") for case in (_TIMER, OURS)]
        rows += [Row(f"Cold water, {name}, {case}", each, None, "L a day", 2) for case, each in cold_l.items()]
        cold = f"{cold_l[OURS]:.1f} cold litres a day, against {cold_l[FREE]:.1f}"
        headlines.append(Headline(f"Saving, {name}", f"{savings[OURS]:.0f}%", cold))
        plots.append((f"The mean day: {name}", _day_plot(cases, market.per_kwh.reshape(-1, 24, 4).mean(axis=(0, 2)))))
    drawn_l = float(free.outcome.drawn_l[0])
    return Report(
        "One home on a tariff",
        f"A simulated home of {residents} with a {heater.volume_l:.0f} L tank draws {drawn_l / days:.0f} L a day, and "
        f"is judged over {days} days (seed {seed}). tankflex {allowed}.",
        rows,
        headlines,
        plots,
        [
            f"The time-of-use tariff is {prices.name}."
            if prices
            else "The time-of-use tariff is synthetic: 0.40 from 16:00 to 21:00, 0.12 from 23:00 to 6:00, else 0.22.",
            "The dynamic tariff is synthetic: a day-ahead market's usual shape, with a new level and swing each day.",
            f"The timer is on in the {TIMER_H} hours of the day that are cheapest on average, and in all as cheap.",
            "Heat that a tank lacks at the end, against no control, is billed at the mean price.",
            "One home has few cold draws, so its litres are rough. Try other seeds, or more days.",
        ],
    )


def _time_of_use(days: int) -> Prices:
    return Prices.time_of_use(0.22, [(time(16), time(21), 0.40), (time(23), time(6), 0.12)], _FIRST_DAY, days, "UTC")


def _dynamic(days: int, seed: int) -> Prices:
    rng, shape = np.random.default_rng(seed), np.array(_DYNAMIC) / 100
    swing = rng.lognormal(0, 0.4, (days, 1)) * (shape - shape.mean()) + rng.normal(0, 0.015, (days, 24))
    per_kwh = (shape.mean() * rng.lognormal(0, 0.1, (days, 1)) + swing).ravel()
    starts = [datetime.fromtimestamp(_START_S + 3600 * hour, UTC) for hour in range(len(per_kwh) + 1)]
    return Prices.from_periods(zip(starts, starts[1:], per_kwh.tolist(), strict=False))


def _day_plot(cases: dict[str, Billed], hourly: Floats) -> go.Figure:
    hours, colours = np.arange(24) + 0.5, (GREY, ORANGE, TEAL)
    bars = [
        go.Bar(
            x=hours,
            y=each.outcome.power_w.reshape(-1, 24, 60).mean(axis=(0, 2)).round(),
            name=name,
            marker_color=colour,
        )
        for (name, each), colour in zip(cases.items(), colours, strict=True)
    ]
    price = go.Scatter(x=hours, y=hourly.round(3), name="price", yaxis="y2", line={"color": INK, "shape": "hvh"})
    axis = {"title": "Price a kWh", "overlaying": "y", "side": "right", "showgrid": False, "rangemode": "tozero"}
    return plot("W", *bars, price).update_layout(yaxis2=axis)

"""One home's bill and cold water under two tariffs: left alone, on a timer, and with tankflex."""

import copy
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import plotly.graph_objects as go
import typer

from tankflex import Controller
from tankflex.errors import UserError
from tankflex.model.arrays import Bools, Floats
from tankflex.model.tank import WH_PER_L_K
from tankflex.plan import Prices, plan_day
from tankflex.tables.hints import NO_HINTS, Hints
from tankflex.tables.tariffs import read_tariff
from tankflex_sim.fleets import mixed_fleet
from tankflex_sim.households.events import MINUTES, Days
from tankflex_sim.page import GREY, INK, ORANGE, TEAL, Headline
from tankflex_sim.studies import options
from tankflex_sim.studies.contest import FREE, OURS, ratio
from tankflex_sim.studies.panels import plot
from tankflex_sim.studies.report import Report, Row, Show, Steps
from tankflex_sim.trial import MONDAY_S, Trial

_TIMER = "timer"
_TIMER_OFF_H = 5  # the dearest hours in a row
_LEARNING_DAYS = 14
_STEP_MIN = 5
_FIRST_DAY = datetime.fromtimestamp(MONDAY_S, UTC).date() + timedelta(days=_LEARNING_DAYS)
_START_S = MONDAY_S + _LEARNING_DAYS * 86_400
# A day-ahead market's usual shape, hour by hour, with taxes and network fees.
_DYNAMIC = (20, 19, 18, 18, 18, 20, 26, 33, 34, 29, 24, 21, 19, 18, 20, 24, 30, 38, 43, 41, 34, 28, 25, 22)


class Lived(NamedTuple):
    power_w: Floats  # by day and minute
    cold_l: float
    end_c: float


def run(
    show: Show,
    hints: Hints = NO_HINTS,
    *,
    prices: Annotated[Path | None, typer.Option(metavar="FILE", help="Your own time-of-use table.")] = None,
    residents: Annotated[int, typer.Option(min=1, max=5, help="It also chooses the tank.")] = 3,
    extra_cold: Annotated[
        int, typer.Option(min=0, max=1000, metavar="PERCENT", help="How much more cold water the plan may risk.")
    ] = 10,
    days: Annotated[int, typer.Option(min=1, max=366, help="Days to judge, after 14 of learning.")] = 7,
    seed: options.Seed = options.SEED,
    households: options.Households = "habits",
) -> Report:
    """Set one home's heater against a time-of-use and a dynamic tariff."""
    world = options.choose_world(seed, households=households)
    own = read_tariff(prices, hints).prices(_FIRST_DAY, days + 1, "UTC") if prices else None
    tariffs = {"time of use": own or _time_of_use(days + 1), "dynamic": _dynamic(days + 1, seed)}
    times_s = _START_S + 60 * np.arange(days * MINUTES)
    if own and np.isnan(own.at(times_s)).any():
        raise UserError(f"{prices} has no prices for the simulated days. Give a table by time of day, without dates.")
    fleet, draws = world.populate(10)
    home = residents + 4  # of the fleet's two with this tank, the one set to 55 °C
    heater = fleet.heaters[home]
    learned = Trial(mixed_fleet([heater], np.random.default_rng(seed)), Controller([heater]), seed)

    def home_days(day: int) -> Floats:
        return draws(day)[:, home : home + 1]

    steps = Steps(show, len(tariffs) * days)
    learned.run(home_days, _LEARNING_DAYS, every_min=_STEP_MIN)
    drawn_l = sum(float(home_days(_LEARNING_DAYS + day).sum()) for day in range(days))
    free = _on_timer(learned, home_days, days, np.ones(24, dtype=bool))
    rows, headlines, plots, kwh_per_k = [], [], [], heater.volume_l * WH_PER_L_K / 1000
    for name, tariff in tariffs.items():
        hourly = tariff.at(times_s).reshape(-1, 24, 60).mean(axis=(0, 2))
        cases = {
            FREE: free,
            _TIMER: _on_timer(learned, home_days, days, _timer_hours(hourly)),
            OURS: _planned(learned, home_days, days, tariff, extra_cold / 100, steps.of(f"Planning each day: {name}")),
        }
        bills = {
            case: tariff.cost(_START_S, each.power_w.ravel(), 60)
            + (free.end_c - each.end_c) * kwh_per_k * hourly.mean()
            for case, each in cases.items()
        }
        savings = {case: 100 * (1 - ratio(bill, bills[FREE])) for case, bill in bills.items()}
        rows += [Row(f"Bill, {name}, {case}", bill / days * 365, None, "a year", 0) for case, bill in bills.items()]
        rows += [Row(f"Saving, {name}, {case}", savings[case], None, "%") for case in (_TIMER, OURS)]
        rows += [
            Row(f"Cold water, {name}, {case}", cold_l / days, None, "L a day", 2)
            for case, (_, cold_l, _) in cases.items()
        ]
        cold = f"{cases[OURS].cold_l / days:.1f} cold litres a day, against {free.cold_l / days:.1f}"
        headlines.append(Headline(f"Saving, {name}", f"{savings[OURS]:.0f}%", cold))
        plots.append((f"The mean day: {name}", _day_plot(cases, hourly)))
    return Report(
        "One home on a tariff",
        f"A simulated home of {residents} with a {heater.volume_l:.0f} L tank draws {drawn_l / days:.0f} L a day, and "
        f"is judged over {days} days (seed {seed}). tankflex may cause {extra_cold}% more cold water.",
        rows,
        headlines,
        plots,
        [
            f"The time-of-use tariff is {prices.name}."
            if prices
            else "The time-of-use tariff is synthetic: 0.40 from 16:00 to 21:00, 0.12 from 23:00 to 6:00, else 0.22.",
            "The dynamic tariff is synthetic: a day-ahead market's usual shape, with a new level and swing each day.",
            f"The timer cuts the power in the {_TIMER_OFF_H} hours in a row that are dearest on average.",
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


def _timer_hours(hourly: Floats) -> Bools:
    first = np.argmax([np.roll(hourly, -hour)[:_TIMER_OFF_H].sum() for hour in range(24)])
    return np.asarray((np.arange(24) - first) % 24 >= _TIMER_OFF_H)


def _on_timer(learned: Trial, draws: Days, days: int, on_hours: Bools) -> Lived:
    tanks, power_w, cold_l = copy.deepcopy(learned.tanks), np.zeros((days, MINUTES)), 0.0
    for day in range(days):
        for minute, drawn_l in enumerate(draws(_LEARNING_DAYS + day)):
            energy_wh, cold = tanks.step(60, drawn_l, on_hours[minute // 60 :][:1])
            power_w[day, minute], cold_l = 60 * energy_wh[0], cold_l + cold[0]
    return Lived(power_w, cold_l, tanks.mean_c[0])


def _planned(
    learned: Trial, draws: Days, days: int, tariff: Prices, budget: float, on_day: Callable[[], None]
) -> Lived:
    trial = copy.deepcopy(learned)

    def live(day: date) -> tuple[Floats, float]:
        assert trial.controller
        plan = plan_day(trial.controller, day, prices=tariff, extra_cold=budget)
        outcome = trial.run(draws, 1, lambda minute: plan.orders(MONDAY_S + 60 * minute), on_day)
        return outcome.power_w[0], float(outcome.cold_l.sum())

    power_w, cold_l = zip(*(live(_FIRST_DAY + timedelta(days=day)) for day in range(days)), strict=True)
    return Lived(np.array(power_w), sum(cold_l), trial.tanks.mean_c[0])


def _day_plot(cases: dict[str, Lived], hourly: Floats) -> go.Figure:
    hours, colours = np.arange(24) + 0.5, (GREY, ORANGE, TEAL)
    bars = [
        go.Bar(x=hours, y=power_w.reshape(-1, 24, 60).mean(axis=(0, 2)).round(), name=name, marker_color=colour)
        for (name, (power_w, *_)), colour in zip(cases.items(), colours, strict=True)
    ]
    price = go.Scatter(x=hours, y=hourly.round(3), name="price", yaxis="y2", line={"color": INK, "shape": "hvh"})
    axis = {"title": "Price a kWh", "overlaying": "y", "side": "right", "showgrid": False, "rangemode": "tozero"}
    return plot("W", *bars, price).update_layout(yaxis2=axis)

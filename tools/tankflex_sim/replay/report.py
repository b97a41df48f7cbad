"""A replay as figures, as text and as a page."""

from pathlib import Path

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from tankflex.estimate import findings
from tankflex.model.tank import COLD_C, SHOWER_L
from tankflex_sim.page import BLUE, GREY, ORANGE, TEAL, Headline, write_page
from tankflex_sim.replay.learning import STEP_MIN
from tankflex_sim.replay.prices import TIMER_H
from tankflex_sim.replay.run import Replay
from tankflex_sim.replay.saving import CONTROLLED, FREE, TIMED

_FINDINGS = {
    findings.NOBODY_HOME: "nobody seems to have used hot water",
    findings.LEAK: "the heater never rested for long, as with a leak or a circulation pump",
    findings.FAILED_ELEMENT: "the element seemed weak or dead",
    findings.STUCK_THERMOSTAT: "the thermostat seemed stuck on",
    findings.SUPPLY_CUT: "something else seemed to cut the supply, such as a time switch",
}
_METHOD = (
    "The saving comes from a simulation: the draws that the log implies are replayed in a stratified tank with the "
    "learned loss. A year is taken to be like these days. Money is in the prices' currency.",
    f"The timer is on in the {TIMER_H} hours of the day that are cheapest on average, and in all that are as cheap.",
    f"Cold litres are drawn under {COLD_C:g} °C. They are simulated too, and may be too few: a log of power does "
    "not show the water that ran after a tank had gone cold.",
)
_HOURS = {"title": "Hour of the day", "range": [0, 24], "dtick": 3}
_TRACE_DAYS = 3


def figures(replay: Replay) -> dict[str, object]:
    learned = replay.learned
    rounded = {
        "days": replay.history.days,
        "element_w": replay.history.element_w,
        "kwh_a_day": replay.kwh_a_day,
        "litres_a_day": learned.daily_l,
        "loss_w": learned.loss_w,
        "cost_a_year": replay.cost_a_year,
        "saved_a_year": replay.saved_a_year[CONTROLLED],
        "saved_a_year_timer": replay.saved_a_year[TIMED],
        "most_saved_a_year": replay.most_saved_a_year,
        "cold_l_a_day_uncontrolled": replay.cold_l_a_day[FREE],
        "cold_l_a_day_controlled": replay.cold_l_a_day[CONTROLLED],
        "cold_l_a_day_timer": replay.cold_l_a_day[TIMED],
        "opens_a_day": replay.lived.opens / replay.history.days,
    }
    return {name: round(float(value), 2) for name, value in rounded.items()} | {
        "weekday_l_per_h": learned.l_per_h[0].round(2).tolist(),
        "weekend_l_per_h": learned.l_per_h[1].round(2).tolist(),
        "example_prices": replay.example_prices,
        "findings": learned.findings,
        "notes": _notes(replay),
    }


def lead(replay: Replay) -> str:
    (before, after, _), saved_a_year = replay.cold_l_a_day, replay.saved_a_year[CONTROLLED]
    prices = "On an example tariff" if replay.example_prices else "At your prices"
    if saved_a_year < max(0.005 * replay.cost_a_year, 0.5):
        flat = replay.most_saved_a_year < 0.01 * abs(replay.cost_a_year)
        why = "the heater already runs at the lowest price" if flat else "comfort leaves little room to wait"
        saved = f"{prices}, control would save next to nothing: {why}."
    else:
        saved = f"{prices}, control would save about {saved_a_year:,.0f} a year, of {replay.cost_a_year:,.0f}."
    if round(before, 1) == round(after, 1):
        return f"{saved} Cold water would stay at {after:.1f} litres a day."
    return f"{saved} Cold water would go from {before:.1f} to {after:.1f} litres a day."


def table(replay: Replay) -> list[tuple[str, ...]]:
    lived, days = replay.lived, replay.history.days
    dear = replay.per_kwh > replay.per_kwh.mean(axis=1, keepdims=True) + 1e-9
    dear_kwh = (lived.power_w * dear).sum(axis=(1, 2)) / 4000 / days
    cold = [f"{litres / days:.1f} ({litres / max(lived.tap_l, 1e-9):.1%})" for litres in lived.cold_l]
    return [
        ("", "No control", "With control", "A timer"),
        ("Cost a year", *(f"{replay.cost_a_year - saved:,.0f}" for saved in replay.saved_a_year)),
        ("kWh a day at above the mean price", *(f"{kwh:.2f}" for kwh in dear_kwh)),
        ("Cold litres a day", *cold),
        ("Relay openings a day", "0", f"{lived.opens / days:.1f}", ""),
    ]


def describe(replay: Replay) -> list[str]:
    return [*(f"{each.label}: {each.value}, {each.detail}." for each in _headlines(replay)[:2]), *_notes(replay)]


def write_replay_page(path: Path, name: str, replay: Replay) -> None:
    plots = [
        ("Habits: when hot water is used, as the estimator has learned it", _habits(replay)),
        ("A mean day's power, and its price", _mean_day(replay)),
        ("The last days as logged, and the tank as estimated from them", _last_days(replay)),
    ]
    title, headlines = "Your water heater, replayed", _headlines(replay)
    notes = [f"The log is {name}.", *_notes(replay)]
    write_page(path, title, lead(replay), headlines=headlines, figures=plots, table=table(replay), notes=notes)


def _headlines(replay: Replay) -> list[Headline]:
    learned, (before, after, timed) = replay.learned, replay.cold_l_a_day
    weekday, weekend = learned.l_per_h.argmax(axis=1)
    element = f"over {replay.history.days:.0f} days, from an element of {replay.history.element_w / 1000:.1f} kW"
    busiest = f"most from {weekday:02d}:00 on weekdays and from {weekend:02d}:00 at weekends"
    saved = replay.saved_a_year.round().astype(int)
    return [
        Headline("Electricity a day", f"{replay.kwh_a_day:.1f} kWh", element),
        Headline("Hot water a day", f"{learned.daily_l:.0f} L", busiest),
        Headline("Saving a year", f"{saved[CONTROLLED]:,}", f"a timer would save {saved[TIMED]:,}"),
        Headline(
            "Cold water a day",
            f"{after - before:+.1f} L",
            f"from {before:.1f} L without control; a timer adds {timed - before:.1f} L",
        ),
    ]


def _notes(replay: Replay) -> list[str]:
    found = [f"On {days} of the days, {_FINDINGS.get(name, name)}." for name, days in replay.learned.findings.items()]
    return [*found, *replay.notes, *_METHOD]


def _habits(replay: Replay) -> go.Figure:
    days = zip(("Weekday", "Weekend"), replay.learned.l_per_h.round(1), (TEAL, ORANGE), strict=True)
    bars = [go.Bar(x=np.arange(24) + 0.5, y=litres, name=name, marker_color=colour) for name, litres, colour in days]
    return go.Figure(bars).update_layout(xaxis=_HOURS, yaxis_title="Hot litres in the hour")


def _mean_day(replay: Replay) -> go.Figure:
    figure = make_subplots(rows=2, shared_xaxes=True, row_heights=[0.75, 0.25], vertical_spacing=0.05)
    logged_w = np.ma.masked_invalid(replay.history.power_w).reshape(-1, 24, 60).mean(axis=(0, 2)).filled(np.nan)
    free_w, held_w, _ = replay.lived.power_w.reshape(3, -1, 24, 4).mean(axis=(1, 3))
    lines = [("Logged", logged_w, GREY, "dot"), ("Simulated, no control", free_w, GREY, "solid")]
    for name, power_w, colour, dash in [*lines, ("With control", held_w, TEAL, "solid")]:
        line = {"shape": "hv", "color": colour, "dash": dash}
        figure.add_scatter(
            x=np.arange(25), y=np.append(power_w, power_w[-1]).round(), name=name, line=line, mode="lines"
        )
    per_kwh = replay.per_kwh.mean(axis=0)
    price, line = np.append(per_kwh, per_kwh[-1]), {"shape": "hv", "color": ORANGE}
    figure.add_scatter(x=np.arange(97) / 4, y=price, name="Price", line=line, row=2, col=1)
    figure.update_xaxes(range=[0, 24], dtick=3).update_yaxes(rangemode="tozero")
    return figure.update_layout(height=400, xaxis2=_HOURS, yaxis_title="W", yaxis2_title="per kWh")


def _last_days(replay: Replay) -> go.Figure:
    history, learned = replay.history, replay.learned
    power_w = history.power_w[-_TRACE_DAYS:]
    first = np.datetime64(history.first_day + len(history.power_w) - len(power_w), "D")
    minutes = first + np.arange(power_w.size).astype("timedelta64[m]")
    figure = make_subplots(rows=2, shared_xaxes=True, row_heights=[0.65, 0.35], vertical_spacing=0.05)
    for name, usable_l, colour in (
        ("Expected", learned.usable_l, TEAL),
        ("5th percentile", learned.usable_low_l, BLUE),
    ):
        showers = (usable_l[-_TRACE_DAYS:].ravel() / SHOWER_L).round(1)
        figure.add_scatter(x=minutes[STEP_MIN - 1 :: STEP_MIN], y=showers, name=name, line_color=colour)
    figure.add_scatter(
        x=minutes, y=power_w.ravel().round(), name="Power", line={"shape": "hv", "color": GREY}, row=2, col=1
    )
    return figure.update_layout(height=400, yaxis_title="Showers left", yaxis2_title="W")

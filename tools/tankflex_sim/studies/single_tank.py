"""Section 2.5 of the relay-control thesis: one tank's estimated temperature, and a shift of its evening heating."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from tankflex.model.arrays import Floats
from tankflex_sim.page import BLUE, GREY, INK, ORANGE, TEAL, Headline
from tankflex_sim.studies import options
from tankflex_sim.studies.bench_day import BAND_K, BATHS_L, BENCH, DAY_L, WIDE_BAND_K, Bench, BenchDay
from tankflex_sim.studies.report import Report, Row, Show

RECONSTRUCTIONS = 200
_HOURS = np.arange(1440) / 60


def run(show: Show, *, seed: options.Seed = options.SEED) -> Report:
    """Estimate the thesis's bench tank from its power alone, and shift its evening heating."""
    show(0, "Learning")
    bench = Bench([BAND_K] * RECONSTRUCTIONS + [WIDE_BAND_K] * RECONSTRUCTIONS, seed)
    show(0.5, "The bench day, left alone")
    free, wide_free = _by_band(bench.live(shifted=False))
    show(0.75, "The bench day, with the load shifted")
    shifted, wide_shifted = _by_band(bench.live(shifted=True))

    before_min, after_min = _heating_min(free, 21, 24), _heating_min(shifted, 21, 24)
    typical = int(np.argsort(before_min - after_min)[RECONSTRUCTIONS // 2])
    return Report(
        "One tank on the bench",
        "The thesis's 279 L, 4.5 kW heater through its bench day. The thesis measured a real tank. Ours is simulated, "
        "and its draws are a reconstruction from the thesis's text.",
        [
            *_estimate_rows(free),
            *_shift_rows(free, shifted),
            *_shift_rows(wide_free, wide_shifted, f", {WIDE_BAND_K} K band"),
        ],
        [
            Headline("Evening heating", f"{before_min.mean():.0f} → {after_min.mean():.0f} min", "published: 87 → 56"),
            Headline("Error of the worst case", f"{_error_k(free, free.worst_case_c):.1f} K", "while the tank heats"),
            Headline("Error of tankflex's belief", f"{_error_k(free, free.mean_c):.1f} K", "while the tank heats"),
        ],
        [
            ("True and estimated temperature, with no control", _day_plot(free, typical)),
            ("The same day, with the load shifted", _day_plot(shifted, typical, free)),
        ],
        [
            "The text gives baths of 70 L at 07:31 and 80 L at 21:27, 20 L and 10 L in the hours after them, and about "
            "300 L in all. The other 120 L are taps at random times from 06:00 to 21:00.",
            f"Figures are means over {RECONSTRUCTIONS} such days, and the plots show the day with the median shift. "
            "The thesis shows one day. What can be moved is the heat that the tank would have lacked at 21:00, which "
            "chance puts anywhere from nothing to its whole band.",
            f"The text does not give the band. We take its fleet's {BAND_K} K, which holds 22 minutes of heating and "
            "so cannot move 31. Its run at noon, after small taps alone, lasted 37 minutes, which implies "
            f"{WIDE_BAND_K} K. That band comes near the published shift on the best day. Its heating from noon is no "
            "result, as the band was read from it.",
            "The worst case is given the day's hourly pattern, as in the thesis. It does not estimate an idle tank. "
            "The belief is given nothing, and learns from eight earlier days with the same baths.",
            "The shift follows section 2.5.3. From noon a calling tank is held, and heats as each hour begins for just "
            "long enough to keep its worst case above the cut-in. At 20:20 it is released, to be full by 21:00.",
        ],
    )


def _by_band(day: BenchDay) -> tuple[BenchDay, BenchDay]:
    return day.of(slice(RECONSTRUCTIONS)), day.of(slice(RECONSTRUCTIONS, None))


def _heating_min(day: BenchDay, from_h: int, to_h: int) -> Floats:
    return np.asarray(day.heating_min[from_h * 60 : to_h * 60].sum(axis=0))


def _error_k(day: BenchDay, estimate_c: Floats) -> float:
    return float(np.abs(estimate_c - day.true_c)[day.calling].mean())


def _estimate_rows(day: BenchDay) -> list[Row]:
    rows = [Row("Water drawn", day.drawn_l.sum(axis=0).mean(), DAY_L, "L", 0)]
    for (minute, bath_l), published in zip(BATHS_L.items(), (8.78, 10.04), strict=True):
        hour = slice(minute // 60 * 60, minute // 60 * 60 + 60)
        drop_k = np.median(BENCH["low_c"] - day.worst_case_c[hour].min(axis=0))
        rows.append(Row(f"Worst case under the cut-in at the {bath_l} L bath (median)", drop_k, published, "K", 2))
    for name, estimate_c in (("Worst case", day.worst_case_c), ("Belief's mean", day.mean_c)):
        rows.append(Row(f"{name} from the truth, while heating", _error_k(day, estimate_c), None, "K", 2))
    for name, estimate_c in (("Worst case", day.worst_case_c), ("Belief's floor", day.floor_c)):
        rows.append(
            Row(f"{name} too warm", 100 * np.mean((estimate_c > day.true_c)[day.calling]), None, "% of heating")
        )
    return [*rows, Row("Heating from 07:00 to 10:00", _heating_min(day, 7, 10).mean(), 100, "min", 0)]


def _shift_rows(free: BenchDay, shifted: BenchDay, case: str = "") -> list[Row]:
    rows = []
    for name, day, evening_min, total_min, margin_k in (
        (f"no control{case}", free, 87, 124, 3.09),
        (f"shifted{case}", shifted, 56, 119, 2.68),
    ):
        above_k = day.true_c[12 * 60 :].mean() - BENCH["low_c"]
        rows += [
            Row(f"Heating from 21:00, {name}", _heating_min(day, 21, 24).mean(), evening_min, "min", 0),
            Row(f"Heating from noon, {name}", _heating_min(day, 12, 24).mean(), total_min, "min", 0),
            Row(f"Mean temperature over the cut-in from noon, {name}", above_k, margin_k, "K", 2),
            Row(f"Cold litres from noon, {name}", day.cold_l[12 * 60 :].sum(axis=0).mean(), None, "L"),
        ]
    moved_min = _heating_min(free, 21, 24) - _heating_min(shifted, 21, 24)
    return [
        *rows,
        Row(f"Heating moved out of the evening{case}", moved_min.mean(), 31, "min", 0),
        Row(f"Heating moved on the best day{case}", moved_min.max(), 31, "min", 0),
    ]


def _day_plot(day: BenchDay, copy: int, uncontrolled: BenchDay | None = None) -> go.Figure:
    figure = make_subplots(rows=3, cols=1, shared_xaxes=True, row_heights=(5, 1, 1), vertical_spacing=0.04)

    def add(name: str, series: Floats, row: int, colour: str, width: float = 1.5, dash: str | None = None) -> None:
        style = {"color": colour, "width": width, "dash": dash}
        trace = go.Scatter(x=_HOURS, y=series[:, copy], name=name, line=style, showlegend=row == 1)
        figure.add_trace(trace.update(xhoverformat=".2f", yhoverformat=".1f"), row, 1)

    if uncontrolled:
        add("true, no control", uncontrolled.true_c, 1, GREY)
        add("kW, no control", uncontrolled.heating_min * BENCH["power_w"] / 1000, 2, GREY)
    add("true", day.true_c, 1, INK, 2)
    add("thesis's worst case", np.where(day.calling, day.worst_case_c, np.nan), 1, ORANGE)
    add("belief's mean", day.mean_c, 1, TEAL)
    add("belief's floor", day.floor_c, 1, TEAL, 1, "dot")
    add("kW", day.heating_min * BENCH["power_w"] / 1000, 2, INK)
    add("L/min", day.drawn_l, 3, BLUE, 1)
    for row, unit in enumerate(("°C", "kW", "L/min"), 1):
        figure.update_yaxes(title=unit, nticks=6 if row == 1 else 3, row=row)
    figure.update_xaxes(dtick=2, range=(12 if uncontrolled else 6, 24), ticksuffix=":00")
    return figure.update_layout(height=500)

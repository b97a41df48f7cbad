"""The plots of the peak-shaving study."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from tankflex_sim.measures import quarter_hour_means_w
from tankflex_sim.page import BLUE, GREY, INK, ORANGE, TEAL
from tankflex_sim.studies.contest import FREE, OURS, THERMOMETER, THESIS
from tankflex_sim.trial import Outcome

SEER, BOUND = "relays with foresight", "perfect-foresight bound"

# For each method and each cut asked of it: the cut that it made, and its cold litres against no control.
Curves = dict[str, dict[float, tuple[float, float]]]

_COLOURS = {FREE: GREY, THESIS: ORANGE, THERMOMETER: BLUE, OURS: TEAL, SEER: INK, BOUND: GREY}


def _line(name: str, x: Any, y: Any, mode: str = "lines", **more: Any) -> go.Scatter:
    style = {"color": _COLOURS[name], "width": 2.5 if name == OURS else 1.5, "dash": "dash" if name == BOUND else None}
    return go.Scatter(x=x, y=y, name=name, legendgroup=name, mode=mode, line=style, **more)


def load_plot(cases: dict[str, Outcome]) -> go.Figure:
    figure = go.Figure()
    for name, case in cases.items():
        load_mw = quarter_hour_means_w(case.power_w).ravel() / 1e6
        figure.add_trace(_line(name, (np.arange(len(load_mw)) + 0.5) / 4, load_mw, yhoverformat=".3f"))
    days = len(cases[FREE].power_w)
    ticks_h = np.arange(0, 24 * days + 1, 6 if days <= 3 else 24)
    labels = [f"{hour % 24:02d}:00" if hour % 24 else f"day {hour // 24 + 1}" for hour in ticks_h]
    figure.update_xaxes(tickvals=ticks_h, ticktext=labels)
    return figure.update_yaxes(title="MW", rangemode="tozero").update_layout(height=400)


def curve_plot(curves: Curves) -> go.Figure:
    figure = go.Figure()
    for name, curve in curves.items():
        cuts, cold = np.transpose(list(curve.values()))
        figure.add_trace(_line(name, 100 * cuts, cold, "lines+markers", xhoverformat=".1f", yhoverformat=".2f"))
    figure.add_hline(1, line={"color": GREY, "width": 1}, annotation_text=FREE, annotation_position="top right")
    figure.update_xaxes(title="Peak cut that was made", ticksuffix="%")
    figure.update_yaxes(title="Cold litres against no control", tickprefix="×", rangemode="tozero")
    return figure.update_layout(height=420, hovermode="closest")


def zone_plot(cases: dict[str, Outcome]) -> go.Figure:
    figure = make_subplots(rows=2, cols=1, shared_xaxes=True, vertical_spacing=0.06)
    for name, case in cases.items():
        for row, share in enumerate((case.zone_2_share, case.zone_3_share), 1):
            hourly = 100 * share.reshape(-1, 24, 60).mean(axis=(0, 2))
            figure.add_trace(_line(name, np.arange(24) + 0.5, hourly, showlegend=row == 1, yhoverformat=".1f"), row, 1)
            figure.update_yaxes(title=f"Zone {row + 1}", ticksuffix="%", rangemode="tozero", row=row)
    return figure.update_xaxes(dtick=3, range=(0, 24), ticksuffix=":00").update_layout(height=440)

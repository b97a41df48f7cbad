"""Line plots: one by itself, or several stacked over one time axis."""

from itertools import cycle
from typing import Any

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from tankflex.model.arrays import Floats
from tankflex_sim.page import BLUE, GREY, INK, ORANGE, TEAL

Lines = dict[str, dict[str, Floats]]

_COLOURS = GREY, ORANGE, BLUE, TEAL, "#8e4fa8", "#b8962e", INK, "#c2476f"


def curve(name: str, x: Floats, y: Floats, colour: str) -> go.Scatter:
    return go.Scatter(x=x.round(4), y=y.round(4), name=name, mode="lines", line={"color": colour})


def plot(unit: str, *traces: Any, across: str = "Hour") -> go.Figure:
    return go.Figure(traces).update_xaxes(title=across).update_yaxes(title=unit)


def panels(x_title: str, x: Floats, lines: Lines) -> go.Figure:
    """`lines` has a panel for each axis title. A name keeps its colour in all panels, and the first is grey."""
    figure = make_subplots(rows=len(lines), cols=1, shared_xaxes=True, vertical_spacing=0.05)
    unused, colours = cycle(_COLOURS), dict[str, str]()
    for row, (y_title, panel) in enumerate(lines.items(), 1):
        for name, y in panel.items():
            if new := name not in colours:
                colours[name] = next(unused)
            style = {"color": colours[name], "width": 1.5}
            line = go.Scatter(x=x, y=y, name=name, legendgroup=name, showlegend=new, line=style, mode="lines")
            figure.add_trace(line.update(xhoverformat=".2f", yhoverformat=",.4~r"), row, 1)
        figure.update_yaxes(title=y_title, row=row)
    return figure.update_xaxes(title=x_title, row=len(lines)).update_layout(height=160 + 170 * len(lines))

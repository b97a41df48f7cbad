"""The run's page: each check against its limit, and each scenario's course."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from tankflex.model.tank import COLD_C
from tankflex_rig.drivers.lab import tolerance_l
from tankflex_rig.log import Figure, Record, Run
from tankflex_rig.report.about import about
from tankflex_sim.page import BLUE, GREY, ORANGE, TEAL, Headline, write_page

MOST_POINTS = 1500  # for each line, so that a run of weeks still opens at once
_SHORTEST_BIN_S = 10  # a dozen pulses of the energy meter
_INK, _RED, _PALE = "#1d2730", "#c62828", "#c9d0d6"

Kind = TypeVar("Kind", bound=Record)


def write_run_page(run: Run, path: Path) -> None:
    failed = [check for check in run.checks if not check.passed]
    plots = [("Each check, as a share of its limit", _checks_plot(run))]
    plots += [("Each draw's error, by the meter", _draws_plot(run))] if run.draws else []
    plots += [(name, plot) for name, span_s in run.spans_s.items() if (plot := _course_plot(run, *span_s))]
    plots += [("Usable hot water, in litres at 40 °C", _usable_plot(run))] if run.usable else []
    table = [("Check or figure", "Value", "Limit", "Result")]
    for scenario in run.sections:
        table += [
            (f"{scenario}: {each.meaning} ({each.name})", each.value_text, each.limit_text, verdict(each.passed))
            for each in run.checks
            if each.scenario == scenario
        ]
        table += [
            (f"{scenario}: {each.label}", figure_text(each), "", "")
            for each in run.figures
            if each.scenario == scenario
        ]
    unbroken = [(label, *(cell.replace(" ", "\N{NO-BREAK SPACE}") for cell in cells)) for label, *cells in table]
    write_page(
        path,
        f"{run.start.name}: {'passed' if run.passed else 'FAILED'}",
        " ".join([f"The bench was {run.start.world}.", *problems(run)]),
        headlines=[
            Headline(
                "Checks passed",
                f"{len(run.checks) - len(failed)} of {len(run.checks)}",
                f"failed: {', '.join(check.name for check in failed)}" if failed else "",
            ),
            Headline(
                "Time on the bench", f"{(run.last_s - run.start.t) / 3600:.1f} h", f"tankflex {run.start.tankflex}"
            ),
            Headline("Water", f"{_counted([each.litres for each in run.samples])[-1]:.1f} L", "by the flow meter"),
            Headline(
                "Energy",
                f"{_counted([each.energy_wh for each in run.samples])[-1] / 1000:.1f} kWh",
                "by the reference meter",
            ),
        ],
        figures=plots,
        table=unbroken,
        facts=about(run),
        notes=[
            "Temperatures are the tank's sensors. The dotted line is 40 °C, under which water counts as cold.",
            "Shading marks the times at which the device said that its relay was open. A diamond is a step of the "
            "scenario: point at it to read it.",
            f"The CSV files beside this page hold every sample of {run.path.name}.",
        ],
    )


def verdict(passed: bool) -> str:
    return "pass" if passed else "FAIL"


def figure_text(figure: Figure) -> str:
    published = "" if figure.published is None else f" (published: {figure.published:g})"
    return f"{float(f'{figure.value:.4g}'):g} {figure.unit}".strip() + published


def problems(run: Run) -> list[str]:
    stopped = [f"{name}: {problem}" for name, problem in run.unfinished.items() if problem != run.problem]
    damaged = [f"Damaged lines of the log that were skipped: {run.damaged_lines}."] if run.damaged_lines else []
    return [*filter(None, [run.problem]), *stopped, *damaged]


def _counted(counts: Sequence[float]) -> Any:
    """From 0, and on through a restart of the controller."""
    return np.concatenate([[0], np.cumsum(np.maximum(np.diff(counts), 0))])


def _checks_plot(run: Run) -> go.Figure:
    shares = []
    for check in run.checks:
        used, allowed = (check.limit, check.value) if check.at_least else (check.value, check.limit)
        share = 100 * used / allowed if used is not None and allowed and allowed > 0 else 0 if check.passed else 150
        shares.append(min(max(share, 0), 150))
    bars = go.Bar(
        x=shares,
        y=[escape(f"{check.scenario}: {check.name}") for check in run.checks],
        text=[escape(f"{check.value_text} ({check.limit_text})") for check in run.checks],
        textposition="outside",
        cliponaxis=False,
        orientation="h",
        marker_color=[TEAL if check.passed else _RED for check in run.checks],
        hoverinfo="skip",
    )
    figure = go.Figure(bars).add_vline(100, line={"color": _RED, "width": 1, "dash": "dash"})
    figure.update_xaxes(range=(0, 195), tickvals=(0, 50, 100), ticksuffix="%")
    return figure.update_yaxes(autorange="reversed", dtick=1).update_layout(height=90 + 22 * len(shares))


def _draws_plot(run: Run) -> go.Figure:
    draws = [draw for draw in run.draws if draw.asked_l > 0]
    asked_l = np.array([draw.asked_l for draw in draws] or [1.0])
    sizes_l = np.geomspace(asked_l.min() / 1.3, asked_l.max() * 1.3, 60)
    figure = go.Figure()
    for sign in (1, -1):
        edge_l = [sign * tolerance_l(size_l) for size_l in sizes_l]
        line = {"color": _RED, "width": 1, "dash": "dash"}
        figure.add_scatter(x=sizes_l, y=edge_l, name="2% or 0.1 L", line=line, showlegend=sign > 0, hoverinfo="skip")
    errors_l = [round(draw.poured_l - draw.asked_l, 3) for draw in draws]
    figure.add_scatter(x=asked_l, y=errors_l, name="draws", mode="markers", marker_color=TEAL)
    figure.update_xaxes(
        type="log", title="Litres asked for", tickvals=(0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200)
    ).update_yaxes(title="Error, L")
    return figure.update_layout(hovermode="closest", height=300)


def _usable_plot(run: Run) -> go.Figure:
    hours = [round((each.t - run.usable[0].t) / 3600, 2) for each in run.usable]
    figure = go.Figure()
    figure.add_scatter(x=hours, y=[each.estimated_l for each in run.usable], name="the hub's estimate", line_color=TEAL)
    figure.add_scatter(x=hours, y=[each.sensed_l for each in run.usable], name="by the sensors", line_color=_INK)
    return figure.update_xaxes(ticksuffix=" h").update_yaxes(title="L", rangemode="tozero").update_layout(height=300)


def _course_plot(run: Run, from_s: float, to_s: float) -> go.Figure | None:
    def within(records: Sequence[Kind]) -> list[Kind]:
        return [record for record in records if from_s <= record.t <= to_s]

    samples = within(run.samples)
    samples = [sample for sample in samples if sample.c and len(sample.c) == len(samples[0].c)]
    if len(samples) < 2 or to_s <= from_s:
        return None
    unit, unit_s = ("h", 3600) if to_s - from_s > 3 * 3600 else ("min", 60)
    figure = make_subplots(rows=3, cols=1, shared_xaxes=True, row_heights=(3, 1.3, 1), vertical_spacing=0.05)

    def x(at_s: Any) -> Any:
        return np.round((np.asarray(at_s) - from_s) / unit_s, 4)

    def add(row: int, name: str, at_s: Any, y: Any, colour: str, width: float = 1.5, **style: str) -> None:
        every = len(y) // (2 * MOST_POINTS) + 1
        line, y = {"color": colour, "width": width, **style}, np.round(np.asarray(y, dtype=float), 2)
        trace = go.Scatter(x=x(at_s)[::every], y=y[::every], name=name, line=line, mode="lines", showlegend=bool(name))
        figure.add_trace(trace.update(hoverinfo=None if name else "skip"), row, 1)

    at_s = np.array([sample.t for sample in samples])
    edges_s = np.linspace(at_s[0], at_s[-1], int(min(np.ptp(at_s) / _SHORTEST_BIN_S, MOST_POINTS)) + 2)
    read_c = np.array([sample.c for sample in samples])
    for sensor_c in read_c.T[:-1]:
        add(1, "", edges_s, np.interp(edges_s, at_s, sensor_c), _PALE, 1)
    add(1, "top sensor", edges_s, np.interp(edges_s, at_s, read_c[:, -1]), ORANGE)
    add(1, "sensors' mean", edges_s, np.interp(edges_s, at_s, read_c.mean(axis=1)), _INK, 2)
    add(1, "", (from_s, to_s), (COLD_C, COLD_C), GREY, 1, dash="dot")
    if estimates := within(run.estimates):
        estimated_s = [each.t for each in estimates]
        add(1, "estimate", estimated_s, [each.mean_c for each in estimates], TEAL, 2)
        add(1, "its floor", estimated_s, [each.floor_c for each in estimates], TEAL, 1, dash="dot")

    def rate_per_s(counts: Sequence[float]) -> Any:
        return np.diff(np.interp(edges_s, at_s, _counted(counts))) / max(edges_s[1] - edges_s[0], 1e-3)

    reports = within(run.reports)
    add(2, "reference meter", edges_s[1:], 3.6 * rate_per_s([each.energy_wh for each in samples]), GREY, shape="vh")
    device_kw = [np.nan if each.power_w is None else each.power_w / 1000 for each in reports]
    add(2, "device's clamp", [each.t for each in reports], device_kw, TEAL, shape="hv")
    add(3, "flow", edges_s[1:], 60 * rate_per_s([each.litres for each in samples]), BLUE, 1, shape="vh")
    if not all(each.closed for each in reports):
        top_kw = np.nanmax([1, *device_kw])
        held_kw = [top_kw * (not each.closed) for each in (*reports, reports[-1])]
        add(2, "relay open", [*(each.t for each in reports), to_s], held_kw, ORANGE, 0, shape="hv")
        figure.data[-1].update(fill="tozeroy", fillcolor="rgba(217, 98, 43, 0.18)", hoverinfo="skip")
    if events := within(run.events)[:MOST_POINTS]:
        steps = go.Scatter(x=x([each.t for each in events]), y=[read_c.max() + 3] * len(events), mode="markers")
        texts, marker = [escape(each.text) for each in events], {"symbol": "diamond", "color": GREY}
        figure.add_trace(steps.update(text=texts, hoverinfo="text", marker=marker, showlegend=False), 1, 1)
    for row, title in enumerate(("°C", "kW", "L/min"), 1):
        figure.update_yaxes(
            title=title, nticks=6 if row == 1 else 3, rangemode="normal" if row == 1 else "tozero", row=row
        )
    return figure.update_xaxes(ticksuffix=f" {unit}", range=(0, x(to_s))).update_layout(height=440)

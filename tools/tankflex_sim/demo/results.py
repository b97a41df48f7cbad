"""A run's figures, all measured on the simulated tanks, and its page."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import plotly.graph_objects as go

from tankflex.model.arrays import Floats
from tankflex_sim.demo.run import Run, clock_time
from tankflex_sim.demo.scenario import LEARNING_DAYS, QUARTER, STEP_S, Scenario
from tankflex_sim.measures import peak_w, quarter_hour_means_w
from tankflex_sim.page import GREY, ORANGE, TEAL, Headline, write_page
from tankflex_sim.trial import MONDAY_S


@dataclass(frozen=True)
class Results:
    """The fields are the keys of `tankflex demo --json`."""

    heaters: int
    firmware_devices: int
    interpreter: str
    seed: int
    start: str
    end: str
    limit_w: float
    peak_free_w: float
    peak_w: float
    drawn_l: float
    cold_free_l: float
    cold_l: float
    energy_free_wh: float
    energy_wh: float
    repaid: bool
    openings: int
    firmware_operations: int
    reports: int
    commands: int
    notes: list[str]

    @property
    def peak_change(self) -> str:
        return _change(self.peak_free_w, self.peak_w)

    @property
    def cold_change(self) -> str:
        return f"{1000 * (self.cold_l - self.cold_free_l) / max(self.drawn_l, 1):+.1f} L in 1,000".replace("-", "−")

    def lead(self) -> str:
        interpreter = "MicroPython" if self.interpreter == "micropython" else "CPython, as no MicroPython was found"
        return (
            f"{self.heaters:,} simulated heaters from {self.start} to {self.end}, under a limit of "
            f"{self.limit_w / 1000:,.0f} kW. {self.firmware_devices} of them ran the firmware on {interpreter}, "
            f"and moved their relays {self.firmware_operations} times."
        )

    def table(self) -> list[list[str]]:
        peaks_kw = (f"{watts / 1000:,.0f} kW" for watts in (self.peak_free_w, self.peak_w))
        colds_l = (f"{litres:,.0f} L" for litres in (self.cold_free_l, self.cold_l))
        energies_kwh = (f"{wh / 1000:,.0f} kWh" for wh in (self.energy_free_wh, self.energy_wh))
        return [
            ["", "No control", "tankflex", "Change"],
            ["Peak quarter-hour", *peaks_kw, self.peak_change],
            [f"Cold, of {self.drawn_l:,.0f} L drawn", *colds_l, self.cold_change],
            ["Energy", *energies_kwh, _change(self.energy_free_wh, self.energy_wh)],
            ["Relay openings per heater", "0", f"{self.openings / self.heaters:.1f}", ""],
        ]


def measure(scenario: Scenario, run: Run, seed: int) -> Results:
    def total(name: str, scale: float = 1) -> float:
        return round(float(_series(run, name).sum()) * scale, 1)

    repayment = (
        "The run went on until every held tank had reheated to its cut-out, so the peak includes the rebound."
        if run.repaid
        else "Some held tanks had not reheated when the run ended, so part of the rebound is missing."
    )
    return Results(
        heaters=len(scenario.fleet.heaters),
        firmware_devices=run.firmware_devices,
        interpreter=run.interpreter,
        seed=seed,
        start=clock_time(scenario.start),
        end=clock_time(scenario.start + len(run.minutes)),
        limit_w=round(scenario.limit_w),
        peak_free_w=round(peak_w(_series(run, "free_w"))),
        peak_w=round(peak_w(_series(run, "power_w"))),
        drawn_l=total("drawn_l"),
        cold_free_l=total("cold_free_l"),
        cold_l=total("cold_l"),
        energy_free_wh=total("free_w", STEP_S / 3600),
        energy_wh=total("power_w", STEP_S / 3600),
        repaid=run.repaid,
        openings=round(total("openings")),
        firmware_operations=run.firmware_operations,
        reports=run.reports,
        commands=run.commands,
        notes=[*scenario.notes, repayment],
    )


def write_demo_page(path: Path, scenario: Scenario, run: Run, results: Results) -> None:
    minutes = range(scenario.start, scenario.start + len(run.minutes) + 1)
    times = [datetime.fromtimestamp(MONDAY_S + m * STEP_S, UTC).replace(tzinfo=None) for m in minutes]
    power, held, cold = _figure("kW", 380), _figure("heaters", 190), _figure("litres", 250)
    for name, colour, power_name, cold_name in (
        ("No control", GREY, "free_w", "cold_free_l"),
        ("tankflex", TEAL, "power_w", "cold_l"),
    ):
        means_kw = (quarter_hour_means_w(_series(run, power_name)) / 1000).tolist()
        line = {"color": colour, "width": 2.5}
        steps = {"x": times[::QUARTER], "y": [*means_kw, means_kw[-1]], "line": {**line, "shape": "hv"}}
        power.add_scatter(**steps, name=name, mode="lines", fill="tozeroy", fillcolor=_faint(colour))
        cold.add_scatter(x=times[1:], y=_series(run, cold_name).cumsum(), name=name, line=line)
    limit = {"x": [times[0], times[-1]], "y": [results.limit_w / 1000] * 2}
    power.add_scatter(**limit, name="Limit", mode="lines", line={"color": ORANGE, "dash": "dash"}, hoverinfo="skip")
    held.add_scatter(x=times[:-1], y=_series(run, "held"), name="Held", fill="tozeroy", fillcolor=_faint(TEAL))
    write_page(
        path,
        "tankflex: one peak, with and without control",
        results.lead(),
        headlines=[
            Headline("Peak", results.peak_change, " → ".join(results.table()[1][1:3])),
            Headline("Cold water", results.cold_change, " → ".join(results.table()[2][1:3])),
            Headline("Over MQTT", f"{results.reports:,}", f"reports, and {results.commands:,} commands"),
        ],
        figures=[
            ("Fleet power, in quarter-hour means", power),
            ("Heaters held", held),
            ("Water drawn under 40 °C, running total", cold),
        ],
        table=results.table(),
        notes=[
            *results.notes,
            "The hub saw only nameplates and the devices' reports, never a temperature. "
            f"It had watched them for {LEARNING_DAYS} days.",
            "The daemon, the broker and the firmware are the real ones. Tanks, households and pins are simulated.",
            f"The seed was {results.seed}.",
        ],
    )


def _series(run: Run, name: str) -> Floats:
    return np.array([getattr(minute, name) for minute in run.minutes], dtype=float)


def _change(before: float, after: float) -> str:
    return f"{after / before - 1:+.1%}".replace("-", "−") if before else ""


def _figure(unit: str, height: int) -> go.Figure:
    xaxis = {"tickformat": "%H:%M", "hoverformat": "%H:%M"}
    yaxis = {"title": unit, "rangemode": "tozero", "hoverformat": ",.0f"}
    return go.Figure(layout={"height": height, "xaxis": xaxis, "yaxis": yaxis})


def _faint(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},0.13)"

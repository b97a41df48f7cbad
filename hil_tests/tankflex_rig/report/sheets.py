"""The log's records as CSV files, one for each kind."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from tankflex.tables import spreadsheet_text
from tankflex_rig.log import Record, Run


def write_sheets(run: Run, folder: Path) -> None:
    def timed(name: str, header: Sequence[str], rows: Iterable[tuple[Record, Sequence[object]]]) -> None:
        lines = ((record.t, _scenario_at(run, record.t), *cells) for record, cells in rows)
        _write(folder / name, ("unix_s", "scenario", *header), lines)

    sensors = [f"sensor_{index + 1}_c" for index in range(max((len(each.c) for each in run.samples), default=0))]
    samples = ((each, (each.litres, each.energy_wh, each.valve, each.supply, *each.c)) for each in run.samples)
    timed("samples.csv", ("water_l", "energy_wh", "valve_open", "supply_on", *sensors), samples)
    reports = ((each, (each.power_w, each.closed, each.why, " ".join(each.alarms))) for each in run.reports)
    timed("device.csv", ("power_w", "closed", "why", "alarms"), reports)
    timed("draws.csv", ("asked_l", "poured_l"), ((each, (each.asked_l, each.poured_l)) for each in run.draws))
    timed("estimates.csv", ("mean_c", "floor_c"), ((each, (each.mean_c, each.floor_c)) for each in run.estimates))
    timed("usable.csv", ("estimated_l", "sensed_l"), ((each, (each.estimated_l, each.sensed_l)) for each in run.usable))
    columns = ("scenario", "name", "value", "limit", "at_least", "unit", "passed")
    _write(folder / "checks.csv", columns, ([getattr(check, name) for name in columns] for check in run.checks))


def _scenario_at(run: Run, at_s: float) -> str:
    return next((name for name, (from_s, to_s) in run.spans_s.items() if from_s <= at_s <= to_s), "")


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    return spreadsheet_text(value) if isinstance(value, str) else int(value) if isinstance(value, bool) else value

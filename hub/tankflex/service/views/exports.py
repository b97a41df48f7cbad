"""History as CSV. Times are in UTC, and people's text is never a formula."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime

from tankflex.service import views
from tankflex.service.config.records import NotFoundError
from tankflex.service.scopes import group_scope
from tankflex.service.store import history, lookups
from tankflex.service.store.database import Database
from tankflex.service.views import heater_views, results
from tankflex.tables import spreadsheet_text

_MARK = "\ufeff"  # without it, Excel does not read UTF-8


def heaters_csv(heaters: Iterable[tuple[str, str, str, views.HeaterHistory]]) -> Iterator[str]:
    """From each one's id, name, group and history."""
    yield _MARK + _lines([["id", "name", "group", *views.HeaterReading.model_fields]])
    for *names, past in heaters:
        yield _lines([*names, *dict(reading).values()] for reading in past.readings)


def fleet_csv(past: views.FleetHistory) -> str:
    return _MARK + _lines(
        [list(views.FleetQuarter.model_fields), *(list(dict(each).values()) for each in past.quarters)]
    )


def export_heaters(
    database: Database,
    heater_id: str | None,
    group: str | None,
    since_s: float,
    until_s: float,
    show: Callable[[float, str], None],
) -> Iterator[str]:
    records = lookups.read_heaters(database, retired_too=True)
    records = [each for each in records if heater_id in (None, each.id) and group in (None, each.group)]
    if not records and (heater_id or group):
        raise NotFoundError(f"There is no such heater or group: {heater_id or group!r}.")

    def histories() -> Iterator[tuple[str, str, str, views.HeaterHistory]]:
        for done, record in enumerate(records):
            show(done / len(records), record.id)
            readings = history.read_readings(database, record.key, since_s, until_s)
            yield record.id, record.name, record.group, heater_views.history(record, readings)

    return heaters_csv(histories())


def export_totals(database: Database, group: str | None, since_s: float, until_s: float) -> str:
    quarters = history.read_quarters(database, group_scope(group), since_s, until_s)
    if not quarters and group and all(each.group != group for each in lookups.read_heaters(database)):
        raise NotFoundError(f"No heater is in the group {group!r}.")
    return fleet_csv(results.fleet_history(quarters))


def _lines(rows: Iterable[Sequence[object]]) -> str:
    csv.writer(text := io.StringIO()).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%dT%H:%M:%SZ}"
    return spreadsheet_text(value) if isinstance(value, str) else value

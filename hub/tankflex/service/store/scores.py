"""The scores of regulation's past hours."""

from collections.abc import Sequence

import sqlalchemy as sa

from tankflex.service.live.grid_services import Hour
from tankflex.service.store import schema
from tankflex.service.store.database import Database


def save_hours(database: Database, hours: Sequence[Hour]) -> None:
    rows = [each._asdict() | {"session": database.session} for each in hours]
    with database.writing() as connection:
        connection.execute(database.insert(schema.scores).on_conflict_do_nothing(), rows)


def read_hours(database: Database, since_s: float) -> list[Hour]:
    columns = schema.scores.c
    query = sa.select(*(columns[name] for name in Hour._fields)).where(columns.start_s >= int(since_s))
    with database.reading() as connection:
        return [Hour(*row) for row in connection.execute(query)]

"""Lists that people ask for, and that a hub does not keep at hand."""

from typing import Any

import sqlalchemy as sa

from tankflex.service.config.records import HeaterRecord, TokenRecord
from tankflex.service.programs.base import Program
from tankflex.service.programs.events import Event
from tankflex.service.store import schema
from tankflex.service.store.database import Database
from tankflex.service.store.rows import event, programs


def read_heaters(database: Database, retired_too: bool = False) -> list[HeaterRecord]:
    with database.reading() as connection:
        rows = connection.execute(sa.select(schema.heaters))
        return sorted(HeaterRecord(*row) for row in rows if retired_too or not row.retired)


def read_programs(database: Database) -> dict[str, Program]:
    with database.reading() as connection:
        return programs(connection)


def read_events(database: Database, now_s: float, most: int, offset: int = 0, begun: bool = False) -> list[Event]:
    """Those that run or are to come, the earliest first; and then the past ones, the latest first."""
    columns = schema.events.c
    is_past = columns.end_s <= now_s
    start_s = sa.case((is_past, -columns.start_s), else_=columns.start_s)
    query = sa.select(columns.body).order_by(is_past, start_s, columns.id)
    if begun:
        query = query.where(columns.start_s <= now_s, columns.start_s < columns.end_s)
    with database.reading() as connection:
        return [Event.model_validate_json(body) for body in connection.scalars(query.limit(most).offset(offset))]


def read_event(database: Database, event_id: str) -> Event:
    with database.reading() as connection:
        return event(connection, event_id)


def read_tokens(database: Database) -> list[TokenRecord]:
    query = sa.select(schema.tokens).where(~schema.tokens.c.revoked).order_by(schema.tokens.c.created_s)
    with database.reading() as connection:
        return [TokenRecord(*row) for row in connection.execute(query)]


def read_changes(database: Database, most: int, before: int | None, subject: str | None) -> list[dict[str, Any]]:
    """The newest comes first."""
    columns = schema.changes.c
    query = sa.select(schema.changes).order_by(columns.revision.desc()).limit(most)
    if before is not None:
        query = query.where(columns.revision < before)
    if subject is not None:
        query = query.where(columns.subject == subject)
    with database.reading() as connection:
        return [dict(row) for row in connection.execute(query).mappings()]

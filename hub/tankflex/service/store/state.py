"""What a hub saves so as to carry on after a restart: learned state, energy totals, alarms and scores."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sqlalchemy as sa

from tankflex.model.arrays import Ints
from tankflex.service.live.alarms import Alarm
from tankflex.service.live.learned import Learned
from tankflex.service.live.meters import Meter
from tankflex.service.programs.constraints import Hour
from tankflex.service.store import schema
from tankflex.service.store.database import Database

_FEW = 500  # keys that a query may list


def live_keys(connection: sa.Connection, part: int | None = None) -> Ints:
    """The keys that have not been erased. None can be until this transaction ends."""
    counters, heaters = schema.counters, schema.heaters.c
    connection.execute(sa.select(counters).where(counters.c.name == "heater_key").with_for_update(read=True))
    query = sa.select(heaters.key) if part is None else sa.select(heaters.key).where(heaters.part == part)
    return np.array(connection.scalars(query).all(), dtype=np.intp)


def erased_since(connection: sa.Connection, revision: int) -> bool:
    """Whether a household has been erased since this revision. None can be until this transaction ends."""
    live_keys(connection, part=-1)
    changes = schema.changes.c
    erasures = sa.select(changes.revision).where(
        changes.revision > revision, changes.action.in_(["erase", "remove"]), changes.subject.like("heater:%")
    )
    return connection.scalar(erasures.limit(1)) is not None


def save_learned(
    database: Database, part: int, groups: Mapping[str, tuple[Learned, Ints]], now_s: float, epoch: int | None = None
) -> None:
    """Replace one partition's learned state. Each group's comes with each of its heaters' partition.

    A worker gives its epoch, and writes nothing if the partition has had another owner since.
    """
    table, held = schema.learned, schema.parts.c
    with database.writing() as connection:
        fence = sa.select(held.epoch).where(held.part == part).with_for_update(read=True)
        if epoch is not None and connection.scalar(fence) != epoch:
            return
        keys = live_keys(connection, part)
        connection.execute(table.delete().where(table.c.part == part))
        for group, (state, parts) in groups.items():
            if (parts == part).any() and len((piece := state.only(keys)).keys):
                row = {"part": part, "group": group, "saved_s": now_s, "arrays": piece.encode()}
                connection.execute(table.insert(), row)


def read_learned(database: Database, parts: Iterable[int]) -> list[tuple[str, Learned]]:
    """These partitions' learned states, each with its group. The oldest comes first."""
    table = schema.learned
    with database.reading() as connection:
        rows = connection.execute(sa.select(table).where(table.c.part.in_(list(parts))).order_by(table.c.saved_s))
        return [(row.group, Learned.decode(row.arrays)) for row in rows]


def save_meters(database: Database, meters: Sequence[Meter]) -> None:
    """A stored total never falls, whoever writes."""
    insert = database.insert(schema.meters)
    upsert = insert.on_conflict_do_update(
        index_elements=["key"],
        set_={name: insert.excluded[name] for name in Meter._fields[1:]},
        where=insert.excluded.total_wh >= schema.meters.c.total_wh,
    )
    with database.writing() as connection:
        live_keys(connection, part=-1)  # for its lock against erasure
        key, saved = schema.heaters.c.key, [meter.key for meter in meters]
        near = key.in_(saved) if len(saved) <= _FEW else key.between(min(saved), max(saved))
        keys = set(connection.scalars(sa.select(key).where(near)))
        database.execute_many(connection, upsert, [meter for meter in meters if meter.key in keys])


def read_meters(database: Database, keys: Iterable[int]) -> list[Meter]:
    wanted = set(keys)
    if not wanted:
        return []
    with database.reading() as connection:
        rows = connection.execute(sa.select(schema.meters).where(schema.meters.c.key.between(min(wanted), max(wanted))))
        return [Meter(*row) for row in rows if row.key in wanted]


def save_alarms(database: Database, alarms: Sequence[Alarm], revision: int) -> bool:
    """Writes nothing and returns False if the hub has an erasure to catch up with."""
    newest = {(alarm.subject, alarm.kind, alarm.raised_s): alarm._asdict() for alarm in alarms}
    with database.writing() as connection:
        if erased_since(connection, revision):
            return False
        if newest:
            connection.execute(database.upsert(schema.alarms), list(newest.values()))
    return True


def read_alarms(database: Database, standing: bool, subject: str | None = None, most: int | None = None) -> list[Alarm]:
    """Those that stand, or else those that have cleared. The newest comes first."""
    columns = schema.alarms.c
    query = sa.select(schema.alarms).where(columns.cleared_s.is_(None) if standing else columns.cleared_s.is_not(None))
    if subject is not None:
        query = query.where(columns.subject == subject)
    with database.reading() as connection:
        return [Alarm(*row) for row in connection.execute(query.order_by(columns.cleared_s.desc()).limit(most))]


def save_hours(database: Database, hours: Sequence[Hour]) -> None:
    rows = [each._asdict() | {"session": database.session} for each in hours]
    with database.writing() as connection:
        connection.execute(database.insert(schema.scores).on_conflict_do_nothing(), rows)


def read_hours(database: Database, since_s: float) -> list[Hour]:
    columns = schema.scores.c
    query = sa.select(*(columns[name] for name in Hour._fields)).where(columns.start_s >= int(since_s))
    with database.reading() as connection:
        return [Hour(*row) for row in connection.execute(query)]

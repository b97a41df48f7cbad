"""Keeps a single hub on PostgreSQL and other hubs apart. On SQLite, the lock on its folder does that.

It beats among the workers, so that none starts beside it. Unlike them, it goes on commanding while it cannot beat. If
another hub has started meanwhile, devices obey that one's higher epoch, and this one stops once it has seen it.
"""

import asyncio
from contextlib import suppress

import sqlalchemy as sa

from tankflex.errors import UserError
from tankflex.service.cluster.partition_leases import BEATS_A_TERM, NOW_S, SINGLE, TERM_S
from tankflex.service.store import schema
from tankflex.service.store.database import Database, StoreError

_HUBS = schema.workers.c
_SESSIONS = sa.select(sa.column("application_name", sa.Text)).select_from(sa.table("pg_stat_activity"))
# A single hub that was killed has no session, and can be started again at once.
_RUNNING = (_HUBS.beat_s + _HUBS.term_s > NOW_S) & ((_HUBS.id != SINGLE) | _HUBS.session.in_(_SESSIONS))


class RivalError(UserError):
    """Another hub has the fleet."""


class SingleHub:
    def __init__(self, database: Database) -> None:
        self._database = database

    def beat(self) -> None:
        """Raises RivalError if any other hub is running."""
        database = self._database
        with database.autocommitting() as connection:
            self._yield_to_others(connection)
            # A worker that comes back then has to take its partitions anew, under epochs above this hub's.
            connection.execute(schema.workers.delete().where(~_RUNNING))
            row = {"id": SINGLE, "session": database.session, "url": "", "digest": "", "term_s": TERM_S, "linked": True}
            insert = database.insert(schema.workers).values(beat_s=NOW_S, **row)
            own = _HUBS.session == database.session
            connection.execute(insert.on_conflict_do_update(index_elements=["id"], set_={"beat_s": NOW_S}, where=own))
            self._yield_to_others(connection)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(TERM_S / BEATS_A_TERM)
            with suppress(StoreError):  # StoreSync raises the database's alarm
                await asyncio.to_thread(self.beat)

    def _yield_to_others(self, connection: sa.Connection) -> None:
        other = connection.scalar(sa.select(_HUBS.id).where(_RUNNING, _HUBS.session != self._database.session))
        if other == SINGLE:
            raise RivalError(f"Another hub is running on {self._database.name}. Stop one, or give both --worker.")
        if other is not None:
            raise RivalError(f"Workers are running on {self._database.name}. Join them with --worker, or stop them.")


def refuse_beside_single_hub(database: Database) -> None:
    with database.autocommitting() as connection:
        if connection.scalar(sa.select(_HUBS.id).where(_RUNNING, _HUBS.id == SINGLE)):
            raise RivalError(f"A single hub is running on {database.name}. Stop it, and start it with --worker too.")

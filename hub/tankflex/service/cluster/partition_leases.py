"""A worker's hold on its partitions, through PostgreSQL.

Every statement commits by itself, so a worker that is paused here holds no lock. No clock is compared with another: a
worker is removed by one that has itself seen no beat from it for a whole term, and it stops commanding before that.
"""

import math
import secrets
import time
from collections.abc import Mapping
from typing import NamedTuple

import sqlalchemy as sa

from tankflex.service.store import schema
from tankflex.service.store.database import Database
from tankflex_protocol.topics import PARTS

TERM_S = 10
BEATS_A_TERM = 10
SINGLE = "single"  # the id of a hub that is no worker
_USED_SHARE = 0.8  # of a term; the rest is for commands on their way, and for clocks that run apart
NOW_S = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)
# Partitions are taken from the front and given up from the back. This order spreads a fleet that uses only a few.
_ORDER = sorted(range(PARTS), key=lambda part: f"{part:06b}"[::-1])


class Member(NamedTuple):
    """A row of the table `workers`."""

    id: str
    session: str
    url: str
    digest: str
    term_s: float
    beat_s: float
    linked: bool


def elapsed_s() -> float:
    """Unlike the monotonic clock on Linux, this runs on while the machine is suspended."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class PartitionLeases:
    """Call its methods from one thread. Its attributes are replaced whole, so any other can read them."""

    def __init__(self, database: Database, term_s: float = TERM_S) -> None:
        self.term_s = term_s
        self.url = self.digest = ""
        """Its API's address, and the digest of its command line's token."""
        self.epochs: dict[int, int] = {}
        """By partition, for those that it holds."""
        self.others: list[Member] = []
        self._database = database
        self._id = ""
        self._quota = PARTS
        self._until_s = -math.inf
        self._seen: dict[tuple[str, float], float] = {}

    def holds(self, epochs: Mapping[int, int]) -> bool:
        """Whether nobody else can have been given any of these partitions."""
        return elapsed_s() < self._until_s and epochs.items() <= self.epochs.items()

    def surplus(self) -> list[int]:
        epochs = self.epochs
        return [part for part in _ORDER if part in epochs][self._quota :]

    def beat(self, linked: bool = True) -> None:
        """Renew the term, remove workers whose term is over, and take free partitions up to an equal share.

        One that is not `linked` to the broker has no share, unless none is: requests about heaters need their owners.
        """
        seen, self._seen = self._seen, {}  # after a failure, the others may have been unable to beat as well
        with self._database.autocommitting() as connection:
            self._renew(connection, linked)
            # In this order, an owner that is not among the workers has surely gone.
            parts = {row.part: row for row in connection.execute(sa.select(schema.parts))}
            members = [Member(*row) for row in connection.execute(sa.select(schema.workers)) if row.id != SINGLE]
            self.epochs = {part: row.epoch for part, row in parts.items() if row.owner == self._id}
            now_s = elapsed_s()
            seen = {(each.id, each.beat_s): seen.get((each.id, each.beat_s), now_s) for each in members}
            self.others = [
                each
                for each in members
                if each.id != self._id
                and not (now_s - seen[each.id, each.beat_s] >= each.term_s and _remove_worker(connection, each))
            ]
            ids = {each.id: each.linked for each in self.others} | {self._id: linked}
            able = sorted(name for name, is_linked in ids.items() if is_linked) or sorted(ids)
            self._quota = len(range(able.index(self._id), PARTS, len(able))) if self._id in able else 0
            free = [(part, parts[part].epoch) for part in _ORDER if parts[part].owner not in ids]
            if wanted := free[: max(self._quota - len(self.epochs), 0)]:
                self.epochs = self.epochs | self._claim(connection, wanted)
        self._seen = seen

    def give_up(self, parts: list[int]) -> None:
        self.epochs = {part: epoch for part, epoch in self.epochs.items() if part not in parts}
        columns = schema.parts.c
        with self._database.autocommitting() as connection:
            own = schema.parts.update().where(columns.part.in_(parts), columns.owner == self._id)
            connection.execute(own.values(owner=""))

    def leave(self) -> None:
        self._until_s = -math.inf
        with self._database.autocommitting() as connection:
            connection.execute(schema.workers.delete().where(schema.workers.c.id == self._id))

    def _renew(self, connection: sa.Connection, linked: bool) -> None:
        workers, asked_s, beat = schema.workers, elapsed_s(), {"beat_s": NOW_S, "linked": linked}
        if not connection.execute(workers.update().where(workers.c.id == self._id).values(beat)).rowcount:
            # It comes back under a new id, so that nothing that it held before is its own.
            self.epochs, self._id = {}, secrets.token_hex(8)
            rows = [{"part": part, "owner": "", "epoch": 0} for part in range(PARTS)]
            connection.execute(self._database.insert(schema.parts).values(rows).on_conflict_do_nothing())
            own = {"session": self._database.session, "url": self.url, "digest": self.digest, "term_s": self.term_s}
            connection.execute(workers.insert().values(id=self._id, **beat, **own))
        self._until_s = asked_s + _USED_SHARE * self.term_s

    def _claim(self, connection: sa.Connection, wanted: list[tuple[int, int]]) -> dict[int, int]:
        """As with a single hub, the epoch is at least the time in milliseconds, which a restore cannot take back."""
        columns = schema.parts.c
        epoch = sa.func.greatest(columns.epoch + 1, sa.cast(NOW_S * 1000, sa.BigInteger))
        unchanged = schema.parts.update().where(sa.tuple_(columns.part, columns.epoch).in_(wanted))
        rows = connection.execute(unchanged.values(owner=self._id, epoch=epoch).returning(columns.part, columns.epoch))
        return {row.part: row.epoch for row in rows}


def _remove_worker(connection: sa.Connection, member: Member) -> bool:
    columns = schema.workers.c
    silent = schema.workers.delete().where(columns.id == member.id, columns.beat_s == member.beat_s)
    if not connection.execute(silent).rowcount:
        return False
    # It may have stopped inside a transaction, with locks that the others need.
    its_own = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = :name AND usename = user"
    connection.execute(sa.text(its_own), {"name": member.session})
    return True


def owner_url(database: Database, heater_id: str, new_part: int | None = None) -> str | None:
    """The API of a heater's worker: empty if it has none, and None if there is no such heater."""
    heaters, parts, workers = schema.heaters.c, schema.parts.c, schema.workers.c
    with database.reading() as connection:
        its_part = sa.select(heaters.part).where(heaters.id == heater_id, ~heaters.retired)
        if (part := connection.scalar(its_part) if new_part is None else new_part) is None:
            return None
        return connection.scalar(sa.select(workers.url).where(workers.id == parts.owner, parts.part == part)) or ""

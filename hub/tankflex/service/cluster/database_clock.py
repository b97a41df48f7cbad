"""All workers keep the database's time of day, so a step of one machine's clock changes nothing."""

import sqlalchemy as sa

from tankflex.service.clock import Clock
from tankflex.service.cluster.partition_leases import NOW_S
from tankflex.service.store.database import Database

_CLOSE_ENOUGH_S = 0.5


class DatabaseClock:
    def __init__(self, own: Clock, database: Database) -> None:
        self._own = own
        self._database = database
        self._offset_s = self._ask_s() - own.steady_s()

    def unix_s(self) -> float:
        return self._own.steady_s() + self._offset_s

    def steady_s(self) -> float:
        return self._own.steady_s()

    async def sleep(self, seconds: float) -> None:
        await self._own.sleep(seconds)

    def compare(self) -> None:
        before_s, true_s, after_s = self.unix_s(), self._ask_s(), self.unix_s()
        if after_s - before_s < _CLOSE_ENOUGH_S < abs(true_s - after_s):
            self._offset_s += true_s - after_s

    def _ask_s(self) -> float:
        with self._database.autocommitting() as connection:
            return float(connection.execute(sa.select(NOW_S)).scalar_one())

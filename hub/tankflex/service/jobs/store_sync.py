"""Keeps a running hub and its database in step. No wait for the database ever holds up control."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Awaitable, Callable, Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar

import numpy as np

from tankflex.errors import UserError
from tankflex.model.arrays import Bools
from tankflex.service.clock import CLOCK_JUMP_S
from tankflex.service.config.records import TokenRecord
from tankflex.service.live import meters
from tankflex.service.live.alarms import HUB, Alarm
from tankflex.service.live.hub import Hub
from tankflex.service.live.learned import Learned
from tankflex.service.live.meters import Meter
from tankflex.service.programs.constraints import Hour
from tankflex.service.store import history, state
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import Database
from tankflex.service.store.updates import Update, read_update

log = logging.getLogger(__name__)

LOOK_EVERY_S = 0.5
RETRY_AFTER_S = 2
SAVE_TOTALS_EVERY_S = 60
SCORES_SHOWN_S = 49 * 3600
THIN_EVERY_S = 900
_METERS_AT_ONCE = 30_000
REREAD_EVERY_S = 3600  # prices and events come into view as time passes

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class StoreSync:
    def __init__(
        self, hub: Hub, database: Database, send: Callable[[Iterable[tuple[str, bytes]]], Awaitable[None]]
    ) -> None:
        self.database = database
        self.tokens: dict[str, TokenRecord] = {}
        """By digest."""
        self.revision = -1
        """The revision of the last change that the hub has applied."""
        self.hours: list[Hour] = []
        """Every hub's recent scored hours."""
        self._send = send
        self._hub = hub
        # Writers wait for each other anyway. On one thread, they cannot use up those of the readers.
        self._readers, self._writer = ThreadPoolExecutor(3, "store-read"), ThreadPoolExecutor(1, "store-write")
        self._refreshing, self._saving = asyncio.Lock(), asyncio.Lock()
        self._unsaved_alarms: deque[Alarm] = deque(maxlen=200_000)
        self._failures: dict[str, str] = {}
        self._offset_s = hub.clock.unix_s() - hub.clock.steady_s()
        self._done_s = dict.fromkeys(("reread", "totals", "learned", "thin"), hub.clock.steady_s())
        self._done_s["thin"] -= THIN_EVERY_S - 60
        self._done_s["scores"] = -math.inf
        self._jump_s = 0.0

        loaded = self._load(True, ())
        assert loaded is not None
        self._apply(*loaded)
        self._first_revision = self.revision
        if not hub.is_worker:
            hub.alarms.adopt(state.read_alarms(database, True))
        hub.alarms.listeners.append(self._unsaved_alarms.extend)

    def close(self) -> None:
        self._readers.shutdown(cancel_futures=True)
        self._writer.shutdown(cancel_futures=True)

    def changes(self, who: str) -> Changes:
        return Changes(self.database, who, self._hub.clock.unix_s)

    async def read(
        self, job: Callable[Concatenate[Database, Arguments], Result], *args: Arguments.args, **more: Arguments.kwargs
    ) -> Result:
        return await asyncio.wrap_future(self._readers.submit(partial(job, self.database, *args, **more)))

    async def write(self, job: Callable[Arguments, Result], *args: Arguments.args, **more: Arguments.kwargs) -> Result:
        return await asyncio.wrap_future(self._writer.submit(partial(job, *args, **more)))

    async def refresh(self, anyway: bool = False) -> None:
        """Apply whatever anyone has changed in the database."""
        async with self._refreshing:
            if (loaded := await asyncio.wrap_future(self._readers.submit(self._load, anyway, ()))) is None:
                return
            changed = loaded[0].revision != self.revision
            polls = self._apply(*loaded)
        if changed:
            self._hub.request_step()
        await self._send(polls)

    async def acquire_partitions(self, epochs: Mapping[int, int]) -> None:
        """Load these partitions' heaters, with all that their last owner has saved."""
        hub = self._hub
        async with self._refreshing:
            alarms = await self.read(state.read_alarms, True)
            loaded = await asyncio.wrap_future(self._readers.submit(self._load, True, epochs))
            assert loaded is not None
            hub.acquire_partitions(epochs)
            self._apply(*loaded)
            subjects = {f"heater:{record.id}" for record in loaded[0].heaters if record.part in epochs}
            hub.alarms.adopt(each for each in alarms if each.subject in subjects)

    async def release_partitions(self, parts: Collection[int]) -> None:
        async with self._refreshing:
            self._hub.release_partitions(parts)

    async def save_partitions(self, parts: Collection[int]) -> None:
        """Save these partitions before handing them over."""
        await self._save(everything=True, parts=parts)

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            await self._try("read", self._follow_once())

    async def record(self) -> None:
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            if not await self._try("write", self._save(everything=False)):
                await asyncio.sleep(RETRY_AFTER_S)

    async def save_all(self) -> None:
        self._hub.unsaved.accounts.close_quarter()
        try:
            await self._save(everything=True)
        except UserError as error:
            log.error("What was learned since the last save is lost. %s", error)

    async def _try(self, name: str, job: Awaitable[None]) -> bool:
        try:
            await job
            self._failures.pop(name, None)
        except Exception as error:
            if name not in self._failures and not isinstance(error, UserError):
                log.exception("The database has failed in an unforeseen way.")
            self._failures[name] = f"{error} Control goes on."
        self._hub.alarms.set(HUB, "store", next(iter(self._failures.values()), None))
        return name not in self._failures

    async def _follow_once(self) -> None:
        clock = self._hub.clock
        offset_s = clock.unix_s() - clock.steady_s()
        if jumped := abs(offset_s - self._offset_s) > CLOCK_JUMP_S:
            log.warning("The clock has jumped by %+.0f s.", offset_s - self._offset_s)
            self._jump_s += offset_s - self._offset_s
        self._offset_s = offset_s
        if self._jump_s and 0 in self._hub.state.epochs:  # workers share one clock, and all see it jump
            await self.write(self.changes("hub").follow_clock, self._jump_s, self._first_revision)
        self._jump_s = 0.0
        if anyway := jumped or self._is_due("reread", REREAD_EVERY_S):
            self._done_s["reread"] = clock.steady_s()
        await self.refresh(anyway)
        if self._is_due("scores", SAVE_TOTALS_EVERY_S):  # other workers save theirs
            await self._read_scores()

    def _load(
        self, anyway: bool, new_parts: Collection[int]
    ) -> tuple[Update, list[tuple[str, Learned]], list[Meter]] | None:
        update = read_update(
            self.database, self.revision, self._hub.clock.unix_s(), anyway, self._hub.state.epochs, new_parts
        )
        if update is None:
            return None
        arriving = [record for record in update.heaters if not record.retired and record.id not in self._hub.state.rows]
        learned = state.read_learned(self.database, {record.part for record in arriving})
        return update, learned, state.read_meters(self.database, [record.key for record in arriving])

    def _apply(
        self, update: Update, learned: list[tuple[str, Learned]], saved_meters: list[Meter]
    ) -> Iterable[tuple[str, bytes]]:
        hub = self._hub
        for token in update.tokens:
            self.tokens[token.digest] = token
            if token.revoked:
                del self.tokens[token.digest]
        for record in update.heaters if self._unsaved_alarms else ():
            if record.id in hub.state.rows and hub.state.heaters.key[hub.state.rows[record.id]] != record.key:
                kept = [alarm for alarm in self._unsaved_alarms if alarm.subject != f"heater:{record.id}"]
                self._unsaved_alarms.clear()
                self._unsaved_alarms.extend(kept)
        polls = hub.enrol(update.heaters, learned)
        if saved_meters:
            hub.mark_meters_saved(saved_meters, restore=True)
        hub.set_programs(update.program_set)
        self.revision = update.revision
        return polls

    async def _save(self, everything: bool, parts: Collection[int] | None = None) -> None:
        async with self._saving:
            await self._save_due(everything, parts)

    async def _save_due(self, everything: bool, parts: Collection[int] | None) -> None:
        """What fails to be written stays where it is, to be tried again."""
        hub, database, accounts = self._hub, self.database, self._hub.unsaved.accounts
        every_s, now_s = hub.settings.store.save_every_s, hub.clock.steady_s()
        if self._unsaved_alarms:
            while not await self.write(state.save_alarms, database, alarms := [*self._unsaved_alarms], self.revision):
                await self.refresh()
            _drop_saved(self._unsaved_alarms, alarms)
        for heater_id, (until_s, taken) in list(hub.unsaved.aways.items()):
            await self.write(self.changes("device").settle_away, heater_id, until_s, taken)
            await self.refresh()
            if hub.unsaved.aways[heater_id] == (until_s, taken):
                del hub.unsaved.aways[heater_id]
        while accounts.heater_quarters:
            await self.write(history.save_readings, database, quarter := accounts.heater_quarters[0])
            _drop_saved(accounts.heater_quarters, [quarter])
        if everything or self._is_due("totals", min(every_s, SAVE_TOTALS_EVERY_S)):
            while not await self.write(history.save_quarters, database, quarters := accounts.unsaved(), self.revision):
                await self.refresh()
            _drop_saved(accounts.closed, quarters)
            await self._save_meters(meters.unsaved(hub.state.heaters))
            self._done_s["totals"] = now_s
        elif hub.state.heaters.restarted.any():
            await self._save_meters(hub.state.heaters.restarted)
        if hours := [*hub.unsaved.hours]:
            await self.write(state.save_hours, database, hours)
            await self._read_scores()
            _drop_saved(hub.unsaved.hours, hours)
        if everything or self._is_due("learned", every_s):
            groups = hub.state.learned()
            fences = dict(hub.state.epochs) if hub.is_worker else {}
            for part in np.unique(
                hub.state.heaters.part
            ).tolist():  # one at a time, so that other writes get their turn
                if parts is None or part in parts:
                    await self.write(state.save_learned, database, part, groups, hub.clock.unix_s(), fences.get(part))
            if parts is None:
                self._done_s["learned"] = now_s
        if not everything and 0 in hub.state.epochs and self._is_due("thin", THIN_EVERY_S):
            keep_days = hub.settings.store.keep_days
            if not await self.write(history.thin, database, hub.clock.unix_s(), hub.state.schedule.zone, keep_days):
                self._done_s["thin"] = now_s

    async def _save_meters(self, chosen: Bools) -> None:
        totals = meters.read(self._hub.state.heaters, chosen)
        for first in range(0, len(totals), _METERS_AT_ONCE):  # so that other writes get their turn
            await self.write(state.save_meters, self.database, totals[first : first + _METERS_AT_ONCE])
        self._hub.mark_meters_saved(totals)

    async def _read_scores(self) -> None:
        self.hours = await self.read(state.read_hours, self._hub.clock.unix_s() - SCORES_SHOWN_S)
        self._done_s["scores"] = self._hub.clock.steady_s()

    def _is_due(self, name: str, every_s: float) -> bool:
        return self._hub.clock.steady_s() - self._done_s[name] >= every_s


def _drop_saved(waiting: deque[Result], saved: list[Result]) -> None:
    """Take saved items off a queue. More may have come during the write, and the oldest may have gone."""
    done = {id(each) for each in saved}
    while waiting and id(waiting[0]) in done:
        waiting.popleft()

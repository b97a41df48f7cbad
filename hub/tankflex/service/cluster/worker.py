"""What makes a hub one worker of several: it takes and gives up partitions."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

from tankflex.errors import UserError
from tankflex.service.cluster.database_clock import DatabaseClock
from tankflex.service.cluster.partition_leases import BEATS_A_TERM, PartitionLeases
from tankflex.service.config.records import TokenRecord
from tankflex.service.jobs.store_sync import StoreSync
from tankflex.service.live.alarms import HUB
from tankflex.service.live.hub import Hub
from tankflex.service.transport.link import Link
from tankflex_protocol.topics import PARTS

log = logging.getLogger(__name__)

POLL_AGAIN_EVERY_S = 4
POLL_AGAIN_FOR_S = 60  # by then each device has reported by itself


class Worker:
    def __init__(self, hub: Hub, store: StoreSync, link: Link, partitions: PartitionLeases) -> None:
        self.partitions = partitions
        self._hub = hub
        self._store = store
        self._link = link
        self._thread = ThreadPoolExecutor(1, "partitions")  # its own, so that no long write delays a beat
        self._beaten = asyncio.Event()
        self._guests: set[str] = set()
        self._poll_until_s = self._linked_s = -math.inf

    def may_command(self) -> bool:
        return self.partitions.holds(self._hub.state.epochs)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for job in (self._beat, self._watch_term, self._follow, self._publish_sums, self._poll):
                tasks.create_task(job())

    async def leave(self) -> None:
        """Save everything, however many terms that takes. The others then take over at once."""
        beating = asyncio.create_task(self._beat())
        await self._store.save_all()
        beating.cancel()
        try:
            await asyncio.wrap_future(self._thread.submit(self.partitions.leave))
        except UserError as error:
            log.warning("The other workers take over when this one's term has ended. %s", error)
        self._thread.shutdown()

    async def while_leading(self, name: str, job: Callable[[], Awaitable[None]]) -> None:
        """Run a job that the fleet needs only once."""
        while True:
            await asyncio.sleep(self.partitions.term_s / BEATS_A_TERM)
            if (epoch := self._hub.state.epochs.get(0)) is not None:
                task = asyncio.ensure_future(job())
                try:
                    while self._hub.state.epochs.get(0) == epoch:
                        if (await asyncio.wait([task], timeout=self.partitions.term_s / BEATS_A_TERM))[0]:
                            return task.result()
                finally:
                    task.cancel()
                    await asyncio.wait([task])
                self._hub.alarms.set(HUB, name, None)  # the next leader raises its own

    async def _beat(self) -> None:
        clock, tokens = self._hub.clock, self._store.tokens
        while True:
            if self._link.up.is_set():
                self._linked_s = clock.steady_s()
            linked = clock.steady_s() - self._linked_s < self.partitions.term_s / 2  # time to reach another node
            try:
                await asyncio.wrap_future(self._thread.submit(self.partitions.beat, linked))
                self._beaten.set()
                if isinstance(clock, DatabaseClock):
                    await asyncio.wrap_future(self._thread.submit(clock.compare))
            except UserError:
                log.debug("A beat has failed.", exc_info=True)  # StoreSync raises the database's alarm
            # A request that another worker's command line has made may be passed on to this one.
            guests = {each.digest for each in self.partitions.others}
            for digest in self._guests - guests:
                del tokens[digest]
            tokens |= {digest: TokenRecord("local", digest, "command line", "operator") for digest in guests}
            self._guests = guests
            await asyncio.sleep(self.partitions.term_s / BEATS_A_TERM)

    async def _watch_term(self) -> None:
        """Apart from the beats, which hang while the database is silent."""
        text = "This worker cannot renew its partitions, and sends no command. Leases run out by themselves."
        while True:
            await asyncio.sleep(self.partitions.term_s / 2)
            self._hub.alarms.set(HUB, "parts", None if self.partitions.holds({}) else text)

    async def _follow(self) -> None:
        hub, told = self._hub, ""
        while True:
            await self._beaten.wait()
            self._beaten.clear()
            before = dict(hub.state.epochs)
            try:
                await self._move_parts()
                told = ""
            except UserError as error:
                if told != (told := str(error)):
                    log.warning("Parts wait to be moved. %s", error)
            if hub.state.epochs != before:
                log.info("This worker has %d partitions and %d heaters.", len(hub.state.epochs), len(hub.state.rows))
                self._link.listen_to(hub.filters())
                if hub.state.epochs.items() - before.items():
                    self._poll_until_s = hub.clock.steady_s() + POLL_AGAIN_FOR_S
            if hub.state.epochs != before or hub.awaits_devices():
                hub.request_step()

    async def _move_parts(self) -> None:
        hub, store, partitions = self._hub, self._store, self.partitions
        if lost := [part for part, _ in hub.state.epochs.items() - partitions.epochs.items()]:
            log.warning("This worker was silent for too long, and has lost its partitions.")
            await store.release_partitions(lost)
        if surplus := partitions.surplus():
            await store.save_partitions(surplus)
            await store.release_partitions(surplus)
            await asyncio.wrap_future(self._thread.submit(partitions.give_up, surplus))
        if gained := {part: epoch for part, epoch in partitions.epochs.items() if part not in hub.state.epochs}:
            await store.acquire_partitions(gained)

    async def _publish_sums(self) -> None:
        hub = self._hub
        while True:
            await asyncio.sleep(max(hub.settings.control.step_s / 2, 1))
            if len(hub.state.epochs) < PARTS:
                await self._link.send(hub.sums_for_peers(), self.may_command)

    async def _poll(self) -> None:
        """A cluster of brokers may lose the first poll or its answer, and a heater is not controlled until heard."""
        hub = self._hub
        while True:
            await asyncio.sleep(POLL_AGAIN_EVERY_S)
            if hub.clock.steady_s() < self._poll_until_s:
                await self._link.send(hub.polls(unheard=True))

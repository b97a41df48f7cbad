"""Runs a controlled fleet on a local cluster while things break. The seed fixes the faults, but not their timing."""

import asyncio
import itertools
import signal
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import httpx
import numpy as np
import sqlalchemy as sa

from tankflex.service.cluster.tenure import TERM_S
from tankflex.service.config.records import moment
from tankflex.service.live.meters import Meter
from tankflex.service.store import lookups, state
from tankflex_protocol.topics import PARTS
from tankflex_sim.cluster.history import BACK_WITHIN_S, History, Round
from tankflex_sim.cluster.local import Cluster, local_cluster
from tankflex_sim.cluster.servers import START_WITHIN_S
from tankflex_sim.cluster.witnesses import Witnesses

FAULTS = ("kill-worker", "pause-worker", "kill-node", "restart-postgres", "messages", "step-clock")
_TARGET_SHARES = (0.78, 0.92)  # of the power without control, in turn
_EARLIER_WH = 1000  # on each meter from an earlier boot, so that a total that is counted anew shows
_CLOCK_STEPS_S = (-3600, -30, 30, 3600)
# Workers keep the database's time. With this in front of the real function, a run can step it.
_STEPPABLE_CLOCK = """
CREATE TABLE stepped AS SELECT interval '0' AS by;
CREATE FUNCTION public.clock_timestamp() RETURNS timestamptz LANGUAGE sql
    AS 'SELECT pg_catalog.clock_timestamp() + by FROM stepped';
ALTER ROLE tankflex SET search_path = public, pg_catalog
"""


@dataclass(frozen=True)
class Trial:
    rounds: Sequence[tuple[str, ...]]
    """The faults that come together in each."""
    seed: int
    heaters: int = 2000
    workers: int = 2
    step_s: float = 10
    term_s: float = TERM_S
    bug: str = ""


def random_rounds(count: int, seed: int) -> list[tuple[str, ...]]:
    """Each fault alone, and then two or three at once."""
    rng = np.random.default_rng(seed)
    mixed = (tuple(rng.choice(FAULTS, rng.integers(2, 4), replace=False).tolist()) for _ in range(count))
    return [*((fault,) for fault in FAULTS), *mixed][:count]


def run(trial: Trial, show: Callable[[str], None] = lambda _: None) -> History:
    with local_cluster(trial.workers, f"[control]\nstep_s = {trial.step_s}\n") as cluster:
        with cluster.database.writing() as connection:
            connection.exec_driver_sql(_STEPPABLE_CLOCK)
        for worker in cluster.workers:
            spares = [each.partition("=")[2] for each in worker.command if each.startswith("--spare-broker=")]
            own = [str(worker.folder), str(trial.term_s), trial.bug, *spares]
            worker.command = [sys.executable, "-m", "tankflex_sim.cluster.trial_worker", *own]
        within_s = (len(trial.rounds) + 2) * 2 * START_WITHIN_S
        return asyncio.run(asyncio.wait_for(_Run(trial, cluster, show).run(), within_s))


class _Run:
    def __init__(self, trial: Trial, cluster: Cluster, show: Callable[[str], None]) -> None:
        self._trial, self._cluster, self._show = trial, cluster, show
        self._history = History()
        self._rng = np.random.default_rng(trial.seed)
        self._devices = Witnesses(trial.heaters, cluster.mqtt_ports, trial.seed, self._history)
        self._long_ago = moment(time.time() - 7200).isoformat()
        self._urls = itertools.cycle(cluster.urls)

    async def run(self) -> History:
        cluster, devices, history = self._cluster, self._devices, self._history
        cluster.changes.put_heaters(devices.entries)
        keys = [record.key for record in lookups.read_heaters(cluster.database)]
        state.save_meters(cluster.database, [Meter(key, "earlier", _EARLIER_WH, _EARLIER_WH) for key in keys])
        await cluster.start()
        async with cluster.client(timeout_s=3) as self._http, asyncio.TaskGroup() as tasks:
            living = [tasks.create_task(job()) for job in (devices.run, devices.watch)]
            while not all(link.up.is_set() for link in devices.links):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
            changing = tasks.create_task(self._change())
            for number, faults in enumerate([(), *self._trial.rounds]):
                await self._round(faults, _TARGET_SHARES[number % 2])
            changing.cancel()
            await self._wind_up()
            for task in living:
                task.cancel()
        records = sorted(lookups.read_heaters(cluster.database), key=lambda record: int(record.id[1:]))
        stored_wh = {meter.key: meter.total_wh for meter in state.read_meters(cluster.database, keys)}
        history.stored_opt_outs = {row for row, record in enumerate(records) if record.opt_out_until_s}
        history.reported_wh = [_EARLIER_WH + each for each in devices.reported_wh]
        history.stored_wh = [stored_wh[record.key] for record in records]
        for worker in cluster.workers:
            log = (worker.folder / "log").read_text(errors="replace")
            history.crashes += [f"{worker.folder.name}: {each[:3000]}" for each in log.split("Traceback")[1:2]]
        return history

    async def _round(self, faults: tuple[str, ...], share: float) -> None:
        devices, history, began_s = self._devices, self._history, self._devices.now_s
        victims = self._rng.permutation(self._trial.workers).tolist()
        # Long enough for the others to take over, and for a device to hear from them.
        lasting_s = self._trial.term_s * self._rng.uniform(1.3, 1.8) + self._trial.step_s + 3
        await asyncio.gather(*(self._suffer(fault, victims, lasting_s) for fault in faults))
        one = Round(faults, began_s, devices.now_s, round(share * devices.free_w), devices.free_w)
        history.rounds.append(one)
        # It began two hours ago and lasts for days, so that it holds whichever way the clock steps.
        event = {"kind": "target", "power_w": one.target_w, "start": self._long_ago, "duration_s": 5 * 86_400}
        asked = False
        while devices.now_s < one.returned_s + 2 * BACK_WITHIN_S and history.back_after_s(one) == np.inf:
            asked = asked or await self._put("/events/target", event)
            await asyncio.sleep(0.25)
        after_s, off = history.back_after_s(one), history.powers_w[-1][1] / one.target_w - 1
        self._show(f"{', '.join(faults) or 'start'}: control after {after_s:.1f} s, {off:+.1%} from the target")

    async def _suffer(self, fault: str, victims: list[int], lasting_s: float) -> None:
        """Return once what was hit is running again."""
        cluster = self._cluster
        if fault == "kill-worker":
            cluster.workers[victims[0]].kill()
            await asyncio.sleep(lasting_s)
            cluster.workers[victims[0]].start()
            await cluster.until_up(victims[0])
        elif fault == "pause-worker":
            cluster.workers[victims[-1]].signal(signal.SIGSTOP)
            await asyncio.sleep(lasting_s)
            cluster.workers[victims[-1]].signal(signal.SIGCONT)
        elif fault == "kill-node":
            (node := cluster.nodes[victims[0] % len(cluster.nodes)]).kill()  # the one that this worker began on
            await asyncio.sleep(lasting_s)
            node.start()
        elif fault == "restart-postgres":
            await asyncio.sleep(0.5)  # after a step of its clock
            await asyncio.to_thread(cluster.postgres.kill)
            await asyncio.sleep(lasting_s)
            cluster.postgres.start(wait=False)
            while not await asyncio.to_thread(cluster.postgres.is_ready):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        elif fault == "messages":
            self._devices.misbehaving = True
            await asyncio.sleep(lasting_s)
            self._devices.misbehaving = False
        elif fault == "step-clock":
            with cluster.database.writing() as connection:
                step = sa.text("UPDATE stepped SET by = :step_s * interval '1 second'")
                connection.execute(step, {"step_s": int(self._rng.choice(_CLOCK_STEPS_S))})
            await asyncio.sleep(lasting_s / 4)
        else:
            raise ValueError(f"there is no fault {fault!r}")

    async def _change(self) -> None:
        """Households opt out all the while, through each worker in turn. Every fifth is one that is held."""
        rng, devices, history = np.random.default_rng(self._trial.seed), self._devices, self._history
        for number in itertools.count():
            await asyncio.sleep(max(self._trial.step_s / 4, 0.25))
            fitting = devices.held if number % 5 == 0 else ~devices.held & (devices.power_w == 0)
            if rows := [row for row in np.flatnonzero(fitting).tolist() if row >= PARTS]:
                if await self._put(f"/heaters/h{(row := int(rng.choice(rows)))}/opt-out", {}):
                    history.opted_out_s.setdefault(row, devices.now_s)
                else:
                    history.refused_changes += 1

    async def _put(self, path: str, body: object) -> bool:
        with suppress(httpx.HTTPError):
            return (await self._http.put(f"{next(self._urls)}/api/v1{path}", json=body)).is_success
        return False

    async def _wind_up(self) -> None:
        """Time stands still for the tanks, each device reports once more, and the workers stop in order."""
        devices, cluster, history = self._devices, self._cluster, self._history
        end_s = devices.now_s + BACK_WITHIN_S
        while devices.now_s < end_s and devices.held[list(history.opted_out_s)].any():  # noqa: ASYNC110
            await asyncio.sleep(0.25)
        devices.paused = True
        await asyncio.sleep(0.2)
        since_s, end_s = devices.now_s, devices.now_s + BACK_WITHIN_S
        while devices.now_s < end_s and len({part for part, at_s, _ in history.probes if at_s > since_s}) < PARTS:
            await devices.report(range(PARTS, self._trial.heaters))  # a probe is answered only after these
            await asyncio.sleep(1)
        for worker in cluster.workers:
            if not worker.running:
                history.crashes.append(f"{worker.folder.name} has ended by itself")
            worker.signal(signal.SIGTERM)
        while any(worker.running for worker in cluster.workers):  # noqa: ASYNC110
            await asyncio.sleep(0.1)

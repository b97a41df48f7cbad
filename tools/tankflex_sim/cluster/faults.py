"""Runs a controlled fleet on a local cluster while things break. The seed fixes the faults, but not their timing."""

import asyncio
import itertools
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass

import httpx
import numpy as np

from tankflex.service.cluster.partition_leases import TERM_S
from tankflex.service.config.records import moment
from tankflex.service.live.meters import Meter
from tankflex.service.store import lookups, state
from tankflex_protocol.topics import PARTS
from tankflex_sim.cluster.cable import Cable
from tankflex_sim.cluster.history import BACK_WITHIN_S, TAKEN_OVER_WITHIN_S, History, Round
from tankflex_sim.cluster.local import Cluster, local_cluster
from tankflex_sim.cluster.servers import START_WITHIN_S
from tankflex_sim.cluster.witnesses import Witnesses
from tankflex_sim.gateways import MORNING_S

WORKER_FAULTS = ("kill-worker", "pause-worker", "cut-broker", "cut-database")
FAULTS = (*WORKER_FAULTS, "kill-node", "restart-postgres", "messages", "step-clock", "restart-devices")
_TARGET_SHARES = (0.8, 0.92)  # of the power without control, in turn
_MOST_RESTING_SHARE = 0.4  # of that power; with more relays that may not open yet, no hub could meet the next target
_REST_WITHIN_S = 150
_RESTARTED_SHARE = 0.05  # of the devices
_UNSAVED_S = 240  # a minute's totals and a device's last minute, for each of two owners
EARLIER_WH = 1000  # on each meter from an earlier boot, so that a total that is counted anew shows
_CLOCK_STEPS_S = (-3600, -30, 30, 3600)


@dataclass(frozen=True)
class Trial:
    rounds: Sequence[tuple[str, ...]]
    """The faults that come together in each."""
    seed: int
    heaters: int = 4000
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
        within_s = (len(trial.rounds) + 2) * 3 * START_WITHIN_S
        return asyncio.run(asyncio.wait_for(_Run(trial, cluster, show).run(), within_s))


class _Run:
    def __init__(self, trial: Trial, cluster: Cluster, show: Callable[[str], None]) -> None:
        self._trial, self._cluster, self._show = trial, cluster, show
        self._history = History()
        self._rng = np.random.default_rng(trial.seed)
        self._devices = Witnesses(trial.heaters, cluster.mqtt_ports, trial.seed, self._history)
        self._urls = itertools.cycle(cluster.urls)
        self._to_database = [Cable(cluster.postgres.port) for _ in cluster.workers]
        self._to_broker = [[Cable(port) for port in cluster.mqtt_ports] for _ in cluster.workers]

    async def run(self) -> History:
        cluster, devices, history = self._cluster, self._devices, self._history
        cluster.set_clock(MORNING_S)
        cluster.changes.put_heaters(devices.entries)
        for probe in devices.entries[:PARTS]:
            cluster.changes.opt_out(probe.id)
        keys = [record.key for record in lookups.read_heaters(cluster.database)]
        state.save_meters(cluster.database, [Meter(key, "earlier", EARLIER_WH, EARLIER_WH) for key in keys])
        async with AsyncExitStack() as stack:
            await self._wire_workers(stack)
            await cluster.start()
            self._http = await stack.enter_async_context(cluster.client(timeout_s=3))
            tasks = await stack.enter_async_context(asyncio.TaskGroup())
            living = [tasks.create_task(job()) for job in (devices.run, devices.watch)]
            await self._until(lambda: all(link.up.is_set() for link in devices.links), START_WITHIN_S)
            for number, faults in enumerate([(), *self._trial.rounds]):
                await self._until(lambda: devices.resting_w < _MOST_RESTING_SHARE * devices.free_w, _REST_WITHIN_S)
                changing = tasks.create_task(self._change(np.random.default_rng([self._trial.seed, number])))
                await self._round(faults, _TARGET_SHARES[number % 2])
                changing.cancel()
            await self._wind_up()
            for task in living:
                task.cancel()
        records = sorted(lookups.read_heaters(cluster.database), key=lambda record: int(record.id[1:]))
        stored_wh = {meter.key: meter.total_wh for meter in state.read_meters(cluster.database, keys)}
        history.stored_opt_outs = {row for row, record in enumerate(records) if record.opt_out_until_s}
        history.reported_wh = [EARLIER_WH + each for each in devices.reported_wh]
        history.stored_wh = [stored_wh[record.key] for record in records]
        for worker in cluster.workers:
            log = (worker.folder / "log").read_text(errors="replace")
            history.crashes += [f"{worker.folder.name}: {each[:3000]}" for each in log.split("Traceback")[1:2]]
        return history

    async def _wire_workers(self, stack: AsyncExitStack) -> None:
        for number, worker in enumerate(self._cluster.workers):
            to_database, to_broker = self._to_database[number], self._to_broker[number]
            for cable in to_database, *to_broker:
                stack.callback((await cable.lay()).close)
            spares = self._cluster.configure(number, [cable.port for cable in to_broker], to_database.port)
            own = [str(worker.folder), str(self._trial.term_s), self._trial.bug, *spares]
            worker.command = [sys.executable, "-m", "tankflex_sim.cluster.trial_worker", *own]

    async def _round(self, faults: tuple[str, ...], share: float) -> None:
        devices, history, trial = self._devices, self._history, self._trial
        order, began_s, over = self._rng.permutation(trial.workers).tolist(), devices.now_s, asyncio.Event()
        victims = dict(zip([each for each in faults if each in WORKER_FAULTS], itertools.cycle(order)))
        survived = 0 < len(victims) < trial.workers and "restart-postgres" not in faults
        fenced_s = began_s + trial.term_s if survived else None
        lasting_s = trial.term_s * self._rng.uniform(1.3, 1.8) + trial.step_s + 3
        async with asyncio.TaskGroup() as tasks:
            for fault in faults:
                tasks.create_task(self._suffer(fault, victims.get(fault, order[0]), over, alone=len(faults) == 1))
            await asyncio.sleep(lasting_s if faults else 0)
            if fenced_s is not None:
                await self._until(lambda: history.all_answered_s(fenced_s) < np.inf, TAKEN_OVER_WITHIN_S)
            over.set()
        one = Round(faults, began_s, fenced_s, devices.now_s, round(share * devices.free_w), devices.free_w)
        history.rounds.append(one)
        # It began hours ago and lasts for days, so that it holds whichever way the clock steps.
        start = moment(MORNING_S - 7200).isoformat()
        event, asked = {"kind": "target", "power_w": one.target_w, "start": start, "duration_s": 5 * 86_400}, False
        while devices.now_s < one.returned_s + 2 * BACK_WITHIN_S and history.back_after_s(one) == np.inf:
            asked = asked or await self._put("/events/target", event)
            await asyncio.sleep(0.25)
        after_s, off = history.back_after_s(one), history.powers_w[-1][1] / one.target_w - 1
        self._show(f"{', '.join(faults) or 'start'}: control after {after_s:.1f} s, {off:+.1%} from the target")

    async def _suffer(self, fault: str, victim: int, over: asyncio.Event, alone: bool) -> None:
        """Return once what was hit is running again."""
        cluster, devices, worker = self._cluster, self._devices, self._cluster.workers[victim]
        if fault == "kill-worker":
            worker.kill()
            await over.wait()
            worker.start()
            await cluster.until_up(victim)
        elif fault == "pause-worker":
            worker.signal(signal.SIGSTOP)
            await over.wait()
            worker.signal(signal.SIGCONT)
        elif fault in ("cut-broker", "cut-database"):
            cables = self._to_broker[victim] if fault == "cut-broker" else [self._to_database[victim]]
            for cable in cables:
                cable.cut()
            await over.wait()
            for cable in cables:
                cable.mend()
        elif fault == "kill-node":
            (node := cluster.nodes[victim % len(cluster.nodes)]).kill()  # the one that this worker began on
            await over.wait()
            node.start()
        elif fault == "restart-postgres":
            await asyncio.sleep(0.5)  # after a step of its clock
            await asyncio.to_thread(cluster.postgres.kill)
            await over.wait()
            cluster.postgres.start(wait=False)
            while not await asyncio.to_thread(cluster.postgres.is_ready):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
        elif fault == "messages":
            devices.misbehaving = True
            await over.wait()
            devices.misbehaving = False
        elif fault == "step-clock":
            cluster.set_clock(MORNING_S + devices.now_s + int(self._rng.choice(_CLOCK_STEPS_S)))
        elif fault == "restart-devices":
            rows = PARTS + np.flatnonzero(self._rng.random(self._trial.heaters - PARTS) < _RESTARTED_SHARE)
            await asyncio.sleep(1)  # once the other faults have begun
            devices.restart(rows.tolist())
            for row in () if alone else rows.tolist():
                self._history.at_risk_wh[row] += devices.entries[row].power_w * _UNSAVED_S / 3600
        else:
            raise ValueError(f"there is no fault {fault!r}")

    async def _change(self, rng: np.random.Generator) -> None:
        """Households opt out all the while, through each worker in turn. Every fifth is one that is held."""
        devices, history = self._devices, self._history
        for number in itertools.count():
            await asyncio.sleep(self._trial.step_s / 2)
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

    async def _until(self, condition: Callable[[], bool], within_s: float) -> None:
        """If it does not come to hold, the history shows that."""
        end_s = self._devices.now_s + within_s
        while self._devices.now_s < end_s and not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.25)

    async def _wind_up(self) -> None:
        """Time stands still for the tanks, each device reports once more, and the workers stop in order."""
        devices, cluster, history = self._devices, self._cluster, self._history
        await self._until(lambda: not devices.held[list(history.opted_out_s)].any(), BACK_WITHIN_S)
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
        await self._until(lambda: not any(worker.running for worker in cluster.workers), START_WITHIN_S)
        history.crashes += [f"{worker.folder.name} does not stop" for worker in cluster.workers if worker.running]

"""The same draws under one limit in real time, through real workers, three NATS nodes and PostgreSQL."""

import asyncio
from contextlib import suppress

import numpy as np

from tankflex.service.programs.peak_limit import PeakLimit
from tankflex_sim.cluster.comparison import Outcome
from tankflex_sim.cluster.local import FLEET, Cluster, local_cluster
from tankflex_sim.gateways import MORNING_S, Gateways


def run(workers: int, heaters: int, seed: int, limit_w: float, minutes: int) -> Outcome:
    """A new fleet, from 07:00 by the workers' clock."""
    with local_cluster(workers) as cluster:
        return asyncio.run(_run(cluster, heaters, seed, limit_w, minutes))


def without_control(heaters: int, seed: int, minutes: int) -> Outcome:
    fleet, totals_wh = Gateways(FLEET, heaters, (), connections=0, seed=seed), [0.0]
    for second in range(1, 60 * minutes + 1):
        fleet.live(1000 * second)
        totals_wh.append(float(fleet.energy_wh.sum()))
    return Outcome(60 * np.diff(totals_wh[::60]), fleet.cold_l, fleet.opens)


async def _run(cluster: Cluster, heaters: int, seed: int, limit_w: float, minutes: int) -> Outcome:
    def devices() -> Gateways:
        return Gateways(FLEET, heaters, cluster.mqtt_ports, connections=3, seed=seed)

    cluster.set_clock(MORNING_S - 900)
    cluster.changes.put_program("peak", PeakLimit(kind="peak-limit", limit_w=limit_w))
    await cluster.start(devices().entries)
    fleet, totals_wh = devices(), [0.0]
    cluster.set_clock(MORNING_S)
    living = asyncio.create_task(fleet.run())
    for minute in range(1, minutes + 1):
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.shield(living), 60 * minute - fleet.uptime_ms / 1000)
        totals_wh.append(float(fleet.energy_wh.sum()))
    living.cancel()
    return Outcome(60 * np.diff(totals_wh), fleet.cold_l, fleet.opens)

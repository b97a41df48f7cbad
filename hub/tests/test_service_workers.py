"""Workers on PostgreSQL: who holds which part, and what moves with it."""

import asyncio
import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from itertools import takewhile
from pathlib import Path

import httpx
import numpy as np
import pytest
import sqlalchemy as sa
from live_hub import PATIENT, WITHIN_S, Device, HandClock, Site, until
from numpy.random import default_rng as rng
from test_openadr import NAME, event, vtn  # noqa: F401

from tankflex import Controller
from tankflex.control.pool import offer
from tankflex.errors import UserError
from tankflex.plan.forecast import forecast_w
from tankflex.service.clock import SystemClock
from tankflex.service.cluster import partition_leases, single
from tankflex.service.cluster.worker_options import WorkerOptions, node_address
from tankflex.service.config.folder import read_running
from tankflex.service.config.records import HeaterRecord, moment
from tankflex.service.config.settings import HeaterSettings, Settings
from tankflex.service.daemon import open_daemon
from tankflex.service.jobs import planning
from tankflex.service.jobs.store_sync import StoreSync
from tankflex.service.live.hub import Hub
from tankflex.service.programs.comfort_budget import ComfortBudget
from tankflex.service.store import schema, state
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import open_database
from tankflex.service.tether import tethered
from tankflex_sim.gateways import Gateways

pytestmark = pytest.mark.filterwarnings("ignore::aiohttp.web.NotAppKeyWarning")

SETTINGS = Settings(version=1, fleet="f")


@pytest.fixture
def databases(postgres, tmp_path):
    """Two processes' connections to one database."""
    url = postgres.new_database()
    with open_database(tmp_path, url) as first, open_database(tmp_path, url) as second:
        yield first, second


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(partition_leases, "elapsed_s", (clock := HandClock()).steady_s)
    return clock


def settle(*workers):
    for worker in workers * 3:
        worker.beat()
        worker.give_up(worker.surplus())


def test_workers_come_and_go_and_each_part_has_one_owner_with_a_higher_epoch(databases, clock):
    workers, epochs = [partition_leases.PartitionLeases(databases[0]) for _ in range(3)], {}
    for present, sizes in (workers[:1], [64]), (workers, [21, 21, 22]), (workers[1:], [32, 32]):
        if workers[0] not in present:
            workers[0].leave()
        settle(*present)
        assert sorted(len(each.epochs) for each in present) == sizes
        held = {part: (each, epoch) for each in present for part, epoch in each.epochs.items()}
        assert sorted(held) == list(range(64))
        assert all(held[part] == was or held[part][1] > was[1] for part, was in epochs.items())
        epochs = held


def test_a_worker_without_a_broker_gives_up_its_parts_unless_no_other_has_one(databases, clock):
    workers = list(map(partition_leases.PartitionLeases, databases))
    for links, sizes in ((True, True), [32, 32]), ((False, True), [0, 64]), ((False, False), [32, 32]):
        for worker, linked in [*zip(workers, links, strict=True)] * 3:
            worker.beat(linked)
            worker.give_up(worker.surplus())
        assert [len(each.epochs) for each in workers] == sizes


def test_a_paused_worker_stops_before_its_parts_are_taken_and_its_locks_go_with_them(databases, clock):
    paused, other = map(partition_leases.PartitionLeases, databases)
    settle(paused, other)
    its_own = paused.epochs
    stuck = databases[0].engine.connect()
    stuck.execute(sa.select(schema.parts).where(schema.parts.c.part.in_(its_own)).with_for_update(read=True))
    clock.now_s += 0.9 * partition_leases.TERM_S
    other.beat()
    assert (paused.holds(its_own), len(other.epochs)) == (False, 32)
    clock.now_s += 0.2 * partition_leases.TERM_S
    other.beat()
    assert len(other.epochs) == 64
    stuck.invalidate()
    paused.beat()
    assert (paused.holds(its_own), paused.epochs) == (False, {})


async def send_nothing(outgoing):
    pass


async def test_what_was_learned_moves_with_a_part_and_its_former_owner_cannot_overwrite_it(databases, clock):
    Changes(databases[0], "test", clock.unix_s).put_heaters([HeaterSettings(id="a", part=1, **PATIENT)])
    hubs = [Hub(SETTINGS, None, clock, rng(0)) for _ in databases]
    stores, (first, second) = (
        list(map(StoreSync, hubs, databases, [send_nothing] * 2)),
        map(partition_leases.PartitionLeases, databases),
    )

    def live(hub, minutes):
        for _ in range(minutes):
            clock.now_s += 60
            fields = {"boot": "b", "uptime_ms": int(1000 * clock.now_s), "energy_wh": int(clock.now_s)}
            fields |= {"power_w": 4000, "closed": True, "available": True}
            hub.handle_message("tankflex/v1/f/01/a/report", json.dumps(fields).encode(), False)
            outgoing = hub.step()
        return outgoing

    def element_w(learned):
        return learned.own["thermostats.element_w"][0]

    first.beat()
    await stores[0].acquire_partitions(first.epochs)
    live(hubs[0], 30)
    await stores[0].save_partitions([1])
    learned_w, saved = element_w(hubs[0]._groups["main"].learned()), state.read_learned(databases[0], [1])
    assert learned_w < 4400
    second.beat()
    clock.now_s += 2 * partition_leases.TERM_S
    second.beat()
    await stores[1].acquire_partitions(second.epochs)
    assert element_w(hubs[1]._groups["main"].learned()) == learned_w
    # The device is told of its new owner at once, though its relay stays as it is.
    (topic, command), *_ = live(hubs[1], 1)
    assert (topic, json.loads(command)["epoch"]) == ("tankflex/v1/f/01/a/command", second.epochs[1])
    live(hubs[0], 1)
    await stores[0].save_all()
    assert state.read_learned(databases[0], [1])[0][1].encode() == saved[0][1].encode()
    for store in stores:
        store.close()


async def test_one_worker_plans_for_the_whole_fleet(databases):
    clock, plans = HandClock(), []
    changes = Changes(databases[0], "test", clock.unix_s)
    changes.put_heaters(
        [HeaterSettings(id=f"h{row}", part=row % 64, volume_l=279, power_w=4500) for row in range(4096)]
    )
    changes.put_program("budget", ComfortBudget(kind="comfort-budget", **{"from": "06:00", "to": "09:00"}))
    hubs = [Hub(SETTINGS, None, clock, rng(0)) for _ in databases]
    stores, day = list(map(StoreSync, hubs, databases, [send_nothing] * 2)), moment(clock.unix_s()).date()
    for store, parts in zip(stores, (range(16), range(16, 64)), strict=True):
        await store.acquire_partitions(dict.fromkeys(parts, 1))
    clock.now_s += 60
    for hub, other in hubs, hubs[::-1]:
        for topic, payload in hub.step():
            other.handle_message(topic, payload, False)
    for hub, store in zip(hubs, stores, strict=True):
        await planning.Planning(hub, store)._keep_plan(None, day)
        plans.append(hub.state.schedule.plan(None, day))
    await stores[0].refresh()
    for store in stores:
        store.close()
    assert plans == [None, hubs[0].state.schedule.plan(None, day)]  # the leader has too few heaters to judge by
    whole = Controller([record.nameplate() for hub in hubs for record in hub.state.heaters.record])
    usual_w = forecast_w(whole, plans[1].start_s, 96)
    assert np.mean(plans[1].forecast_w) == pytest.approx(usual_w.mean(), rel=0.05)
    assert 0.6 * usual_w.max() < plans[1].limit_w[28] < 1.3 * usual_w.max()


def test_a_clock_that_jumps_an_hour_ahead_does_not_thin_out_the_power_that_is_offered():
    clock, device = HandClock(), Device()
    hub = Hub(SETTINGS, 1, clock, rng(0))
    hub.enrol([HeaterRecord("a", 1, volume_l=180, power_w=4500, residents=5)])
    for jump_s in 0, 0, 3600:
        clock.now_s, clock.offset_s, device.energy_wh = clock.now_s + 8, clock.offset_s + jump_s, device.energy_wh + 10
        hub.handle_message("tankflex/v1/f/00/a/report", device.report(int(1000 * clock.now_s)).encode(), False)
        hub.step()
    assert offer(hub._groups["main"].controller).heated_w == pytest.approx(4500)


def test_a_worker_says_what_it_lacks_and_a_single_hub_does_not_join_workers(tmp_path, databases):
    (tmp_path / "tankflex.toml").write_text('version = 1\nfleet = "f"\n')
    with (
        pytest.raises(UserError, match=r"give url under \[store\]"),
        open_daemon(tmp_path, None, None, WorkerOptions()),
    ):
        pass
    with pytest.raises(UserError, match="host and a port"):
        node_address("nats2")
    partition_leases.PartitionLeases(databases[0], term_s=WITHIN_S).beat()
    url = databases[0].engine.url.render_as_string()
    (tmp_path / "tankflex.toml").write_text(f'version = 1\nfleet = "f"\n[store]\nurl = "{url}"\n')
    with pytest.raises(UserError, match="Join them with --worker"), open_daemon(tmp_path, SystemClock(), None):
        pass


async def test_no_hub_starts_beside_a_single_one_and_that_stops_if_workers_came_while_it_was_cut_off(
    tmp_path, databases, nats
):
    url, (site, other) = databases[0].engine.url.render_as_string(), (tmp_path / "a", tmp_path / "b")
    for folder in site, other:
        folder.mkdir()
        Site(folder, nats).configure(f'[store]\nurl = "{url}"\n')
    with open_daemon(other, SystemClock(), rng(0)):
        pass  # it leaves its row behind, as a killed one does

    def has_gone():
        with suppress(UserError):
            return single.refuse_beside_single_hub(databases[0]) is None

    await until(has_gone)
    with open_daemon(site, SystemClock(), rng(0)) as daemon:
        running = asyncio.create_task(daemon.run())
        await until(daemon.link.up.is_set)
        for worker_options, words in (None, "Another hub is running"), (WorkerOptions(), "A single hub is running"):
            with pytest.raises(UserError, match=words), open_daemon(other, SystemClock(), None, worker_options):
                pass
        partition_leases.PartitionLeases(databases[1], term_s=WITHIN_S).beat()
        with pytest.raises(UserError, match="Workers are running"):
            await asyncio.wait_for(running, WITHIN_S)


async def test_openadr_runs_in_the_leader_for_all_and_moves_on_when_that_stops(tmp_path, databases, nats, vtn):  # noqa: F811
    devices, url = Gateways("f", 128, [nats.port], 1, seed=2), databases[0].engine.url.render_as_string()
    Changes(databases[0], "test", time.time).put_heaters(devices.entries)
    settings = f'[store]\nurl = "{url}"\n[control]\nstep_s = 1\n[openadr]\nven_name = "{NAME}"\n'
    settings += f'url = "http://127.0.0.1:{vtn.port}/OpenADR2/Simple/2.0b"\n'
    rated_w = sum(each.power_w for each in devices.entries)
    with ExitStack() as stack:
        daemons = []
        for name in "ab":
            (tmp_path / name).mkdir()
            Site(tmp_path / name, nats).configure(settings)
            daemons.append(stack.enter_context(open_daemon(tmp_path / name, SystemClock(), rng(0), WorkerOptions())))
        async with asyncio.TaskGroup() as tasks:
            living = tasks.create_task(devices.run())
            for daemon in daemons:
                tasks.create_task(daemon.run())
            await until(
                lambda: all(len(each.hub.state.rows) == 64 and each.console.fleet().online == 128 for each in daemons)
            )
            leader, follower = sorted(daemons, key=lambda each: 0 not in each.hub.state.epochs)
            async with vtn.running():
                await until(lambda: vtn.registrations)
                shed = event("e", datetime.now(UTC), ("LOAD_CONTROL", "x-loadControlCapacity", [0.01]))
                assert await vtn.send(shed) == "optIn"
                await until(lambda: all(each.console.groups(own_only=True)[0].held for each in daemons))
                await until(lambda: all(each.console.fleet().limit_w == round(0.01 * rated_w) for each in daemons))
                assert vtn.registrations == [NAME]
                answer = vtn.expect("e")
                leader.stop()
                assert await answer == "optIn"
            assert (len(vtn.registrations), len(follower.hub.state.epochs)) == (2, 64)
            assert [each.action for each in (await follower.console.changes()).changes if each.who == "openadr"] == [
                "put"
            ]
            follower.stop()
            living.cancel()


async def test_one_command_starts_a_cluster_in_which_any_worker_answers_for_all(system_program):
    system_program("postgresql", "initdb")
    command = tethered(
        [sys.executable, "-m", "tankflex_cli", "cluster", "--heaters", "128", "--minutes", "9", "--json"]
    )
    with subprocess.Popen(command, stdout=subprocess.PIPE) as cluster:  # noqa: ASYNC220
        try:
            told = json.loads(await asyncio.to_thread(b"".join, takewhile(b"}\n".__ne__, cluster.stdout)) + b"}")
            # The command line's token, which only the first worker has made.
            headers = {"Authorization": f"Bearer {read_running(Path(told['folders'][0])).token}"}
            async with httpx.AsyncClient(headers=headers, trust_env=False, timeout=WITHIN_S) as http:
                await check_answers(http, *told["urls"])
        finally:
            cluster.send_signal(signal.SIGTERM)
    assert cluster.returncode == 0
    assert not Path(told["folders"][0]).exists()  # noqa: ASYNC240


async def check_answers(http, first, second):
    async def ask(method, url, path, **more):
        """While parts move, a worker asks for another try."""
        async with asyncio.timeout(WITHIN_S):
            while (answer := await http.request(method, url + path, **more)).status_code in (401, 429, 503):  # noqa: ASYNC110
                await asyncio.sleep(0.2)
        return answer

    async def is_shared():
        await asyncio.sleep(0.2)
        found = [(await ask("GET", url, "/metrics")).text for url in (first, second)]
        fleets = [(await ask("GET", url, "/api/v1/fleet")).json() for url in (first, second)]
        halves = all('tankflex_heaters{group="main"} 64.0' in text for text in found)
        return halves and [(each["heaters"], each["online"]) for each in fleets] == [(128, 128)] * 2

    await until(is_shared)
    for url in first, second:
        page = (await ask("GET", url, "/api/v1/heaters", params={"offset": 5, "limit": 9})).json()
        assert page["total"] == 128
        assert [each["id"] for each in page["heaters"]] == sorted(f"h{row}" for row in range(128))[5:14]
        assert (await ask("GET", url, "/api/v1/heaters", params={"order": "colour"})).status_code == 422
        assert (await ask("GET", url, "/api/v1/heaters/nobody")).status_code == 404
        assert (await ask("GET", url, "/api/v1/alarms")).is_success
    for part in 0, 1:
        new = {"id": f"new{part}", "part": part, "group": f"new{part}", **PATIENT}
        assert (await ask("POST", first, "/api/v1/heaters", json=new)).status_code == 201
        assert (await ask("GET", second, "/api/v1/heaters", params={"group": new["group"]})).json()["total"] == 1
        assert (await ask("PUT", first, f"/api/v1/heaters/h{part}/opt-out")).json()["opted_out"]
        assert (await ask("GET", second, f"/api/v1/heaters/h{part}")).json()["opted_out"]
    home = {"name": "home", "role": "household", "heater": "h1"}
    headers = {"Authorization": "Bearer " + (await ask("POST", first, "/api/v1/tokens", json=home)).json()["token"]}
    for url in first, second:
        assert (await ask("GET", url, "/api/v1/heaters", headers=headers)).json()["total"] == 1
        assert (await ask("GET", url, "/api/v1/heaters/h1/history.csv", headers=headers)).status_code == 200
        assert (await ask("GET", url, "/api/v1/heaters/h0", headers=headers)).status_code == 403

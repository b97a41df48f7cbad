"""Several workers on one fleet."""

import asyncio
import json
import signal
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import httpx
import numpy as np
import pytest
import sqlalchemy as sa
from live_hub import PATIENT, WITHIN_S, Device, HandClock, until

from tankflex.control.pool import offer
from tankflex.errors import UserError
from tankflex.plan import DayPlan
from tankflex.service.clock import SystemClock
from tankflex.service.cluster import tenure
from tankflex.service.cluster.worker import Joining, node_address
from tankflex.service.config.folder import read_running
from tankflex.service.config.programs import ComfortBudget, Event, PeakLimit
from tankflex.service.config.records import HeaterRecord, moment
from tankflex.service.config.settings import HeaterSettings, Settings
from tankflex.service.daemon import open_daemon
from tankflex.service.jobs import planning
from tankflex.service.jobs.keeper import Keeper
from tankflex.service.live.hub import Hub
from tankflex.service.live.peers import Levels, Offers, Peers
from tankflex.service.live.schedule import Schedule, Standing
from tankflex.service.store import schema, state
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import open_database
from tankflex.service.tether import tethered
from tankflex_sim.cluster import comparison
from tankflex_sim.trial import MONDAY_S

SETTINGS = Settings(version=1, fleet="f")


@pytest.fixture
def databases(postgres, tmp_path):
    """Two processes' connections to one database."""
    url = postgres.new_database()
    with open_database(tmp_path, url) as first, open_database(tmp_path, url) as second:
        yield first, second


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(tenure, "elapsed_s", (clock := HandClock()).steady_s)
    return clock


def settle(*workers):
    for worker in workers * 3:
        worker.beat()
        worker.give_up(worker.surplus())


def test_workers_come_and_go_and_each_part_has_one_owner_with_a_higher_epoch(databases, clock):
    workers, epochs = [tenure.Tenure(databases[0]) for _ in range(3)], {}
    for present, sizes in (workers[:1], [64]), (workers, [21, 21, 22]), (workers[1:], [32, 32]):
        if workers[0] not in present:
            workers[0].leave()
        settle(*present)
        assert sorted(len(each.epochs) for each in present) == sizes
        held = {part: (each, epoch) for each in present for part, epoch in each.epochs.items()}
        assert sorted(held) == list(range(64))
        assert all(held[part] == was or held[part][1] > was[1] for part, was in epochs.items())
        epochs = held


def test_a_paused_worker_stops_before_its_parts_are_taken_and_its_locks_go_with_them(databases, clock):
    paused, other = map(tenure.Tenure, databases)
    settle(paused, other)
    its_own = paused.epochs
    stuck = databases[0].engine.connect()
    stuck.execute(sa.select(schema.parts).where(schema.parts.c.part.in_(its_own)).with_for_update(read=True))
    clock.now_s += 0.9 * tenure.TERM_S
    other.beat()
    assert (paused.holds(its_own), len(other.epochs)) == (False, 32)
    clock.now_s += 0.2 * tenure.TERM_S
    other.beat()
    assert len(other.epochs) == 64
    stuck.invalidate()
    paused.beat()
    assert (paused.holds(its_own), paused.epochs) == (False, {})


async def test_what_was_learned_moves_with_a_part_and_its_former_owner_cannot_overwrite_it(databases, clock):
    Changes(databases[0], "test", clock.unix_s).put_heaters([HeaterSettings(id="a", part=1, **PATIENT)])
    hubs = [Hub(SETTINGS, None, clock, np.random.default_rng(0)) for _ in databases]
    keepers, (first, second) = list(map(Keeper, hubs, databases)), map(tenure.Tenure, databases)

    def live(hub, minutes):
        for _ in range(minutes):
            clock.now_s += 60
            fields = {"boot": "b", "uptime_ms": int(1000 * clock.now_s), "energy_wh": int(clock.now_s)}
            fields |= {"power_w": 4000, "closed": True, "available": True}
            hub.take("tankflex/v1/f/01/a/report", json.dumps(fields).encode(), False)
            outgoing = hub.step()
        return outgoing

    def element_w(learned):
        return learned.own["thermostats.element_w"][0]

    first.beat()
    await keepers[0].take_on(first.epochs)
    live(hubs[0], 30)
    await keepers[0].save_parts([1])
    learned_w, saved = element_w(hubs[0].groups["main"].learned()), state.read_learned(databases[0], [1])
    assert learned_w < 4400
    second.beat()
    clock.now_s += 2 * tenure.TERM_S
    second.beat()
    await keepers[1].take_on(second.epochs)
    assert element_w(hubs[1].groups["main"].learned()) == learned_w
    # The device is told of its new owner at once, though its relay stays as it is.
    (topic, command), *_ = live(hubs[1], 1)
    assert (topic, json.loads(command)["epoch"]) == ("tankflex/v1/f/01/a/command", second.epochs[1])
    live(hubs[0], 1)
    await keepers[0].save_all()
    assert state.read_learned(databases[0], [1])[0][1].encode() == saved[0][1].encode()
    for keeper in keepers:
        keeper.close()


def test_relays_stay_as_they_are_while_half_of_the_fleet_moves_to_a_new_worker():
    clock, records = HandClock(), [HeaterRecord(f"h{part}", part, part=part, **PATIENT) for part in range(64)]
    hubs, devices = [Hub(SETTINGS, None, clock, np.random.default_rng(0)) for _ in "ab"], [Device() for _ in records]
    target = Event(id="t", kind="target", power_w=40 * 4500, start=moment(1e9), end=moment(4e9))

    def give(hub, parts, epoch):
        hub.take_on(dict.fromkeys(parts, epoch))
        hub.enrol([records[part] for part in parts])
        hub.schedule = Schedule(SETTINGS, Standing(events=[target]))

    def step(hub, hearing=True):
        clock.now_s += 1
        now_ms = int(1000 * clock.now_s)
        for part in hub.epochs if hearing else ():
            hub.take(f"tankflex/v1/f/{part:02d}/h{part}/report", devices[part].report(now_ms).encode(), False)
        for topic, payload in hub.step():
            if topic.endswith("/command"):
                devices[int(topic.split("/")[3])].take("command", json.loads(payload))
            else:
                hubs[hub is hubs[0]].take(topic, payload, False)
        return {part for part, device in enumerate(devices) if device.is_held(now_ms)}

    give(hubs[0], range(64), 1)
    held = [step(hubs[0]) for _ in range(3)][-1]
    assert len(held) == pytest.approx(24, abs=1)
    hubs[0].let_go(range(1, 64, 2))
    assert [step(hubs[0]), step(hubs[0])] == [held, held]
    give(hubs[1], range(1, 64, 2), 2)
    assert [step(hubs[1], hearing=False), step(hubs[0]), step(hubs[1])] == [held] * 3
    step(hubs[0])
    assert not hubs[0].steering.moving


def test_late_and_repeated_messages_change_nothing_and_no_part_counts_twice():
    clock = HandClock()
    old, new, listener = (Peers("f", 10, clock, {part: 1}) for part in (1, 2, 3))

    def hear(message):
        return listener.take(message[0].rpartition("/")[2], message[1])

    levels = [old.pack(Levels(epoch=epoch, clearings={}, shortfalls_w={})) for epoch in (5, 5, 4)]
    assert [hear(levels[number]) for number in (1, 0, 1, 2)] == [True, False, False, False]
    hear(old.pack(Offers(parts=[1], nameplates_w={"main": 100}, curves={})))
    hear(new.pack(Offers(parts=[1, 2], nameplates_w={"main": 300}, curves={})))
    assert listener.nameplates_w(None) == [300]
    with pytest.raises(ValueError, match="no worker"):
        listener.take("offers", b"junk")


def test_three_workers_keep_a_limit_as_one_hub_does_and_no_colder():
    limit = Standing({"peak": PeakLimit(kind="peak-limit", limit_w=900_000)})
    one, many = (comparison.run(workers, 1000, 5, limit, range(120, 300), 360) for workers in (1, 3))
    assert one.peak_w == pytest.approx(900_000, rel=0.02)
    assert many.peak_w == pytest.approx(one.peak_w, rel=0.02)
    assert many.cold_l < 1.02 * one.cold_l


@pytest.mark.parametrize("group", [None, "main"])
def test_workers_follow_a_target_together(group):
    times = {"start": moment(MONDAY_S), "end": moment(MONDAY_S + 86_400)}
    target = Standing(events=[Event(id="t", kind="target", power_w=700_000, group=group, **times)])
    power_w = comparison.run(2, 1000, 5, target, range(300, 450), 45).power_w
    assert np.abs(power_w / 700_000 - 1).mean() < 0.04


async def test_the_worker_with_most_heaters_plans_for_all(databases, monkeypatch):
    async def plan_own_heaters(wishes, controller):
        return DayPlan(0, [1000], [900], [800], [None], 0.1).to_json()

    monkeypatch.setattr(planning, "_in_a_process", plan_own_heaters)
    clock, plans = HandClock(), []
    changes = Changes(databases[0], "test", clock.unix_s)
    changes.put_heaters([HeaterSettings(id=f"h{row}", part=row // 3, **PATIENT) for row in range(4)])
    changes.put_program("budget", ComfortBudget(kind="comfort-budget"))
    hubs = [Hub(SETTINGS, None, clock, np.random.default_rng(0)) for _ in databases]
    keepers = list(map(Keeper, hubs, databases))
    for part, keeper in enumerate(keepers):
        await keeper.take_on({part: 1})
        for topic, payload in hubs[part].step():
            hubs[1 - part].take(topic, payload, False)
    for part in 1, 0:
        await planning.Planning(hubs[part], keepers[part])._keep_plan(None, day := moment(clock.unix_s()).date())
        plans.append(hubs[part].schedule.plan(None, day))
        keepers[part].close()
    assert plans[0] is None
    assert plans[1].limit_w == pytest.approx([800 * 4 / 3])


def test_a_clock_that_jumps_an_hour_ahead_does_not_thin_out_the_power_that_is_offered():
    clock, device = HandClock(), Device()
    hub = Hub(SETTINGS, 1, clock, np.random.default_rng(0))
    hub.enrol([HeaterRecord("a", 1, volume_l=180, power_w=4500, residents=5)])
    for jump_s in 0, 0, 3600:
        clock.now_s, clock.offset_s, device.energy_wh = clock.now_s + 8, clock.offset_s + jump_s, device.energy_wh + 10
        hub.take("tankflex/v1/f/00/a/report", device.report(int(1000 * clock.now_s)).encode(), False)
        hub.step()
    assert offer(hub.groups["main"].controller).heated_w == pytest.approx(4500)


def test_a_worker_says_what_it_lacks_and_a_single_hub_does_not_join_workers(tmp_path, databases):
    (tmp_path / "tankflex.toml").write_text('version = 1\nfleet = "f"\n')
    with pytest.raises(UserError, match=r"give url under \[store\]"), open_daemon(tmp_path, None, None, Joining()):
        pass
    with pytest.raises(UserError, match="host and a port"):
        node_address("nats2")
    tenure.Tenure(databases[0], term_s=WITHIN_S).beat()
    url = databases[0].engine.url.render_as_string()
    (tmp_path / "tankflex.toml").write_text(f'version = 1\nfleet = "f"\n[store]\nurl = "{url}"\n')
    with pytest.raises(UserError, match="Join them with --worker"), open_daemon(tmp_path, SystemClock(), None):
        pass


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
        added = await ask("POST", first, "/api/v1/heaters", json={"id": f"new{part}", "part": part, **PATIENT})
        assert added.status_code == 201
        assert (await ask("PUT", first, f"/api/v1/heaters/h{part}/opt-out")).json()["opted_out"]
        assert (await ask("GET", second, f"/api/v1/heaters/h{part}")).json()["opted_out"]
    home = {"name": "home", "role": "household", "heater": "h1"}
    headers = {"Authorization": "Bearer " + (await ask("POST", first, "/api/v1/tokens", json=home)).json()["token"]}
    for url in first, second:
        assert (await ask("GET", url, "/api/v1/heaters", headers=headers)).json()["total"] == 1
        assert (await ask("GET", url, "/api/v1/heaters/h1/history.csv", headers=headers)).status_code == 200
        assert (await ask("GET", url, "/api/v1/heaters/h0", headers=headers)).status_code == 403

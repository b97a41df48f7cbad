"""Several limits at once, meters that are slow, and what sets a limit aside."""

import json
import random

import numpy as np
import pytest
from live_hub import MONDAY_NOON_S, PATIENT, Device, HandClock, Site

from tankflex.service.config.records import HeaterRecord, moment
from tankflex.service.config.settings import Settings
from tankflex.service.live.hub import Hub
from tankflex.service.live.schedule import ProgramSet
from tankflex.service.programs import PROGRAM
from tankflex.service.programs.events import Event

ELEMENT_W = 4500


@pytest.fixture
async def site(nats, tmp_path):
    async with Site(tmp_path, nats).running() as site:
        yield site


async def read_meter(site, program_id, other_w):
    heaters_w = sum(device.load_w for key, device in site.devices.items() if key not in site.held)
    await site.call("POST", f"/programs/{program_id}/reading", {"value": other_w + heaters_w})


@pytest.mark.parametrize("groups", [("main", "main"), ("north", "south")])
async def test_each_of_two_site_limits_holds_by_the_room_that_its_own_meter_leaves(site, groups):
    for heater_id, group in zip("ab", groups, strict=True):
        await site.add(heater_id, group=group)
    await site.program("building", "site-limit", limit_w=20_000)
    await site.program("flat", "site-limit", limit_w=12_000)
    await site.tick()
    for _ in range(3):
        await read_meter(site, "building", 19_000)
        await read_meter(site, "flat", 500)
        await site.tick()
    assert site.held == {"a", "b"}
    assert (await site.get("/heaters/a"))["hold"]["program"] == "building"
    assert (await site.get("/fleet"))["site_limit_w"] == 20_000


async def test_a_hold_between_two_readings_of_a_slow_meter_does_not_look_like_new_load(site):
    await site.add(*"abcd", power_w=3000)
    for device in site.devices.values():
        device.load_w = 3000
    await site.tick()
    await site.program("main", "site-limit", limit_w=11_500)
    held = []
    for step in range(18):
        if step % 6 == 0:
            await read_meter(site, "main", 1000)
        await site.tick(step_s=10)
        held.append(len(site.held))
    assert set(held) == {1}


@pytest.mark.parametrize("others", [[], ["s"]])
async def test_a_groups_load_up_sets_the_fleets_peak_limit_aside_but_not_a_shed(site, others):
    await site.add("n", group="north")
    await site.add(*others, group="south")
    await site.program("limit", "peak-limit", limit_w=0)
    await site.tick(3)
    assert site.held == {"n", *others}
    await site.call("POST", "/events", {"kind": "load-up", "group": "north", "duration_s": 4 * 3600})
    await site.tick(36, step_s=240)  # held heaters come back within 2.5 hours
    assert site.held == set(others)
    assert (await site.get("/fleet"))["shortfall_w"] == ELEMENT_W
    await site.call("POST", "/events", {"kind": "shed", "duration_s": 3600})
    await site.tick(3)
    assert site.held == {"n", *others}


async def test_watch_only_in_a_shed_can_shed_all_and_load_up_nothing(site):
    await site.add("h")
    await site.program("watch", "watch-only")
    await site.call("POST", "/events", {"duration_s": 3600})
    await site.tick(3)
    fleet = await site.get("/fleet")
    assert (fleet["would_hold"], fleet["down_w"], fleet["up_w"], fleet["up_s"]) == (1, ELEMENT_W, 0, 0)
    assert fleet["down_s"] > 1800


def random_orders(rng, groups):
    """Each is a kind, a group, an amount and its meter's other load."""
    kinds = ["peak-limit", "site-limit", "site-limit", "shed", "load-up", "target", "reserve", "tariff", "droop"]
    return [random_order(rng, groups, rng.choice(kinds)) for _ in range(rng.randint(1, 5))]


def random_order(rng, groups, kind):
    group, other_w = rng.choice([None, *groups]), rng.randint(0, 30_000) * (kind == "site-limit")
    return kind, group, other_w + rng.randint(1, 8 if group else 8 * len(groups)) * 4700, other_w


def quarter_hour(orders, groups, boosted):
    """By group, with None for the fleet: the second quarter-hour's mean power, and its largest shortfall."""
    clock, programs, events = HandClock(), {}, []
    hub = Hub(Settings(version=1, fleet="f"), 1, clock, np.random.default_rng(0))
    names = [group for group in groups for _ in range(8)]
    hub.enrol([HeaterRecord(f"h{row}", row, group=group, **PATIENT) for row, group in enumerate(names)])
    devices, times = [Device() for _ in names], {"start": moment(MONDAY_NOON_S), "end": moment(MONDAY_NOON_S + 3600)}
    for number, (kind, group, amount_w, _) in enumerate(orders):
        if kind in ("shed", "load-up", "target", "reserve"):
            amount = {} if kind == "load-up" else {"power_w": amount_w}
            events.append(Event(id=f"e{number}", kind=kind, group=group, **amount, **times))
        else:
            amount = {"limit_w": amount_w} if kind.endswith("limit") else {}
            programs[f"p{number}"] = PROGRAM.validate_python({"kind": kind, "group": group, **amount})
    hub.set_programs(ProgramSet(programs, events))
    for row in boosted:
        devices[row].more = {"available": False}
    members = {name: np.array([name in (None, each) for each in names]) for name in [None, *groups]}
    means_w, shortfalls_w = dict.fromkeys(members, 0.0), dict.fromkeys(members, 0.0)
    for step in range(60):
        uptime_ms = int(1000 * clock.now_s)
        power_w = np.array([ELEMENT_W * (not device.is_held(uptime_ms)) for device in devices])
        for row, device in enumerate(devices):
            hub.handle_message(f"tankflex/v1/f/00/h{row}/report", device.report(uptime_ms).encode(), False)
        for number, (kind, group, _, other_w) in enumerate(orders):
            if kind == "site-limit" and step % 2 == 0:
                hub.record_reading(f"p{number}", other_w + power_w @ members[group])
        for topic, payload in hub.step():
            devices[int(topic.split("/")[4][1:])].take(topic.rpartition("/")[2], json.loads(payload))
        power_w = np.array([ELEMENT_W * (not device.is_held(uptime_ms)) for device in devices])
        for device, its_w in zip(devices, power_w, strict=True):
            device.energy_wh += its_w * 30 / 3600
        for name in members if step >= 30 else ():
            means_w[name] += power_w @ members[name] / 30
            shortfalls_w[name] = max(shortfalls_w[name], hub.state.shortfall_w(name))
        clock.now_s += 30
    assert hub.counts.controller_errors == 0
    return means_w, shortfalls_w


@pytest.mark.parametrize("seed", [*range(30), 44])
def test_every_limit_holds_or_shows_a_shortfall_and_another_limit_loosens_none(seed):
    rng = random.Random(seed)
    groups = ["a", "b", "c"][: rng.randint(1, 3)]
    orders, boosted = random_orders(rng, groups), rng.sample(range(8 * len(groups)), rng.choice([0, 0, 3]))
    more = [*orders, random_order(rng, groups, rng.choice(["peak-limit", "site-limit", "shed"]))]
    (before_w, shown_before_w), (after_w, shown_after_w) = (
        quarter_hour(each, groups, boosted) for each in (orders, more)
    )
    for number, (kind, group, amount_w, other_w) in enumerate(more):
        set_aside = kind == "peak-limit" and any(each[0] == "load-up" and each[1] in (None, group) for each in more)
        if kind in ("peak-limit", "site-limit", "shed") and not set_aside:
            most_w = amount_w - other_w + 0.02 * amount_w  # the 2% within which the planner counts a limit as met
            assert after_w[group] <= most_w + shown_after_w[group], more
            if number < len(orders):
                assert before_w[group] <= most_w + shown_before_w[group], orders
                assert after_w[group] <= max(most_w, before_w[group]), more

"""Numbers from outside: what is impossible is dropped, counted and shown, and what is sound is kept."""

import json

import pytest
from live_hub import MONDAY_NOON_S, Site, iso, until

from tankflex.errors import UserError
from tankflex.service.jobs import planning
from tankflex.service.programs.prices import ImpossibleError, check_prices

MIDNIGHT_S = MONDAY_NOON_S - 12 * 3600


@pytest.fixture
async def site(nats, tmp_path):
    async with Site(tmp_path, nats).running() as site:
        yield site


@pytest.fixture
def planned(monkeypatch):
    """The planner's inputs at each try. Each try fails."""
    tries = []

    async def fail(keywords, controller):
        tries.append(keywords)
        raise UserError("It is switched off.")

    monkeypatch.setattr(planning, "LOOK_EVERY_S", 0.01)
    monkeypatch.setattr(planning, "_in_a_process", fail)
    return tries


def pushed(*per_kwh, start_s=MIDNIGHT_S):
    starts_s = [start_s + 900 * quarter for quarter in range(len(per_kwh))]
    periods = zip(starts_s, per_kwh, strict=True)
    return {"prices": [{"start": iso(at_s), "end": iso(at_s + 900), "per_kwh": price} for at_s, price in periods]}


async def prices(site):
    return [quarter["per_kwh"] for quarter in (await site.get("/fleet/plan"))["quarters"]]


async def problem(site, program_id):
    await site.tick(step_s=10)
    return (await site.get(f"/programs/{program_id}"))["problem"]


@pytest.mark.parametrize("wild_w", [2**32 - 1, 2**16 - 1, -(2**31)])
async def test_an_impossible_site_reading_holds_nothing_and_is_a_problem_only_if_it_persists(site, wild_w):
    async def read(value):
        return (await site.http.post("/programs/main/reading", json={"value": value})).status_code

    await site.add("h")
    await site.program("main", "site-limit", limit_w=9000)
    await site.tick()
    assert await read(5000) == 204
    await site.publish("in/main/reading", str(wild_w))
    await until(lambda: site.hub.counts.dropped["impossible"])
    assert (await problem(site, "main"), site.held, (await site.get("/fleet"))["site_w"]) == (None, set(), 5000)
    assert [await read(wild_w), await read(wild_w)] == [422, 422]
    assert "cannot read more than" in await problem(site, "main")
    assert (await site.get("/fleet"))["dropped"] == {"impossible": 3}
    await read(5000)
    assert await problem(site, "main") is None


async def test_a_programs_alarm_follows_its_problem(site):
    await site.add("h")
    await site.program("main", "site-limit", limit_w=9000)
    assert "silent" in await problem(site, "main")
    (first,) = (await site.get("/alarms"))["alarms"]
    for _ in range(3):
        await site.publish("in/main/reading", "unavailable")
    await site.tick()
    (second,) = (await site.get("/alarms"))["alarms"]
    assert (second["raised"], "a reading is a number" in second["text"]) == (first["raised"], True)


@pytest.mark.parametrize("wild", [{"energy_wh": 2**32 - 1}, {"power_w": 65_535}])
async def test_an_impossible_report_spoils_no_total_and_raises_an_alarm_if_it_persists(nats, tmp_path, wild):
    site = Site(tmp_path, nats)
    async with site.running():
        await site.add("h")
        await site.tick(2)
        site.devices["h"].more = wild
        await site.tick()
        assert (await site.get("/fleet"))["power_w"] <= 4500
        assert (await site.get("/heaters/h"))["alarms"] == []
        site.devices["h"].more = {}
        await site.tick(2)
        assert (await site.get("/results"))["months"][0]["energy_kwh"] <= 5 * 0.075
        site.devices["h"].more = {"power_w": 65_535}
        await site.tick(2)
        assert (await site.get("/heaters/h"))["alarms"] == ["impossible-readings"]
    async with site.running():
        assert (await site.get("/heaters/h"))["energy_kwh"] == pytest.approx(7 * 0.075)


async def test_a_price_per_mwh_is_refused_by_every_way_in(site, planned):
    await site.add("h")
    await site.program("t", "tariff", base_per_kwh=0.12)
    for path, body in ("/programs/t/prices", pushed(0.2, 85)), ("/events", {"kind": "price", "per_kwh": 85}):
        answer = await site.http.post(path, json=body | ({"duration_s": 900} if path == "/events" else {}))
        assert (answer.status_code, "per MWh" in answer.text) == (422, True)
    await site.publish("in/t/prices", json.dumps(pushed(*[85] * 96)))
    await until(lambda: site.hub.counts.dropped["impossible"] == 2)
    assert "per MWh" in await problem(site, "t")
    (site.folder / "inputs").mkdir()
    (site.folder / "inputs/p.csv").write_text("start,end,price EUR/kWh\n2026-01-05 02:00,2026-01-05 03:00,85\n")
    await site.program("t", "tariff", base_per_kwh=0.12, file="p.csv")
    await until(lambda: site.hub.counts.dropped["impossible"] == 3)
    assert set(await prices(site)) == {0.12}
    await site.call("POST", "/programs/t/prices", pushed(4, -0.5))  # as on the worst days of real markets
    assert (await prices(site))[:3] == [4, -0.5, 0.12]


@pytest.mark.parametrize(
    ("new", "stated", "stored", "possible"),
    [
        ([12.0] * 96, [0.12], [], False),  # a day in cents
        ([0.1] * 95 + [2**16], [], [], False),
        ([150.0] * 96, [], [], True),  # won, with nothing to go by
        ([0.9] * 96, [], [0.001] * 96, True),  # after weeks of prices near 0
        ([0.1] * 90 + [17.5] * 6, [], [0.1] * 96, True),  # Australia's cap
    ],
)
def test_prices_are_judged_by_what_the_tariff_has_had(new, stated, stored, possible):
    if possible:
        assert check_prices(new, stated, stored) is None
    else:
        with pytest.raises(ImpossibleError):
            check_prices(new, stated, stored)


async def test_only_a_changed_file_overrides_pushed_prices(nats, tmp_path, planned):
    async def read_again(count):
        async def file_was_read():
            changes = (await site.get("/changes", subject="program:t"))["changes"]
            return sum(each["who"] == "file p.csv" for each in changes) >= count

        await until(file_was_read)
        await site.daemon.store.refresh()
        return set(await prices(site))

    def write(per_kwh):
        (tmp_path / "inputs/new").write_text(f"start,end,price EUR/kWh\n2026-01-05 00:00,2026-01-06 00:00,{per_kwh}\n")
        (tmp_path / "inputs/new").replace(tmp_path / "inputs/p.csv")

    (tmp_path / "inputs").mkdir()
    write(0.2)
    site = Site(tmp_path, nats)
    async with site.running():
        await site.program("t", "tariff", file="p.csv")
        assert await read_again(1) == {0.2}
        await site.call("POST", "/programs/t/prices", pushed(*[0.3] * 96))
    async with site.running():
        assert await read_again(2) == {0.3}
        await site.program("t", "tariff", file="p.csv", name="Renamed")
        assert await read_again(3) == {0.3}
        write(0.2)
        assert await read_again(4) == {0.3}
        write(0.25)
        assert await read_again(5) == {0.25}


async def test_a_window_and_an_event_price_the_quarter_hours_whose_middle_they_cover(site):
    await site.program("t", "tariff", base_per_kwh=0.1, windows=[{"from": "09:31", "to": "10:05", "per_kwh": 0.3}])
    await site.call(
        "POST", "/events", {"kind": "price", "per_kwh": 0.3, "start": "2026-01-05T13:31Z", "duration_s": 2040}
    )
    assert [place / 4 for place, price in enumerate(await prices(site)) if price == 0.3] == [9.5, 9.75, 13.5, 13.75]


@pytest.mark.parametrize(
    ("hours", "days_on", "window"),
    [
        ({}, 4, ["00:00:00", "00:00:00"]),
        ({}, 5, None),
        ({"from": "22:00", "to": "06:00"}, 0, ["22:00:00", "00:00:00"]),
        ({"from": "22:00", "to": "06:00"}, 5, ["00:00:00", "06:00:00"]),  # the end of Friday's night
    ],
)
async def test_a_comfort_budget_reaches_the_planner_only_on_its_days(nats, tmp_path, planned, hours, days_on, window):
    site = Site(tmp_path, nats)
    site.clock.offset_s += days_on * 86_400
    async with site.running():
        await site.program("t", "tariff", base_per_kwh=0.1)
        await site.program("b", "comfort-budget", days=["mon", "tue", "wed", "thu", "fri"], **hours)
        await site.add("h")
        await until(lambda: planned)
    assert (planned[0].get("window"), "demand_charge_per_kw" in planned[0]) == (window, window is not None)


async def test_each_days_failed_plan_waits_for_its_own_next_try(nats, tmp_path, planned):
    site = Site(tmp_path, nats)
    site.clock.offset_s += 11 * 3600 + 300
    async with site.running():
        await site.add("h")
        await site.program("t", "tariff", base_per_kwh=0.1)
        await until(lambda: len(planned) == 2)
        await site.tick(9)
        assert [each["day"] for each in planned] == ["2026-01-05", "2026-01-06"]
        assert "2026-01-05" in site.hub.alarms.active["fleet", "plan"].text
        await site.tick(2)
        await until(lambda: len(planned) == 4)

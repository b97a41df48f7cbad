"""Each kind of program and event, set while the hub runs, and seen from the devices' side of a real broker."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from live_hub import MONDAY_NOON_S, Site, iso, until

from tankflex.service.programs.window import Window

DROOP_ON = {"droop": {"mains_hz": 50}}


@pytest.fixture
async def site(nats, tmp_path):
    async with Site(tmp_path, nats).running() as site:
        yield site


def ids(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


async def alarms(site):
    return {(alarm["subject"], alarm["kind"]): alarm["text"] for alarm in (await site.get("/alarms"))["alarms"]}


async def test_a_limit_holds_its_own_group_in_its_window_and_says_why_and_until_when(site):
    await site.add("n", group="north")
    await site.add("s", group="south")
    await site.program("noon", "peak-limit", limit_w=0, group="north", **{"from": "12:02", "to": "12:10"})
    await site.tick()
    assert site.held == set()
    await site.tick(2)
    assert site.held == {"n"}
    hold = (await site.get("/heaters/n"))["hold"]
    assert (hold["reason"], hold["program"], hold["until"]) == ("peak-limit", "noon", "2026-01-05T12:10:00Z")
    plan = (await site.get("/fleet/plan", group="north"))["quarters"]
    assert [quarter["start"] for quarter in plan if quarter["limit_w"] == 0] == ["2026-01-05T12:00:00Z"]
    await site.tick(8)
    assert site.held == set()


async def test_a_change_reaches_the_devices_without_waiting_for_a_step(site):
    await site.add("h")
    await site.tick()
    await site.call("POST", "/events", {"duration_s": 3600})
    await until(lambda: site.held == {"h"})
    await site.call("PUT", "/heaters/h/boost")
    await until(lambda: site.held == set())


async def test_groups_share_one_limit(site):
    await site.add(*ids("n", 6), group="north")
    await site.add(*ids("s", 4), group="south", volume_l=300, residents=2)
    await site.program("all", "peak-limit", limit_w=20_000)
    await site.tick(31)
    quarter = (await site.get("/fleet/history"))["quarters"][1]
    assert 0.7 * 20_000 < quarter["power_w"] <= 1.02 * 20_000
    assert quarter["limit_w"] == 20_000


async def test_watch_only_shows_what_it_would_do_and_sends_nothing(site):
    await site.add("h")
    site.devices["h"].more = DROOP_ON
    await site.program("watch", "watch-only")
    await site.program("limit", "peak-limit", limit_w=0)
    await site.program("droop", "droop")
    await site.tick(3)
    heater, fleet = await site.get("/heaters/h"), await site.get("/fleet")
    assert (heater["state"], heater["hold"]["text"]) == ("heating", "Would be held to keep under a peak limit.")
    assert (fleet["held"], fleet["would_hold"], fleet["would_hold_w"], fleet["droop_w"]) == (0, 1, 4500, 0)
    assert (await site.get("/results"))["months"][0]["would_hold_kwh"] > 0.1
    await site.call("PUT", "/heaters/h/away", {"until": iso(MONDAY_NOON_S + 5 * 86_400)})
    await site.tick(2)
    assert site.devices["h"].messages == []
    assert (await site.call("DELETE", "/heaters/h/away"))["boost_until"]
    await site.call("DELETE", "/heaters/h/boost")
    await site.call("DELETE", "/programs/watch")
    await site.tick()
    assert site.held == {"h"}


async def test_a_site_limit_follows_its_meter_and_drops_it_when_silent(site):
    await site.add("a", "b")
    await site.program("main", "site-limit", limit_w=20_000)
    for _ in range(3):
        await site.publish("in/main/reading", str(25_000 + 4500 * (2 - len(site.held))))
        await site.tick()
    assert site.held == {"a", "b"}
    assert (await site.get("/fleet"))["site_w"] == 25_000
    await site.tick(9, step_s=240)
    assert len(site.held) < 2
    assert "meter is silent" in (await alarms(site))["program:main", "not-working"]


async def test_prices_come_from_windows_a_file_http_and_mqtt_and_a_null_is_no_price(site):
    async def prices():
        quarters = (await site.get("/fleet/plan"))["quarters"]
        return [quarters[4 * hour]["per_kwh"] for hour in (1, 2, 3, 4, 5, 6)]

    def pushed(hour, per_kwh):
        return {"start": f"2026-01-05T0{hour}:00:00Z", "end": f"2026-01-05T0{hour + 1}:00:00Z", "per_kwh": per_kwh}

    await site.program("t", "tariff", windows=[{"from": "01:00", "to": "03:00", "per_kwh": 0.3}], file="day.csv")
    await until(lambda: site.hub._inputs.file_problems)
    await site.tick()
    assert "inputs/day.csv cannot be read" in (await site.get("/programs/t"))["problem"]
    (site.folder / "inputs").mkdir()
    (site.folder / "inputs/day.csv").write_text("start,end,price EUR/kWh\n2026-01-05 02:00,2026-01-05 03:00,0.2\n")
    await site.call("POST", "/programs/t/prices", {"prices": [pushed(3, -0.4), pushed(6, None)]})
    await site.publish("in/t/prices", json.dumps({"prices": [pushed(4, 0)]}))
    await site.call(
        "POST",
        "/events",
        {"kind": "price", "start": "2026-01-05T05:00Z", "end": "2026-01-05T05:00-08:00", "per_kwh": 9},
    )

    async def all_are_in():
        return (await prices())[:5] == [0.3, 0.2, -0.4, 0, 9]

    await until(all_are_in)
    await site.call("POST", "/programs/t/prices", {"prices": [pushed(3, None)]})
    assert (await prices())[2] == -0.4


async def test_a_tariff_is_planned_off_the_loop_and_holds_heaters_until_energy_is_cheaper(site):
    await site.add("h")
    dear = {"from": "12:00", "to": "13:00", "per_kwh": 0.5}
    await site.program("tou", "tariff", base_per_kwh=0.1, windows=[dear], currency="EUR")
    assert (await site.get("/fleet/plan"))["status"] == "pending"
    await site.tick()
    await until(lambda: site.hub.state.schedule.plans, within_s=600)
    await site.tick(2)
    hold = (await site.get("/heaters/h"))["hold"]
    assert (site.held, hold["reason"], hold["until"]) == ({"h"}, "tariff", "2026-01-05T13:00:00Z")
    await site.tick(16, step_s=240)
    assert site.held == set()
    month = (await site.get("/results"))["months"][0]
    assert (month["currency"], month["money_saved"] > 0) == ("EUR", True)


async def test_a_comfort_budget_plans_one_limit_for_two_groups(site):
    for group in ("a", "b"):
        rows = "".join(f"{heater_id},279,4500\n" for heater_id in ids(group, 1500))
        await site.http.post("/heaters/import", params={"group": group}, content="id,volume_l,power_w\n" + rows)
    await site.program("budget", "comfort-budget", **{"from": "06:00", "to": "13:00"})
    await until(lambda: site.hub.state.schedule.plans, within_s=600)
    plan = await site.get("/fleet/plan")
    limits_w = [quarter["limit_w"] for quarter in plan["quarters"]]
    assert [place for place, limit_w in enumerate(limits_w) if limit_w is not None] == list(range(24, 52))
    assert (await site.get("/fleet"))["limit_w"] == limits_w[48] < max(each["forecast_w"] for each in plan["quarters"])
    assert plan["extra_cold"] <= 0.1


async def test_an_event_starts_and_ends_on_time_and_has_results(site):
    await site.add("a", "b")
    await site.program("t", "peak-limit", limit_w=50_000)
    await site.call("PUT", "/events/e", {"start": iso(MONDAY_NOON_S + 120), "end": iso(MONDAY_NOON_S + 600)})
    await site.tick()
    assert site.held == set()
    await site.tick(8)
    assert site.held == {"a", "b"}
    assert (await site.get("/heaters/a"))["hold"]["event"] == "e"
    await site.tick()
    assert (await site.get("/fleet"))["limit_w"] == 50_000
    await site.tick(32, step_s=300)
    results = await site.get("/events/e/results")
    assert (site.held, results["event"]["status"], results["watched_h"]) == (set(), "over", 8 / 60)
    assert (results["peak_w"], results["baseline_peak_w"], results["peak_cut"]) == (0, 9000, 1)
    assert (results["rebound_peak_w"], results["comfort_risk"], results["money_saved"]) == (9000, 0, None)
    assert "baseline" in results["baseline_method"]


async def test_load_up_sets_a_limit_aside_and_cancelling_ends_it(site):
    await site.add("h")
    await site.program("limit", "peak-limit", limit_w=0)
    event = await site.call("POST", "/events", {"kind": "load-up", "duration_s": 7200})
    await site.tick(7)
    assert site.held == set()
    assert (await site.call("DELETE", f"/events/{event['id']}"))["status"] == "cancelled"
    await site.tick(6)
    assert site.held == {"h"}


async def test_a_reserve_cuts_what_it_was_asked_to(site):
    await site.add(*ids("h", 10))
    await site.tick(2)
    await site.call("POST", "/events", {"kind": "reserve", "power_w": 18_000, "duration_s": 600})
    await site.tick(step_s=2)
    assert len(site.held) == 4
    assert (await site.get("/fleet"))["target_w"] == pytest.approx(27_000, abs=500)


@pytest.mark.parametrize("source", ["mqtt", "file"])
async def test_regulation_follows_its_signal_and_lets_go_when_that_is_stale(site, source):
    await site.add(*ids("h", 40), residents=4)
    await site.tick()
    if source == "file":
        (site.folder / "inputs").mkdir()
        rows = "".join(
            f"{second},{1 if second < 600 else -1 if second < 900 else ''}\n" for second in range(0, 3600, 10)
        )
        (site.folder / "inputs/regd.csv").write_text("time (s),signal\n" + rows)
    await site.program(
        "r", "regulation", band_w=9000, baseline="uncontrolled", file="regd.csv" if source == "file" else None
    )
    await until(lambda: source == "mqtt" or site.hub._inputs.files)
    targets_w = []
    for signal, steps in ((1, 16), (-1, 4)):
        for _ in range(steps):
            if source == "mqtt":
                await site.publish("in/r/reading", json.dumps({"value": signal}))
            await site.tick(step_s=30)
        fleet = await site.get("/fleet")
        assert fleet["power_w"] == pytest.approx(fleet["target_w"], abs=1.5 * 4500)  # whole elements, and drift
        targets_w.append(fleet["target_w"])
    (hour,) = (await site.get("/programs/r"))["hours"]
    assert 0 < hour["band_w"] <= 9000
    assert targets_w[1] - targets_w[0] == pytest.approx(2 * hour["band_w"], rel=0.25)
    await site.tick(5)
    assert (await site.get("/fleet"))["target_w"] is None
    assert "no signal" in (await alarms(site))["program:r", "not-working"]


async def test_an_hour_of_regulation_is_scored_and_outlasts_a_restart(nats, tmp_path):
    async def scored():
        return [hour for hour in (await site.get("/programs/r"))["hours"] if hour["score"]]

    site = Site(tmp_path, nats)
    site.clock.offset_s += 2400
    async with site.running():
        await site.add(*ids("h", 40), residents=4)
        await site.tick()
        await site.program("r", "regulation", band_w=9000, baseline="uncontrolled")
        for minute in range(18):
            await site.publish("in/r/reading", str(minute % 3 / 2))
            await site.tick(step_s=55)
        await site.tick(step_s=300)
        (hour,) = await until(scored)
    async with site.running():
        assert await until(scored) == [hour]
    assert hour["start"] == "2026-01-05T12:00:00Z"


async def test_droop_spreads_thresholds_leaves_a_trip_alone_and_respects_an_opt_out(site):
    def lent(heater_id):
        return [fields for leaf, fields in site.devices[heater_id].messages if leaf == "droop"]

    await site.add(*ids("h", 4), "plain")
    for heater_id in ids("h", 4):
        site.devices[heater_id].more = DROOP_ON
    await site.tick()
    await site.program("d", "droop", start_hz=0.2, full_hz=0.6)
    await site.tick()
    assert sorted(lent(heater_id)[-1]["under_mhz"] for heater_id in ids("h", 4)) == [49_450, 49_550, 49_650, 49_750]
    assert lent("plain") == []
    assert (await site.get("/fleet"))["droop_w"] == pytest.approx(18_000, rel=0.15)

    site.devices["h0"].more = DROOP_ON | {"closed": False, "why": "trip", "power_w": 0}
    await site.tick()
    await site.call("PUT", "/heaters/h1/opt-out")
    site.devices["h1"].more = {"droop": {"mains_hz": 50, "fallback_mhz": 49_000}}
    await site.program("limit", "peak-limit", limit_w=0)
    await site.tick(2)
    assert site.held == {"h2", "h3", "plain"}
    assert (await site.get("/heaters/h0"))["hold"]["reason"] == "frequency"
    assert (lent("h1")[-1]["opt_out"], lent("h1")[-1]["until_ms"]) == (True, 0)
    await site.call("DELETE", "/programs/d")
    await site.tick()
    assert (lent("h2")[-1]["opt_out"], lent("h2")[-1]["until_ms"]) == (False, 0)


@pytest.mark.parametrize(
    ("utc", "ends_utc"),
    [
        ("2026-03-28T21:00", "2026-03-29T04:00"),  # Saturday 22:00, before a night of 7 hours
        ("2026-10-24T20:00", "2026-10-25T05:00"),  # and of 9
        ("2026-10-25T04:59", "2026-10-25T05:00"),
        ("2026-10-25T05:00", None),
        ("2026-10-25T21:30", None),  # Sunday night
        ("2026-10-24T03:00", None),  # the end of Friday's
    ],
)
def test_a_window_past_midnight_belongs_to_its_first_day_and_follows_the_clocks(utc, ends_utc):
    window = Window.model_validate({"from": "22:00", "to": "6:00", "days": ["sat"]})
    local = datetime.fromisoformat(utc + "Z").astimezone(ZoneInfo("Europe/Berlin"))
    assert (iso(window.end_s(local))[:16] if window.covers(local) else None) == ends_utc


async def test_a_household_that_ran_short_is_served_before_its_neighbour(site):
    await site.add("a", "b")
    await site.call("POST", "/heaters/b/ran-short")
    await site.program("t", "peak-limit", limit_w=5000)
    await site.tick(2)
    assert site.held == {"a"}
    assert "ran-short" in [change["action"] for change in (await site.get("/changes"))["changes"]]

"""Meters, counters and relays that mislead."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from relay_benches import DRIVERS

from tankflex.errors import UserError
from tankflex_bridge import driver
from tankflex_bridge.driver import RelayError
from tankflex_bridge.drivers import KINDS, driver_for
from tankflex_bridge.energy import EnergyCount
from tankflex_bridge.survey import survey


def on(*kinds):
    return pytest.mark.parametrize("bench", kinds, indirect=True)


@on(*DRIVERS)
async def test_energy_is_true_through_a_hold_and_a_counter_that_starts_again(bench):
    start_wh = bench.heater.true_wh - bench.report.energy_wh
    await bench.run(600, step_s=15)
    bench.heater.restart(cold=True)
    assert await bench.lease(300)
    await bench.run(900, step_s=15)
    assert bench.report.energy_wh == pytest.approx(bench.heater.true_wh - start_wh, abs=20)  # of 1,000


@on("shelly", "shelly-em-nc", "shelly-gen1", "tasmota", "homeassistant")
async def test_the_counter_bridges_a_gap_whatever_its_unit(bench):
    start_wh = bench.heater.true_wh - bench.report.energy_wh
    bench.heater.fault = "cut"
    await bench.run(1200, step_s=600)
    bench.heater.fault = None
    await bench.run(2)
    assert bench.report.energy_wh == pytest.approx(bench.heater.true_wh - start_wh, abs=20)


def count_runs(counter_of, shown_w=3000, runs=10):
    """Runs of 1 kWh with rests between, and a counter that moves once a minute."""
    count, true_wh, counter_wh, resting_wh = EnergyCount(4500, 3000), 0, 0, 0
    for at_s in range(0, runs * 2400, 5):
        before_wh, heats = count.total_wh, at_s % 2400 < 1200
        if at_s % 60 == 35:
            counter_wh = counter_of(true_wh, at_s)
        count.record(at_s * 1000, shown_w * heats, counter_wh)
        true_wh += 3000 * 5 / 3600 * heats
        resting_wh += (count.total_wh - before_wh) * (at_s % 2400 > 1200)
    assert resting_wh == 0, "energy that comes while it rests looks like a short run"
    return count.total_wh


@pytest.mark.parametrize(
    "counter_of",
    [
        lambda wh, at_s: wh,
        lambda wh, at_s: 0,
        lambda wh, at_s: wh * 60,
        lambda wh, at_s: wh % 1700,
        lambda wh, at_s: 0 if at_s % 3000 == 35 else wh + 50_000,
    ],
    ids=["late", "stuck", "watt-minutes", "resets", "dips to zero"],
)
def test_a_bad_counter_does_not_spoil_the_energy(counter_of):
    assert count_runs(counter_of) == pytest.approx(10_000, abs=10)


def test_the_counter_makes_up_what_the_power_readings_miss():
    assert count_runs(lambda wh, at_s: wh, shown_w=2700) == pytest.approx(
        10_000 - 100, abs=10
    )  # the last is still owed


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 10**6), st.floats(0, 4500), st.none() | st.floats(-1e12, 1e12)), max_size=20))
def test_energy_never_falls_and_never_outruns_the_heater(readings):
    count, now_ms = EnergyCount(4500, 3000), 0
    for span_ms, power_w, counter_wh in readings:
        before_wh, now_ms = count.total_wh, now_ms + span_ms
        count.record(now_ms, power_w, counter_wh)
        assert -1e-9 <= count.total_wh - before_wh <= 4500 * (span_ms / 1000 + 123) / 3600 + 1e-9


@on("homeassistant")
async def test_an_on_that_is_only_echoed_is_repeated_and_is_no_cut_out(bench):
    assert await bench.lease(200)
    await bench.run(150)
    bench.heater.lost_commands = 3
    await bench.run(360, step_s=5)
    assert bench.report.power_w == 3000
    assert [each for each in bench.reports if each.closed and each.power_w == 0] == []


@on("homeassistant")
async def test_an_echo_that_falls_back_to_off_is_not_a_persons_off(bench):
    assert await bench.lease(200)
    await bench.run(150)
    bench.heater.lost_commands = 1
    await bench.lease(0)
    bench.heater.echo = None
    await bench.run(3)
    assert bench.can_heat


@on("homeassistant")
async def test_a_relay_with_no_timer_shows_its_risk_and_is_switched_on_when_the_bridge_stops(bench):
    assert await bench.lease(600)
    assert bench.report.alarms == ("no-timer",)
    await bench.device.stop()
    assert bench.can_heat


@on("shelly")
async def test_a_hold_that_arrives_late_is_not_a_persons_off(bench):
    relay = bench.device._follower._driver

    async def lose(seconds):
        raise TimeoutError

    relay.hold = lose
    assert not await bench.lease(600)
    await bench.run(30)
    bench.heater.switch(False, 600)
    await bench.run(2)
    assert bench.can_heat


@on("shelly")
async def test_a_persons_own_timer_is_left_to_run(bench):
    bench.heater.switch(False, 3600)
    await bench.run(3590)
    assert bench.report.why == "off"
    await bench.run(20)
    assert bench.can_heat


@on("tasmota")
async def test_a_tasmota_whose_rule_fails_is_switched_on_by_the_bridge_or_else_its_backstop(bench):
    bench.heater.runs_rules = False
    bench.heater.restart(cold=True)
    await bench.run(2)
    assert bench.can_heat
    await bench.kill()
    bench.heater.restart(cold=True)
    await bench.run(901)
    assert bench.can_heat


@on("shelly")
async def test_a_relay_that_has_lost_its_settings_is_not_held(bench):
    bench.heater.config["initial_state"] = "off"
    await bench.run(610)
    assert not await bench.lease(600)
    assert bench.report.alarms == ("relay-settings",)


@on("shelly")
async def test_another_relay_at_the_same_address_is_never_switched(bench):
    bench.heater.serial = "other"
    await bench.restart()
    assert not await bench.lease(600)
    assert "another relay" in bench.device.problem


@on("shelly")
async def test_a_relay_that_will_not_come_on_raises_an_alarm(bench):
    assert await bench.lease(600)
    bench.heater.switch = lambda *_: None
    await bench.lease(0)
    await bench.run(70)
    assert (bench.report.closed, bench.report.alarms) == (False, ("stays-off",))


@on("shelly")
async def test_nothing_is_held_that_the_ledger_cannot_book(bench):
    (bench.folder / "relays").write_text("")
    assert not await bench.lease(600)
    assert "storage" in bench.report.alarms


@pytest.mark.parametrize("kind", ["shelly", "shelly-gen1", "tasmota", "homeassistant"])
@pytest.mark.parametrize("fault", ["cut", "rubbish", "flood"])
async def test_rubbish_is_a_plain_error_that_shows_no_password(new_bench, kind, fault):
    bench = await new_bench(kind, password="s3cret")
    bench.heater.fault = fault
    with pytest.raises(RelayError) as raised:
        await survey(driver_for(bench.url, "s3cret"))
    assert "s3cret" not in str(raised.value)


@on("shelly")
async def test_a_relay_that_hangs_is_given_up_on(bench, monkeypatch):
    monkeypatch.setattr(driver, "ANSWER_WITHIN_S", 0.05)
    bench.heater.fault = "hang"
    await asyncio.wait_for(bench.device.exchange(), 60)
    assert bench.device.problem == "it does not answer"


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.sampled_from(list(KINDS)), st.lists(st.sampled_from([*"h:/?&=@[].%#9²", "channel=", "every="]) | st.text()))
def test_any_url_gives_a_driver_or_a_plain_error(scheme, pieces):
    try:
        assert driver_for(f"{scheme}://{''.join(pieces)}").address.host
    except UserError as error:
        assert str(error).endswith(".")  # noqa: PT017

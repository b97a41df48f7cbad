"""The safety rules, over every driver and over our own firmware."""

import pytest
from relay_benches import DRIVERS, WITH_BACKSTOP, WITH_TIMER

from tankflex_bridge import driver

HOUR_S = 3600
every_device = pytest.mark.parametrize("bench", ["firmware", *DRIVERS], indirect=True)
every_relay = pytest.mark.parametrize("bench", DRIVERS, indirect=True)
every_timer = pytest.mark.parametrize("bench", WITH_TIMER, indirect=True)


@every_device
async def test_a_lease_ends_on_time_can_be_renewed_and_is_never_over_15_minutes(bench):
    assert await bench.lease(60)
    await bench.run(50)
    assert await bench.lease(5000)
    await bench.run(895)
    assert not bench.can_heat
    assert not bench.report.closed
    await bench.run(5)
    assert bench.can_heat
    assert (bench.report.closed, bench.report.why, bench.report.operations) == (True, "cap", 2)


@every_device
async def test_closing_is_immediate_and_the_14th_opening_of_a_day_is_refused_even_after_a_restart(bench):
    for _ in range(13):
        assert await bench.lease(600)
        assert not await bench.lease(0)
        assert not await bench.lease(600), "it must stay closed for a while"
        await bench.run(120, step_s=120)
    await bench.restart()
    await bench.run(200)
    assert not await bench.lease(600)
    assert bench.report.why == "cap"


@every_device
async def test_a_heater_held_a_day_ago_must_reach_its_cut_out_even_after_a_restart(bench):
    assert await bench.lease(60)
    await bench.run(24 * HOUR_S)
    await bench.restart()
    await bench.run(200)
    assert not await bench.lease(600)
    assert "cut-out-overdue" in bench.report.alarms
    bench.set_load(0)
    await bench.run(100, step_s=2)
    assert await bench.lease(600)


@every_device
async def test_an_away_stretches_the_day(bench):
    bench.go_away(48 * HOUR_S)
    assert await bench.lease(60)
    await bench.run(30 * HOUR_S)
    assert await bench.lease(600)


@every_device
async def test_a_persons_on_is_a_boost_that_beats_every_command(bench):
    assert await bench.lease(600)
    await bench.press_on()
    await bench.run(HOUR_S)
    assert not await bench.lease(600)
    assert bench.report.why == "boost"
    await bench.run(HOUR_S)
    assert await bench.lease(600)


@every_device
async def test_an_implausible_reading_closes_the_relay(bench):
    bench.set_load(5500)
    await bench.run(70)
    assert not await bench.lease(600)
    assert (bench.report.why, bench.report.power_w) == ("fault", None)
    assert "over-current" in bench.report.alarms


@every_device
async def test_current_through_an_open_relay_raises_an_alarm(bench):
    bench.weld()
    await bench.lease(600)
    await bench.run(bench.meter_lag_s + 2, step_s=5)
    await bench.run(12, step_s=1)
    assert "relay-stuck" in bench.report.alarms
    assert bench.report.why == "fault"


@every_device
async def test_days_without_current_raise_an_alarm(bench):
    bench.set_load(0)
    await bench.run(70 * HOUR_S)
    assert "no-current" not in bench.report.alarms
    await bench.run(12 * HOUR_S)
    assert "no-current" in bench.report.alarms


@every_device
async def test_a_hold_never_looks_like_a_cut_out_or_a_stuck_relay(bench):
    assert await bench.lease(200)
    await bench.run(330, step_s=5)
    assert [each for each in bench.reports if each.closed and each.power_w == 0] == []
    assert [each for each in bench.reports if not each.closed and each.power_w] == []
    assert bench.report.power_w == pytest.approx(3000, rel=0.03)
    assert {alarm for each in bench.reports for alarm in each.alarms} <= {"no-timer"}


@every_timer
async def test_the_heater_is_on_within_the_lease_when_the_bridge_dies(bench):
    assert await bench.lease(600)
    await bench.kill()
    await bench.run(590)
    assert not bench.can_heat
    await bench.run(10)
    assert bench.can_heat


@every_timer
async def test_the_heater_is_on_within_the_lease_when_the_network_is_cut(bench, monkeypatch):
    assert await bench.lease(600)
    bench.heater.fault = "cut"
    with monkeypatch.context() as patch:
        patch.setattr(driver, "ANSWER_WITHIN_S", 0.01)
        await bench.run(600, step_s=200)
    assert bench.can_heat
    assert (bench.report.why, bench.report.alarms) == ("fault", ("ct-lost",))
    bench.heater.fault = None
    await bench.run(200)
    assert await bench.lease(600)


@every_timer
@pytest.mark.parametrize("cold", [True, False], ids=["power-cut", "crash"])
async def test_the_heater_is_on_when_the_relay_restarts_in_a_hold(bench, cold):
    assert await bench.lease(600)
    await bench.kill()
    bench.heater.restart(cold)
    assert bench.can_heat


@every_relay
async def test_a_restart_of_the_bridge_neither_ends_all_holds_together_nor_forgets_them(bench):
    assert await bench.lease(600)
    await bench.run(100)
    operations = bench.heater.operations
    await bench.restart()
    assert (bench.report.closed, bench.report.why, bench.report.available) == (False, "lease", True)
    await bench.run(490)
    assert bench.heater.operations == operations
    await bench.run(10)
    assert bench.can_heat


@every_relay
async def test_a_persons_off_is_left_off_and_shown_even_after_a_restart(bench):
    assert await bench.lease(600)
    assert not await bench.lease(0)
    await bench.run(130)
    bench.heater.press(False)
    await bench.run(100, step_s=2)
    await bench.restart()
    for seconds in (0, 600):
        await bench.lease(seconds)
        await bench.run(HOUR_S)
        assert not bench.can_heat
    assert (bench.report.closed, bench.report.available, bench.report.why) == (False, False, "off")
    assert "switched-off" in bench.report.alarms
    await bench.press_on()
    assert bench.report.why == "boost"
    await bench.run(22 * HOUR_S)
    assert "cut-out-overdue" in bench.report.alarms, "the off was taken for a cut-out"


@pytest.mark.parametrize("bench", WITH_BACKSTOP, indirect=True)
async def test_the_backstop_is_armed_again_after_a_persons_off(bench):
    bench.heater.press(False)
    await bench.run(2)
    await bench.press_on()
    await bench.kill()
    bench.heater.press(False)
    await bench.run(901)
    assert bench.can_heat

"""Safety rules 1, 2, 5 and 7."""

import asyncio
import os

from board.virtual import VirtualBoard

from bench import DAY_S, HOUR_S, Bench, error_of, settings
from tankflex_device.clock import Clock
from tankflex_device.firmware import Firmware


def safety_rule_1_a_relay_left_open_is_closed_at_boot():
    board = VirtualBoard(settings())
    board.closed = False
    Firmware(board, settings())
    assert board.closed


def safety_rule_1_a_reboot_does_not_resume_a_lease():
    assert Bench().lease(900)
    bench = Bench()
    bench.run(900, 1000)
    assert bench.board.operations == 0


def safety_rule_1_a_crash_in_a_lease_closes_the_relay():
    class Crashing(VirtualBoard):
        async def sleep_ms(self, ms):
            assert not self.closed
            raise MemoryError

        async def connect(self, host, port):
            raise OSError("no network")

    board = Crashing(settings())
    firmware = Firmware(board, settings())
    firmware.switch.lease(600_000)
    error_of(MemoryError, asyncio.run, firmware.run())
    assert board.closed


def safety_rule_2_a_lease_ends_by_itself_on_time():
    bench = Bench()
    assert bench.lease(600)
    bench.run(599.95)
    assert not bench.board.closed
    bench.run(0.05)
    assert bench.board.closed
    assert bench.board.operations == 2


def safety_rule_2_a_lease_for_a_year_lasts_15_minutes():
    bench = Bench()
    assert bench.lease(365 * DAY_S)
    bench.run(1000, 1000)
    assert bench.board.closed_ms == 100_000


def safety_rule_2_a_renewal_lengthens_or_shortens_without_moving_the_relay():
    bench = Bench()
    for seconds in (900, 900, 850):
        assert bench.lease(seconds)
        bench.skim(800)
    assert bench.lease(10)
    bench.run(11, 1000)
    assert (bench.board.closed_ms, bench.board.operations) == (1000, 2)


def safety_rule_2_closing_needs_no_tick():
    bench = Bench()
    assert bench.lease(600)
    assert not bench.lease(0)


def safety_rule_2_a_lease_that_ran_out_in_a_stall_is_not_renewed():
    bench = Bench()
    assert bench.lease(5)
    bench.board.pass_ms(6000)
    assert bench.refused_for() == "cap"


def a_lease_across_the_tick_wrap_lasts_its_time():
    bench = Bench(first_tick=2**30 - 5000)
    assert bench.lease(60)
    bench.run(61)
    assert bench.board.ticks_ms() == 56_000
    assert bench.board.closed_ms == 1000


def uptime_is_right_on_day_7_and_after_several_wraps():
    board = VirtualBoard(settings())
    clock = Clock(board)
    for week in range(1, 9):
        board.pass_ms(7 * DAY_S * 1000)
        assert clock.now_ms() == week * 7 * DAY_S * 1000


def a_lease_lasts_its_time_at_an_uptime_past_32_bits():
    bench = Bench()
    bench.run(50 * DAY_S, DAY_S * 1000)
    assert bench.now_ms() > 2**32
    assert bench.lease(60)
    bench.run(59)
    assert not bench.board.closed
    bench.run(1)
    assert bench.board.closed


def safety_rule_5_the_button_closes_at_once_and_beats_a_stream_of_commands():
    bench = Bench()
    assert bench.lease(900)
    bench.press(0.1)
    assert bench.board.closed
    assert bench.reports[-1].why == "boost"
    for _ in range(2 * HOUR_S // 60):
        assert bench.refused_for() == "boost"
        bench.skim(60)
    assert bench.lease(900)


def safety_rule_5_a_spike_on_the_wire_is_no_press():
    bench = Bench()
    assert bench.lease(900)
    bench.press(0.05)
    bench.run(1)
    assert not bench.board.closed


def safety_rule_5_a_jammed_button_leaves_the_heater_working():
    bench = Bench()
    bench.board.button = True
    bench.skim(5 * HOUR_S)
    assert bench.refused_for() == "boost"


def _trip_s(seed, hold_s):
    bench = Bench(seed=seed)
    bench.switch.trip(hold_s * 1000)
    assert bench.switch.why() == "trip"
    bench.run(1000, 2000)
    for name in os.listdir():
        os.remove(name)
    return 1000 - bench.board.closed_ms // 1000


def safety_rule_7_devices_that_trip_together_return_at_scattered_times():
    for hold_s, earliest_s in ((60, 60), (DAY_S, 600)):
        open_s = [_trip_s(seed, hold_s) for seed in range(20)]
        assert earliest_s <= min(open_s) < max(open_s) - 200
        assert max(open_s) <= earliest_s + 300
        assert max(open_s.count(seconds) for seconds in open_s) <= 3


def safety_rule_7_a_trip_obeys_the_other_rules():
    bench = Bench()
    bench.press()
    bench.switch.trip(60_000)
    assert bench.board.closed

"""What a sound board does wrong changes no state, alarm or total: wild samples, stalls, a bent ADC and the mains."""

from board.flaws import FLAWS
from board.waveform import Clamp, Dice

from bench import HOUR_S, Bench, settings
from tankflex_device.meter import Meter


def _power_w(window_mv):
    meter = Meter(settings(heater_w=6000))
    assert meter.read(0, window_mv) is None
    return meter.power_w


def _spoil_windows(bench, spoil):
    """`spoil` takes each window's number and its samples, and returns what the board gives."""
    sample, windows = bench.board.sample_ct_mv, [0]

    def spoilt():
        windows[0] += 1
        return spoil(windows[0], sample())

    bench.board.sample_ct_mv = spoilt


def up_to_20_wild_samples_of_any_value_leave_an_idle_heater_at_0_w():
    dice, clamp = Dice(2), Clamp(Dice(1), 50, 60.6, 0.4)
    for case in range(600):
        window_mv, start = clamp.window_mv(0), dice.below(180)
        value_mv = (0, 142, 3100, dice.below(3101), 1600 + dice.below(100))[case % 5]
        for at in range(1 + dice.below(20)):
            window_mv[start + at if case % 2 else dice.below(200)] = value_mv
        assert _power_w(window_mv) == 0, case


def a_run_of_failed_or_full_scale_reads_costs_under_1_percent_and_20_of_them_under_3():
    dice = Dice(2)
    for mains_hz in (50, 60):
        clamp = Clamp(Dice(1), mains_hz, 60.6)
        for current_a in (3, 13, 30):
            for length, most in ((1, 0.01), (2, 0.01), (5, 0.01), (20, 0.03)):
                for case in range(20):
                    window_mv, start = clamp.window_mv(current_a), dice.below(180)
                    sound_w = _power_w(window_mv)
                    window_mv[start : start + length] = [3100 * (case % 2)] * length
                    assert abs(_power_w(window_mv) / sound_w - 1) < most, (mains_hz, current_a, length)


def three_wild_samples_that_look_like_the_wave_cost_under_3_percent():
    dice, clamp = Dice(2), Clamp(Dice(1), 50, 60.6)
    for case in range(300):
        window_mv = clamp.window_mv(13)
        sound_w = _power_w(window_mv)
        for _ in range(3):
            window_mv[dice.below(200)] = 1200 + dice.below(900)
        assert abs(_power_w(window_mv) / sound_w - 1) < 0.03, case


def a_failed_read_in_every_window_raises_no_alarm_hides_no_cut_out_and_counts_no_energy():
    bench = Bench(max_held_h=4)
    _spoil_windows(bench, lambda _, window_mv: window_mv[:7] + [0, 0] + window_mv[9:])
    assert bench.lease(900)
    bench.run(890, 1000)
    assert (bench.board.closed, bench.switch.alarms(), bench.switch.meter.energy_wh) == (False, (), 0)
    bench.run(20, 1000)
    bench.cut_out()
    bench.board.load_w = 0
    bench.skim(5 * HOUR_S)
    assert bench.lease(60)


def a_long_burst_that_spoils_two_windows_running_is_passed_over():
    bench = Bench(load_w=3600)
    _spoil_windows(bench, lambda count, window_mv: [0] * 70 + window_mv[70:] if count % 9 in (1, 2) else window_mv)
    bench.run(100, 1000)
    assert {(report.alarms, report.power_w > 3500) for report in bench.reports} == {((), True)}
    assert 99 <= bench.switch.meter.energy_wh <= 100


def safety_rule_6_interference_that_lasts_closes_the_relay():
    bench = Bench()
    assert bench.lease(900)
    _spoil_windows(bench, lambda _, window_mv: [0] * 30 + window_mv[30:])
    bench.run(1)
    assert (bench.board.closed, bench.switch.alarms()) == (True, ("ct-lost",))


def safety_rule_6_stalls_cost_no_energy_until_10_s_without_a_reading_close_the_relay():
    bench, stalled = Bench(load_w=3600), [True]
    _spoil_windows(bench, lambda _, window_mv: None if stalled else window_mv)
    bench.run(9, 1000)
    stalled.clear()
    bench.run(91, 1000)
    assert 99 <= bench.switch.meter.energy_wh <= 100
    assert bench.lease(900)
    stalled.append(True)
    bench.run(9, 1000)
    assert not bench.board.closed
    bench.run(1, 1000)
    assert (bench.board.closed, bench.switch.alarms()) == (True, ("ct-lost",))


def two_hours_with_every_flaw_give_no_alarm_no_false_state_and_the_energy_within_2_percent():
    bench, powers_w = Bench(flaws=FLAWS), []
    meter = bench.switch.meter
    for second in range(2 * HOUR_S):
        bench.board.load_w = 4500 * (second % 1800 < 600)
        bench.run(1, 1000)
        assert bench.switch.alarms() == ()
        if second % 600 > 2:  # a stall may put a reading off
            assert meter.heating == bool(bench.board.load_w), second
            powers_w += [meter.power_w] if meter.heating and second % 10 == 0 else []
    assert abs(meter.energy_wh / 3000 - 1) < 0.02
    assert min(powers_w) < 0.92 * 4500 < 1.06 * 4500 < max(powers_w), "the mains did not wander"

"""Measurement, and safety rule 6."""

import math

from board.waveform import Clamp, Dice

from bench import DAY_S, HOUR_S, Bench, settings
from tankflex_device.meter import Meter, bias_and_rms_mv


def _sine_mv(bias_mv, peak_mv):
    return [round(bias_mv + peak_mv * math.sin(2 * math.pi * i / 40)) for i in range(200)]


def _clamp(noise_a=0.4, mains_hz=50):
    return Clamp(Dice(1), mains_hz, 60.6, noise_a)


def rms_is_the_peak_over_root_two_at_any_bias():
    for bias_mv in (1000, 1649.5, 2000):
        found_mv, rms_mv = bias_and_rms_mv(_sine_mv(bias_mv, 400))
        assert abs(found_mv - bias_mv) <= 0.5
        assert abs(rms_mv - 282.84) < 0.2


def power_is_within_2_percent_on_either_mains_at_any_phase():
    for mains_hz in (49.5, 50, 60, 60.5):
        clamp, meter = _clamp(mains_hz=mains_hz), Meter(settings(heater_w=6000))
        for load_w in (1200, 2000, 4500, 6000):
            for _ in range(20):
                assert meter.read(0, clamp.window_mv(load_w / 230)) is None
                assert abs(meter.power_w / load_w - 1) < 0.02, (mains_hz, load_w, meter.power_w)


def noise_reads_off_and_0_w_and_8_7_amps_read_on():
    clamp, meter = _clamp(noise_a=0.4), Meter(settings())
    for second in range(200):
        meter.read(1000 * second, clamp.window_mv(0))
        assert (meter.heating, meter.power_w, meter.energy_wh) == (False, 0, 0)
    meter.read(200_000, clamp.window_mv(8.7))
    assert meter.heating
    assert abs(meter.power_w - 2001) < 30


def power_is_never_negative_whatever_the_idle_setting():
    clamp = _clamp(noise_a=0.1)
    for idle_a in (0, 0.4, 3.9):
        meter = Meter(settings(idle_a=idle_a))
        for tenths in list(range(0, 200, 3)) + list(range(200, -1, -3)):
            meter.read(0, clamp.window_mv(tenths / 10))
            assert meter.power_w >= 0


def a_current_between_the_thresholds_keeps_the_last_state():
    clamp, meter = _clamp(noise_a=0.1), Meter(settings())
    states = []
    for current_a in (1.25, 1.7, 1.25, 0.8, 1.25):
        meter.read(0, clamp.window_mv(current_a))
        states.append(meter.heating)
    assert states == [False, True, True, False, False]


def an_hour_at_2_kw_adds_exactly_2_kwh_to_20_000():
    window_mv = _sine_mv(1650, 200)
    meter = Meter(settings(idle_a=0, ct_a_per_v=2000 / 230 / bias_and_rms_mv(window_mv)[1] * 1000))
    meter.energy_wh = 20_000_000
    for second in range(1, 3601):
        meter.read(1000 * second, window_mv)
    assert type(meter.energy_wh) is int
    assert meter.energy_wh == 20_002_000


def energy_counts_only_the_time_that_the_relay_was_closed():
    bench = Bench(load_w=3600)
    bench.run(300.5)
    assert bench.lease(600)
    bench.run(899.5)
    assert abs(bench.switch.meter.energy_wh - 600) <= 2


def _closes_with_alarm(alarm, sample):
    bench = Bench()
    assert bench.lease(900)
    working, bench.board.sample_ct_mv = bench.board.sample_ct_mv, sample
    bench.run(1)
    assert bench.board.closed
    bench.run(200, 1000)
    assert bench.refused_for() == "fault"
    assert (bench.reports[-1].alarms, bench.reports[-1].power_w) == ((alarm,), None)
    heating = bench.switch.meter.heating
    bench.board.sample_ct_mv = working
    bench.run(29, 1000)
    assert bench.refused_for() == "fault"
    bench.run(1, 1000)
    assert bench.lease(60)
    return heating


def safety_rule_6_an_input_at_full_scale_closes_the_relay():
    _closes_with_alarm("ct-lost", lambda: [3100] * 200)


def safety_rule_6_a_lost_bias_closes_the_relay():
    _closes_with_alarm("ct-lost", lambda: _sine_mv(140, 5))


def safety_rule_6_a_frozen_adc_closes_the_relay():
    _closes_with_alarm("ct-lost", lambda: [1650] * 200)


def safety_rule_6_an_adc_error_closes_the_relay():
    def fail():
        raise OSError(116)

    _closes_with_alarm("ct-lost", fail)


def safety_rule_6_a_clipped_wave_reads_on_and_closes_the_relay():
    assert _closes_with_alarm("ct-range", lambda: _sine_mv(1650, 1200))


def safety_rule_6_far_more_current_than_the_nameplate_closes_the_relay():
    _closes_with_alarm("over-current", lambda: _sine_mv(1650, 750))


def safety_rule_6_three_days_without_current_raise_an_alarm_that_heating_clears():
    bench = Bench()
    bench.board.fault = "clamp-off"
    bench.run(3 * DAY_S - 60, 60_000)
    assert bench.reports[-1].alarms == ()
    bench.run(60, 60_000)
    assert bench.reports[-1].alarms == ("no-current",)
    assert bench.refused_for() == "fault"
    bench.board.fault = None
    bench.run(1)
    assert bench.lease(60)


def safety_rule_6_current_through_an_open_relay_raises_an_alarm_that_zeros_do_not_clear():
    bench = Bench()
    bench.board.fault = "welded"
    assert bench.lease(900)
    for load_w in (2000, 0, 2000, 0):
        bench.board.load_w = load_w
        bench.run(6)
    assert bench.board.closed
    bench.skim(23 * HOUR_S)
    assert bench.refused_for() == "fault"
    assert bench.reports[-1].alarms == ("relay-stuck",)

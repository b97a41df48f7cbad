"""Safety rules 3 and 4, and the flash that carries them over a reboot."""

import os

from board.waveform import Dice

from bench import DAY_S, HOUR_S, Bench, error_of


def _use_openings(bench, count):
    for _ in range(count):
        bench.skim(130)
        assert bench.lease(10)
        bench.run(10, 1000)
        bench.cut_out()
    bench.skim(130)


def _write(name, data):
    with open(name, "wb") as file:
        file.write(data)


def safety_rule_3_the_14th_opening_waits_until_the_first_is_a_day_old():
    bench = Bench()
    _use_openings(bench, 13)
    assert bench.refused_for() == "cap"
    bench.skim(DAY_S + 130 - bench.now_ms() // 1000)
    assert bench.refused_for() == "cap"
    bench.skim(10)
    assert bench.lease(10)


def safety_rule_3_the_last_opening_can_be_renewed_and_closed():
    bench = Bench()
    _use_openings(bench, 12)
    assert bench.lease(60)
    bench.skim(30)
    assert bench.lease(60)
    assert not bench.lease(0)


def safety_rule_3_the_relay_stays_closed_for_120_s():
    bench = Bench()
    assert bench.lease(60)
    bench.lease(0)
    bench.run(119)
    assert bench.refused_for() == "cap"
    bench.run(1)
    assert bench.reports[-1].available
    assert bench.lease(60)


def safety_rule_3_no_day_holds_over_27_operations_under_random_commands_and_reboots():
    dice, bench = Dice(3), Bench()
    moves_s, now_s = [], 0
    while now_s < 3 * DAY_S:
        was_closed, act = bench.board.closed, dice.below(200)
        if act == 0:
            bench = Bench()
        elif act < 40:
            bench.lease(dice.below(2) * (30 + dice.below(2000)))
        else:
            bench.board.load_w = 0 if now_s // HOUR_S % 2 else 4500
            bench.run(30, 30_000)
            now_s += 30
        if bench.board.closed != was_closed:
            moves_s.append(now_s)
    assert len(moves_s) > 40
    assert all(moves_s[i + 27] - moves_s[i] > DAY_S for i in range(len(moves_s) - 27))
    assert all(moves_s[i + 1] - moves_s[i] >= 120 for i in range(1, len(moves_s) - 1, 2))


def safety_rule_3_survives_a_reboot():
    _use_openings(Bench(), 13)
    bench = Bench()
    bench.skim(20 * HOUR_S)
    assert bench.refused_for() == "cap"
    bench.skim(4 * HOUR_S)
    assert bench.lease(60)


def safety_rule_3_a_boot_loop_never_moves_the_relay_or_wears_the_flash():
    assert Bench().lease(900)
    for _ in range(10):
        bench = Bench()
        bench.run(3)
        assert bench.refused_for() == "cap"
        assert bench.board.flash_writes == 0


def safety_rule_4_an_endless_shed_ends_after_24_hours_until_a_cut_out():
    bench = Bench()
    bench.shed(DAY_S + HOUR_S)
    assert bench.board.closed_ms == HOUR_S * 1000
    assert bench.refused_for() == "cap"
    assert bench.reports[-1].alarms == ("cut-out-overdue",)
    bench.cut_out()
    assert bench.lease(60)


def safety_rule_4_only_heating_that_stops_with_the_relay_closed_is_a_cut_out():
    bench = Bench(max_held_h=4)
    bench.run(60, 1000)
    assert bench.lease(60)  # the relay stops the current
    bench.board.load_w = 0
    bench.skim(4 * HOUR_S)  # no heating at all
    for load_w, seconds in ((4500, 2), (0, 60), (4500, 60), (0, 20), (4500, 60)):  # a spike, and a dip in the supply
        bench.board.load_w = load_w
        bench.run(seconds, 1000)
    bench.board.fault, bench.board.load_w = "ct-lost", 0  # a stop that was not seen
    bench.run(5, 1000)
    bench.board.fault = None
    bench.run(120, 1000)
    assert bench.refused_for() == "cap"


def safety_rule_4_a_contactor_that_is_slow_to_drop_out_is_no_cut_out():
    bench = Bench(max_held_h=4)
    assert bench.lease(900)
    bench.board.fault = "welded"
    bench.run(7, 1000)
    bench.board.fault = None
    bench.run(53, 1000)
    bench.shed(4 * HOUR_S)
    assert bench.refused_for() == "cap"


def safety_rule_4_survives_reboots_and_errs_towards_heating():
    for _ in range(3):
        bench = Bench()
        bench.skim(120)
        bench.shed(7 * HOUR_S)
        assert not bench.board.closed
    bench = Bench()
    bench.skim(120)
    bench.shed(3 * HOUR_S)
    assert bench.refused_for() == "cap"
    bench = Bench()
    bench.skim(120)
    assert bench.refused_for() == "cap"
    bench.cut_out()
    bench = Bench()
    bench.skim(120)
    assert bench.lease(60)


def the_busiest_day_makes_at_most_38_writes_and_a_quiet_one_none():
    bench = Bench()
    bench.skim(DAY_S)
    assert bench.board.flash_writes == 0
    _use_openings(bench, 13)
    bench.skim(2 * DAY_S - bench.now_ms() // 1000)
    assert 26 < bench.board.flash_writes <= 38


def a_power_cut_at_any_byte_of_a_save_leaves_the_old_state_and_a_closed_relay():
    for earlier in range(3):
        kept = 0
        whole = False
        while not whole:
            for name in os.listdir():
                os.remove(name)
            bench = Bench(max_operations=7)
            _use_openings(bench, earlier)
            lengths = []

            def cut(name, data, kept=kept, lengths=lengths):
                lengths.append(len(data))
                _write(name, data[:kept])
                raise SystemExit

            bench.board.write_file = cut
            error_of(SystemExit, bench.lease, 60)
            assert bench.board.closed
            whole = kept == lengths[0]
            bench = Bench(max_operations=7)
            _use_openings(bench, 3 - earlier - whole)
            assert bench.refused_for() == "cap"
            kept = min(kept + (1 if earlier == 2 else 16), lengths[0])  # only the third save overwrites one


def an_opening_that_cannot_be_saved_does_not_happen():
    bench = Bench()
    bench.board.fault = "flash-full"
    assert bench.refused_for() == "fault"
    assert bench.reports[-1].alarms == ("storage",)
    bench.board.fault = None
    bench.skim(600)
    _use_openings(bench, 13)  # and it is not counted


def a_flash_that_silently_drops_writes_is_a_fault():
    bench = Bench()
    bench.board.write_file = lambda name, data: None
    assert bench.refused_for() == "fault"


def a_ruined_ledger_counts_as_the_worst_past():
    _write("ledger.0", b"\xff" * 60)
    _write("ledger.1", b"")
    bench = Bench()
    assert bench.refused_for() == "fault"
    assert bench.reports[-1].alarms == ("storage", "cut-out-overdue")
    bench.cut_out()
    bench.skim(23 * HOUR_S)
    assert bench.refused_for() == "cap"
    bench.skim(HOUR_S)
    assert bench.lease(60)


def a_version_1_ledger_opens_whole():
    _write("ledger.1", b'751e4598 7 {"version": 1, "opening_ages_s": [80000, 50], "held_s": 70000}')
    bench = Bench(max_operations=5)
    bench.skim(6400)
    assert bench.refused_for() == "cap"
    bench.skim(10)
    assert bench.lease(60)
    bench.skim(DAY_S - 70000 - 2 * HOUR_S - 6420)
    assert bench.reports[-1].alarms == ()
    bench.skim(10)
    assert bench.reports[-1].alarms == ("cut-out-overdue",)


def a_ledger_from_newer_firmware_is_not_guessed_at():
    _write("ledger.0", b'41cc7bda 0 {"version": 2, "opening_ages_s": []}')
    assert Bench().refused_for() == "fault"

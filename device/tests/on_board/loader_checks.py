"""Which slot starts, and safe mode."""

from board.virtual import ResetError

from bench import HOUR_S, Bench, boot, error_of


def _with_trial():
    slots = boot()
    slots.trial, slots.serials = "b", {"a": 1, "b": 2}
    slots.save()
    return boot()


def resets_3_s_apart_never_energise_the_coil_again_and_are_counted():
    assert Bench(slots=boot()).lease(900)
    for _ in range(10):
        bench = Bench(slots=boot())
        bench.run(3)
        assert (bench.refused_for(), bench.board.operations) == ("cap", 0)
    bench.link.on_ready()
    assert (bench.info.boots, bench.info.reset_cause) == (11, "power-on")


def a_trial_that_is_reset_before_it_has_proved_itself_is_dropped():
    assert _with_trial().running == "b"
    assert [boot().running for _ in range(2)] == ["a", "a"]


def a_trial_is_kept_after_an_unbroken_minute_online_and_survives_3_resets():
    bench = Bench(slots=_with_trial())
    for bench.link.ready, seconds in ((True, 50), (False, 1), (True, 59)):
        bench.run(seconds, 1000)
    assert bench.ask("status")["on_trial"]
    bench.run(1, 1000)
    assert [boot().running for _ in range(3)] == ["b"] * 3


def without_a_second_slot_an_update_is_refused():
    assert "no second slot" in Bench().ask("update-offer")["error"]


def three_crashes_lead_to_a_safe_mode_that_heats_and_tries_again_after_6_hours():
    assert [boot(crashed=True).safe for _ in range(2)] == [False, False]
    bench = Bench(slots=boot(crashed=True))
    assert bench.refused_for() == "fault"
    assert (bench.reports[-1].alarms, bench.reports[-1].power_w) == (("safe-mode",), None)
    assert "safe mode" in bench.ask("self-test")["error"]
    bench.skim(6 * HOUR_S - 10)
    error_of(ResetError, bench.skim, 300)
    assert not boot(crashed=True).safe


def a_power_cycle_or_a_healthy_hour_forgives_crashes():
    for forgive in (boot, lambda: Bench(slots=boot(crashed=True)).skim(HOUR_S + 10)):
        boot()
        boot(crashed=True)
        forgive()
        assert [boot(crashed=True).crashes for _ in range(2)] == [1, 2]


def if_safe_mode_crashes_too_the_version_before_takes_turns_with_it():
    _with_trial().confirm()
    assert "".join(boot(crashed=True).running for _ in range(8)) == "bbbbbaba"


def a_ruined_slots_file_starts_whichever_slot_works():
    for text in ("", "[]", '{"active": '):
        with open("slots.json", "w") as file:
            file.write(text)
        assert "".join(boot(crashed=True).running for _ in range(6)) == "aaaaab"

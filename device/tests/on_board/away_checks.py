"""The household's "away", which alone stretches rule 4, and the lifetime count of operations."""

from board.virtual import ResetError

from bench import DAY_S, HOUR_S, Bench, error_of, write_settings


def _away(bench, seconds):
    return bench.ask("away", until_ms=seconds and bench.now_ms() + 1000 * seconds)["error"]


def _hold(bench, hours):
    """Whether the relay stayed open. The heater runs first, so that the clamp is not taken for lost."""
    bench.run(130, 10_000)
    bench.board.closed_ms = 0
    for _ in range(hours * 6):
        bench.lease(900)
        bench.run(600, 120_000)
    return not bench.board.closed_ms


def safety_rule_4_away_stretches_a_hold_and_ends_with_a_full_heating():
    bench = Bench()
    assert _away(bench, 2 * DAY_S) is None
    assert _hold(bench, 47)
    assert 0 < bench.reports[-1].away_s <= HOUR_S
    assert not _hold(bench, 2)
    assert bench.reports[-1].alarms == ("cut-out-overdue",)
    assert "cut-out first" in _away(bench, DAY_S)
    bench.cut_out()
    assert _hold(bench, 23)
    assert not _hold(bench, 2)


def safety_rule_4_a_long_away_is_not_taken_for_a_lost_clamp():
    bench = Bench()
    _away(bench, 5 * DAY_S)
    assert _hold(bench, 4 * 24)


def safety_rule_4_coming_back_early_or_pressing_boost_starts_the_full_heating():
    for come_back in (lambda bench: _away(bench, 0), Bench.press):
        bench = Bench()
        bench.cut_out()
        _away(bench, DAY_S)
        assert _hold(bench, 1)
        come_back(bench)
        assert bench.board.closed
        bench.skim(3 * HOUR_S)
        assert (bench.refused_for(), bench.reports[-1].away_s) == ("cap", 0)


def safety_rule_4_renewing_away_never_holds_a_tank_over_30_days():
    bench = Bench()
    for _ in range(3):
        assert _away(bench, 365 * DAY_S) is None
        assert bench.switch.report("b", bench.now_ms()).away_s == 30 * DAY_S
        assert bench.lease(60)
        bench.run(10 * DAY_S, DAY_S * 1000)
    assert bench.refused_for() == "cap"


def safety_rule_4_away_and_its_full_heating_survive_a_reboot():
    bench = Bench()
    _away(bench, 2 * DAY_S)
    assert _hold(bench, 30)
    bench = Bench()
    assert _hold(bench, 14)
    assert not _hold(bench, 4)
    bench = Bench()
    bench.skim(130)
    assert bench.refused_for() == "cap"


def safety_rule_3_a_reboot_that_ends_an_opening_of_days_is_followed_by_the_minimum_closed_time():
    bench = Bench()
    _away(bench, 5 * DAY_S)
    assert _hold(bench, 27)
    bench = Bench()
    assert bench.refused_for() == "cap"
    bench.skim(120)
    assert bench.lease(60)


def safety_rule_5_a_boost_outlasts_a_restart_that_the_hub_asked_for():
    write_settings()
    bench = Bench()
    bench.press()
    bench.skim(HOUR_S)
    bench.ask("settings", changes={"mains_v": 240})
    error_of(ResetError, bench.run, 2)
    bench = Bench()
    bench.skim(HOUR_S - 20)
    assert bench.refused_for() == "boost"
    bench.skim(20)
    assert bench.lease(60)


def operations_are_counted_for_life():
    for boots in range(3):
        bench = Bench()
        bench.skim(130)
        assert bench.lease(10)
        assert bench.reports[-1].operations == 2 * boots + 1
    bench.lease(0)
    assert bench.reports[-1].operations == 6

"""Which threshold is in force, and how a trip ends."""

from board.virtual import ResetError

from bench import error_of, settings, write_settings
from grid import ZERO_CROSS, Grid
from tankflex_device import settings as stored


def droop_is_off_unless_it_is_switched_on():
    grid = Grid(droop=0)
    grid.set_hz(49)
    grid.lend(49_800)
    assert grid.opened_s(2) is None
    assert (grid.state(), grid.link.dropped, settings().droop) == (None, 1, 0)


def a_threshold_is_a_lease_that_is_never_stored():
    grid = Grid(load_w=0)
    grid.lend(49_800, for_s=86_400)
    assert (grid.reports[-1].droop.under_mhz, grid.reports[-1].droop.ack) == (49_800, (1, 1))
    grid.skim(890)
    assert grid.state().under_mhz == 49_800
    grid.skim(10)
    grid.board.load_w = 3000
    grid.set_hz(49.5)
    assert grid.opened_s(3) is None
    assert (grid.state().under_mhz, grid.board.flash_writes) == (None, 0)


def a_retained_stale_or_unsuitable_threshold_is_dropped():
    grid = Grid()
    grid.lend(49_000, n=5)
    grid.lend(49_900, n=6, retained=True)
    grid.lend(49_900, n=5)
    grid.lend(49_900, n=6, boot="other")
    grid.lend(59_900, n=6)
    grid.deliver(b"{", "droop")
    assert (grid.state().under_mhz, grid.link.dropped) == (49_000, 5)


def a_blind_trip_returns_at_a_random_time_rests_and_trips_again_without_a_network():
    returns_s = set()
    for seed in range(4):
        grid = Grid(seed, min_closed_s=60)
        grid.lend(49_800, hold_s=60)
        grid.link.ready = False
        grid.set_hz(49.5)
        opened_s = grid.opened_s(1)
        assert (grid.switch.why(), grid.state().frequency_mhz, grid.state().trips) == ("trip", None, 1)
        grid.watch(400, lambda: grid.board.closed)  # noqa: B023
        returns_s.add(round(grid.now_s() - opened_s))
    assert len(returns_s) == 4
    assert 60 <= min(returns_s) < max(returns_s) <= 360
    closed_s = grid.now_s()
    grid.skim(50)
    assert 60 <= grid.opened_s(20) - closed_s < 61


def a_trip_yields_to_boost_and_spares_an_idle_heater():
    for fields, load_w in (({}, 3000), (ZERO_CROSS, 0)):
        grid = Grid(load_w=load_w, **fields)
        grid.lend(49_800)
        if load_w:
            grid.press()
        grid.set_hz(49.5)
        assert grid.opened_s(2) is None


def with_a_zero_cross_input_a_trip_waits_for_the_grid_but_no_longer_than_a_lease():
    grid = Grid(max_lease_s=60, **ZERO_CROSS)
    grid.lend(49_800, hold_s=0)
    grid.set_hz(49.5)
    opened_s = grid.opened_s(1)
    grid.watch(100, lambda: grid.board.closed)
    assert 30 <= grid.now_s() - opened_s <= 60
    assert grid.state().trips == 1


def over_frequency_closes_a_held_relay_where_it_can_be_seen():
    for fields, closes in ((ZERO_CROSS, True), ({}, False)):
        grid = Grid(**fields)
        grid.lend(None, 50_200)
        assert grid.lease(600)
        grid.set_hz(50.17)
        grid.watch(2)
        assert not grid.board.closed
        grid.set_hz(50.25)
        grid.watch(0.5)
        assert (grid.board.closed, grid.state().over_mhz) == (closes, 50_200 if closes else None)


def no_lease_is_taken_during_over_frequency():
    grid = Grid(**ZERO_CROSS)
    grid.lend(None, 50_200)
    grid.set_hz(50.3)
    grid.watch(1)
    assert grid.refused_for() == "cap"
    grid.set_hz(50)
    grid.watch(3)
    assert grid.lease(60)


def the_fallback_serves_when_no_threshold_is_lent_and_opting_out_erases_it():
    write_settings(droop=1, fallback_mhz=49_000)
    grid = Grid(fallback_mhz=stored.load().fallback_mhz)
    grid.lend(48_000, for_s=2)
    grid.set_hz(48.9)
    assert 2 < grid.opened_s(3) < 2.2
    grid.board.fault = "flash-full"
    grid.lend(for_s=0, opt_out=True)
    assert (grid.board.closed, grid.state().under_mhz, grid.state().fallback_mhz) == (True, None, 49_000)
    grid.board.fault = None
    grid.lend(for_s=0, opt_out=True)
    assert (grid.state().fallback_mhz, stored.load().fallback_mhz, stored.load().droop) == (None, 0, 1)


def switching_droop_off_erases_the_fallback():
    write_settings(droop=1, fallback_mhz=49_000)
    grid = Grid(load_w=0)
    assert grid.ask("settings", changes={"droop": 0})["error"] is None
    error_of(ResetError, grid.run, 2)
    assert (stored.load().droop, stored.load().fallback_mhz) == (0, 0)
    for fields in ({"fallback_mhz": 49_000}, {"droop": 1, "fallback_mhz": 49_900}, {"droop": 1, "fallback_mhz": 49}):
        assert "fallback_mhz" in error_of(stored.SettingsError, settings, **fields)

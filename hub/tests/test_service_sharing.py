"""Orders that span workers, with the hubs' own messages handed from one to another."""

import json

import numpy as np
import pytest
from live_hub import PATIENT, Device, HandClock

from tankflex.service.config.records import HeaterRecord, moment
from tankflex.service.config.settings import Settings
from tankflex.service.jobs.alarm_monitor import AlarmMonitor
from tankflex.service.live.hub import Hub
from tankflex.service.live.peers import Levels, Offers, Peers
from tankflex.service.live.schedule import ProgramSet
from tankflex.service.programs.events import Event
from tankflex.service.programs.peak_limit import PeakLimit
from tankflex.service.programs.regulation import Regulation
from tankflex.service.programs.site_limit import SiteLimit
from tankflex.service.views import fleet_views
from tankflex_sim.cluster import comparison
from tankflex_sim.trial import MONDAY_S

SETTINGS = Settings(version=1, fleet="f")
EVEN, ODD = range(0, 64, 2), range(1, 64, 2)
ELEMENT_W = 4500


class Crew:
    """Workers on like heaters that always call for heat. No learned state is handed over, as after an early crash."""

    def __init__(self, count, *shares, **nameplate):
        self.clock, self.hubs, self._program_set, self._epoch = HandClock(), [], ProgramSet(), 0
        self.records = [HeaterRecord(f"h{row}", row, part=row % 64, **PATIENT | nameplate) for row in range(count)]
        self.devices = {record.id: Device() for record in self.records}
        for parts in shares:
            self.give(self.hire(), parts)
        self.live(3, step_s=1)

    def hire(self):
        self.hubs.append(Hub(SETTINGS, None, self.clock, np.random.default_rng(0)))
        return self.hubs[-1]

    def give(self, hub, parts, learned=()):
        self._epoch += 1
        hub.acquire_partitions(dict.fromkeys(parts, self._epoch))
        hub.enrol([record for record in self.records if record.part in parts], learned)
        hub.set_programs(self._program_set)

    def order(self, kind=None, power_w=None, group=None, **programs):
        times = {"start": moment(self.clock.unix_s()), "end": moment(self.clock.unix_s() + 3600)}
        events = [Event(id="e", kind=kind, power_w=power_w, group=group, **times)] if kind else []
        self._program_set = ProgramSet(programs, events)
        for hub in self.hubs:
            hub.set_programs(self._program_set)

    @property
    def held(self):
        return {key for key, device in self.devices.items() if device.is_held(int(1000 * self.clock.now_s))}

    @property
    def power_w(self):
        return ELEMENT_W * (len(self.devices) - len(self.held))

    def step(self, hub, hearing=True):
        for record in hub.state.heaters.record if hearing else ():
            report = self.devices[record.id].report(int(1000 * self.clock.now_s)).encode()
            hub.handle_message(f"tankflex/v1/f/{record.part:02d}/{record.id}/report", report, False)
        for topic, payload in hub.step():
            if topic.endswith("/command"):
                self.devices[topic.split("/")[4]].take("command", json.loads(payload))
            for other in self.hubs if "/hubs/" in topic else ():
                other.handle_message(topic, payload, False)
        assert hub.counts.controller_errors == 0
        return self.held

    def live(self, steps, step_s=10, signal=None):
        """The fleet's power after each step."""
        powers_w = []
        for _ in range(steps):
            for key in self.devices.keys() - self.held:
                self.devices[key].energy_wh += ELEMENT_W * step_s / 3600
            self.clock.now_s += step_s
            for hub in self.hubs:
                if signal is not None:
                    hub.handle_message("tankflex/v1/f/in/r/reading", repr(signal).encode(), False)
                self.step(hub)
            powers_w.append(self.power_w)
        return powers_w

    def crash_and_rejoin(self, **more):
        """The second worker's parts go to the first, and then to a new one. The power after each step."""
        del self.hubs[1]
        self.give(self.hubs[0], ODD)
        powers_w = self.live(3, step_s=2, **more)
        self.hubs[0].release_partitions(ODD)
        self.give(self.hire(), ODD)
        return powers_w + self.live(4, step_s=2, **more)


def test_relays_stay_as_they_are_while_half_of_the_fleet_moves_to_a_new_worker():
    crew = Crew(64, range(64))
    crew.order("target", 40 * ELEMENT_W)
    crew.live(3, step_s=1)
    first, held = crew.hubs[0], crew.held
    assert len(held) == pytest.approx(24, abs=1)
    first.release_partitions(ODD)
    assert [crew.step(first), crew.step(first)] == [held, held]
    crew.give(second := crew.hire(), ODD)
    assert [crew.step(second, hearing=False), crew.step(first), crew.step(second)] == [held] * 3
    crew.step(first)
    assert first.state.is_settled()


def test_a_worker_that_gains_parts_does_not_keep_to_the_watts_of_its_former_share():
    crew = Crew(192, range(0, 64, 4), ODD, range(2, 64, 4))
    crew.order("target", 150 * ELEMENT_W)
    crew.live(3, step_s=1)
    del crew.hubs[2]
    crew.give(crew.hubs[1], range(2, 64, 4))
    for _ in range(3):  # before the leader's next step
        assert len(crew.step(crew.hubs[1])) == pytest.approx(42, abs=4)


def test_heaters_that_a_crashed_hub_held_since_its_last_save_are_not_let_go_together():
    crew = Crew(64, range(64))
    crew.order(p=PeakLimit(kind="peak-limit", limit_w=20 * ELEMENT_W))
    crew.live(2)
    held, crew.hubs = crew.held, []
    crew.give(crew.hire(), range(64))
    crew.live(3)
    assert len(held) > 40
    assert held <= crew.held
    crew.order()
    assert np.diff(crew.live(170, step_s=60)).max() < 20 * ELEMENT_W
    assert crew.held == set()


@pytest.mark.parametrize("kind", ["shed", "target"])
def test_like_heaters_that_tie_in_urgency_share_a_cut_pro_rata(kind):
    crew = Crew(256, range(16), range(16, 64))
    crew.order(kind, 192 * ELEMENT_W)
    assert crew.live(3) == pytest.approx([192 * ELEMENT_W] * 3, rel=0.02)
    assert [len(crew.held & hub.state.rows.keys()) for hub in crew.hubs] == pytest.approx([16, 48], abs=2)


def test_workers_do_not_pass_a_hold_back_and_forth():
    crew = Crew(128, EVEN, ODD, volume_l=200, low_c=50, high_c=55)
    crew.order("target", 100 * ELEMENT_W)
    crew.live(1, step_s=2)
    held = crew.held
    crew.live(6, step_s=2)
    assert (len(held), crew.held) == (28, held)


def test_a_heater_that_joins_under_a_shared_target_upsets_nobody():
    crew = Crew(128, EVEN, ODD)
    crew.order("target", 100 * ELEMENT_W)
    before_w = crew.live(3)[-1]
    for part, hub in enumerate(crew.hubs):
        hub.enrol([HeaterRecord(f"new{part}", 1000 + part, part=part, **PATIENT)])
        crew.devices[f"new{part}"] = Device()
    assert crew.live(3) == pytest.approx([before_w] * 3, abs=3 * ELEMENT_W)


@pytest.mark.parametrize("group", [None, "main"])
def test_workers_give_a_reserve_together_and_keep_it_through_a_crash(group):
    crew = Crew(128, EVEN, ODD)
    crew.order("reserve", 40 * ELEMENT_W, group)
    powers_w = crew.live(2, step_s=2) + crew.crash_and_rejoin()
    assert powers_w == pytest.approx([88 * ELEMENT_W] * len(powers_w), abs=2 * ELEMENT_W)


def test_workers_regulate_together_and_keep_their_band_through_a_crash():
    band_w = 8 * ELEMENT_W
    crew = Crew(256, EVEN, ODD, residents=4)
    crew.order(r=Regulation(kind="regulation", band_w=band_w, baseline="uncontrolled"))
    low_w = crew.live(16, step_s=30, signal=1)[-1]
    assert sum(bid.band_w for hub in crew.hubs for bid in hub.state.bids()) == pytest.approx(band_w)
    assert crew.live(1, signal=-1)[0] - low_w == pytest.approx(2 * band_w, rel=0.25)
    high_w = crew.power_w
    assert crew.crash_and_rejoin(signal=-1) == pytest.approx([high_w] * 7, abs=band_w / 2)
    assert sum(bid.band_w for hub in crew.hubs for bid in hub.state.bids()) == pytest.approx(band_w)

    crew.order()
    crew.hubs[0].set_programs(ProgramSet({"r": Regulation(kind="regulation")}))
    scored = [
        bid._replace(start_s=0, accuracy=score, delay=score, precision=score)
        for hub, score in zip(crew.hubs, (0.8, 1), strict=True)
        for bid in hub.state.bids()
    ]
    hour = fleet_views.hour_views(crew.hubs[0].state, "r", scored)[0]
    assert (hour.band_w, hour.score) == pytest.approx((band_w, 0.9))


def test_one_worker_raises_the_alarms_about_a_program_and_its_limit():
    crew = Crew(64, EVEN, ODD)
    crew.order(site=SiteLimit(kind="site-limit", limit_w=9000), gone=PeakLimit(kind="peak-limit", limit_w=0, group="x"))
    monitors = list(map(AlarmMonitor, crew.hubs))
    for device in crew.devices.values():
        device.more = {"available": False}
    for _ in range(20):
        crew.live(1, step_s=60)
        for monitor in monitors:
            monitor.check(linked=True)
    raised = [key for hub in crew.hubs for key in hub.alarms.active if not key[0].startswith("heater:")]
    assert sorted(raised) == [
        ("fleet", "limit-missed"),
        ("program:gone", "not-working"),
        ("program:site", "not-working"),
    ]


def test_late_and_repeated_messages_change_nothing_and_no_part_counts_twice():
    clock = HandClock()
    old, new, listener = (Peers("f", 10, clock, {part: 1}) for part in (1, 2, 3))

    def hear(message):
        return listener.handle_message(message[0].rpartition("/")[2], message[1])

    levels = [old.pack(Levels(epoch=epoch, clearings={}, shortfalls_w={})) for epoch in (5, 5, 4)]
    assert [hear(levels[number]) for number in (1, 0, 1, 2)] == [True, False, False, False]
    hear(old.pack(Offers(parts=[1], nameplates_w={"main": 100}, curves={})))
    hear(new.pack(Offers(parts=[1, 2], nameplates_w={"main": 300}, curves={})))
    assert listener.nameplates_w(None) == [300]
    with pytest.raises(ValueError, match="no worker"):
        listener.handle_message("offers", b"junk")


def test_three_workers_keep_a_limit_as_one_hub_does_and_no_colder():
    limit = ProgramSet({"peak": PeakLimit(kind="peak-limit", limit_w=900_000)})
    one, many = (comparison.run(workers, 1000, 5, limit, range(120, 300), 360) for workers in (1, 3))
    assert one.peak_w == pytest.approx(900_000, rel=0.02)
    assert many.peak_w == pytest.approx(one.peak_w, rel=0.02)
    assert many.cold_l < 1.02 * one.cold_l


@pytest.mark.parametrize("group", [None, "main"])
def test_workers_follow_a_target_together(group):
    times = {"start": moment(MONDAY_S), "end": moment(MONDAY_S + 86_400)}
    target = ProgramSet(events=[Event(id="t", kind="target", power_w=700_000, group=group, **times)])
    power_w = comparison.run(2, 1000, 5, target, range(300, 450), 45).power_w
    assert np.abs(power_w / 700_000 - 1).mean() < 0.04


def following(*shares):
    crew = Crew(384, *shares)
    crew.order("target", 300 * ELEMENT_W)
    assert crew.live(30)[-1] == pytest.approx(300 * ELEMENT_W, abs=2 * ELEMENT_W)
    return crew


def assert_still_on_target(crew):
    """These thermostats never switch, so nothing is to be allowed for."""
    assert crew.live(40)[20:] == pytest.approx([300 * ELEMENT_W] * 20, abs=2 * ELEMENT_W)


def test_what_was_saved_for_a_third_of_the_fleet_does_not_put_the_whole_off_its_target():
    crew = following(range(42), range(42, 64))
    saved = [(name, group.learned()) for hub in crew.hubs for name, group in hub._groups.items()]
    crew.hubs = []
    crew.live(1, step_s=150)
    crew.give(crew.hire(), range(64), saved)
    assert_still_on_target(crew)


def test_parts_that_come_and_go_do_not_put_the_fleet_off_its_target():
    crew = following(EVEN, ODD)
    del crew.hubs[1]
    crew.give(crew.hubs[0], ODD)
    crew.live(1, step_s=60)
    assert_still_on_target(crew)
    crew.hubs[0].release_partitions(ODD)
    crew.give(crew.hire(), ODD)
    crew.live(1, step_s=60)
    assert_still_on_target(crew)


def test_a_worker_that_is_long_unheard_and_returns_does_not_put_the_fleet_off_its_target():
    crew = following(EVEN, ODD)
    lost = crew.hubs.pop()
    crew.live(14)
    crew.hubs.append(lost)
    assert_still_on_target(crew)

"""A bench's controller, through the real board layer and the stand-ins for the chip's modules."""

# ruff: noqa: E402
from board import chip

chip.install()

import ds18x20
import machine

from bench import settings
from tankflex_device.bench import LATCH_FILE, MAX_LINE_BYTES, frame, unframe
from tankflex_device.board.esp32 import Esp32Board
from tankflex_device.firmware import Firmware
from tankflex_protocol import messages, requests

ROMS = [bytes([0x28, index, 0, 0, 0, 0, 0, 9]) for index in (7, 2, 5)]
VALVE, FLOW, SUPPLY, CUT, METER = 18, 19, 21, 22, 23
LIMITS = {"max_c": 70, "dry_ms": 10_000, "cap_pulses": 10_000, "leak_pulses": 225}


class _Controller:
    """Its flash is the working directory, so a second one is the first after a reboot."""

    def __init__(self):
        ds18x20.temperatures_c.update({rom: 40 + rom[1] for rom in ROMS})
        pins = {"sensor_pin": 4, "valve_pin": VALVE, "flow_pin": FLOW, "supply_pin": SUPPLY}
        stored = settings(wifi_ssid="attic", sensors=[rom.hex() for rom in ROMS], cut_pin=CUT, meter_pin=METER, **pins)
        self.board, self.now_ms, self.n, self.typed, self.printed = Esp32Board(stored), 0, 0, b"", []
        self.board.ticks_ms = lambda: self.now_ms
        self.board.sample_ct_mv = lambda: [1650, 1651]
        self.board.log = self.printed.append
        probes = self.board.probes()
        probes.read_console = self._read_console
        self.board.probes = lambda: probes
        self.firmware = Firmware(self.board, stored)
        self.boot = self.firmware.link.boot
        self.run(2)

    def _read_console(self):
        typed, self.typed = self.typed, b""
        return typed

    def run(self, seconds, pulses_per_tick=0, **held):
        """With `held`, the host renews these outputs each second."""
        for tick in range(round(seconds * 20)):
            if held and tick % 20 == 0:
                self.hold(**held)
            self.now_ms += 50
            for _ in range(pulses_per_tick):
                machine.handlers[FLOW](None)
            self.firmware.tick()

    def line(self, do=None, boot=None, **fields):
        self.n += 1
        fields = dict({"do": do, "n": self.n}, **fields)
        return frame(requests.encode_request("r", requests.BENCH, boot or self.boot, fields)) + b"\n"

    def ask(self, do=None, **fields):
        self.typed = self.line(do, **fields)
        self.firmware.tick()
        return messages.decode(unframe(self.printed.pop().encode()))

    def hold(self, valve=False, **fields):
        usual = {"until_ms": self.now_ms + 25_000, "valve_ms": valve * (self.now_ms + 3000), "until_pulses": 10**9}
        return self.ask("hold", **dict(dict(usual, supply=True), **fields))

    def armed(self, **limits):
        assert self.ask("arm", **dict(LIMITS, **limits))["armed"]
        self.hold()
        assert _outputs() == (0, 1)
        return self

    def assert_latched(self, cause):
        """Both outputs are off, nothing but a reset brings them back, and a reboot is no reset."""
        assert _outputs() == (0, 0)
        for controller in (self, _Controller()):
            assert controller.ask("arm", **LIMITS)["error"]
            controller.ask("release")
            assert controller.hold(valve=True)["latch"] == cause
            assert _outputs() == (0, 0)
        assert controller.ask("reset")["latch"] is None
        _Controller().armed()


def _outputs():
    return machine.levels[VALVE], machine.levels[SUPPLY]


def nothing_is_on_at_boot_or_before_arming_and_sensors_keep_their_order():
    controller = _Controller()
    machine.handlers[METER](None)
    state = controller.hold(valve=True, cut=True)
    assert (_outputs(), machine.levels[CUT]) == ((0, 0), 0)
    assert (state["temperatures_c"], state["meter_pulses"], state["armed"]) == ([47, 42, 45], 1, False)


def if_the_host_dies_during_a_60_s_draw_the_valve_is_shut_by_61_s():
    for dies_s in (1, 30, 59, 60):
        controller = _Controller().armed()
        controller.run(dies_s, 3, valve=True, until_pulses=3600)
        assert machine.levels[VALVE] == (dies_s < 60)
        controller.run(min(3, 60 - dies_s), 3)
        assert _outputs() == (0, 1)
        controller.run(25)
        assert (_outputs(), controller.ask()["latch"]) == ((0, 0), "dead-host")
        controller.ask("reset")


def a_dead_host_latches_within_30_s_whatever_lease_it_asked_for():
    controller = _Controller().armed()
    controller.hold(until_ms=10**12, cut=True)
    controller.run(29.95)
    assert (_outputs(), machine.levels[CUT]) == ((0, 1), 1)
    controller.run(0.05)
    assert machine.levels[CUT] == 0
    controller.assert_latched("dead-host")


def a_renewal_that_comes_after_a_stall_is_too_late():
    controller = _Controller().armed()
    controller.now_ms += 26_000
    controller.hold()
    controller.assert_latched("dead-host")


def a_hot_sensor_latches_and_no_host_can_raise_the_limit_over_80():
    controller = _Controller().armed(max_c=200)
    ds18x20.temperatures_c[ROMS[1]] = 80
    controller.run(3, supply=True)
    assert _outputs() == (0, 1)
    ds18x20.temperatures_c[ROMS[1]] = 80.1
    controller.run(3, supply=True)
    controller.assert_latched("over-temperature")


def a_sensor_may_miss_some_readings_but_not_for_10_s():
    controller = _Controller().armed()
    del ds18x20.temperatures_c[ROMS[2]]
    controller.run(5, supply=True)
    ds18x20.temperatures_c[ROMS[2]] = 45
    controller.run(20, supply=True)
    assert _outputs() == (0, 1)
    ds18x20.temperatures_c[ROMS[2]] = 85  # what it reads after a dip in its supply
    controller.run(12, supply=True)
    controller.assert_latched("lost-sensor")


def flow_with_the_valve_shut_latches_but_not_while_it_closes():
    controller = _Controller().armed()
    controller.run(2, 3, valve=True)
    controller.run(4.9, 3, valve=False)
    controller.run(20, valve=False)
    controller.run(3, 3, valve=False)
    assert _outputs() == (0, 1)
    controller.run(1, 3, valve=False)
    controller.assert_latched("leak")


def stray_pulses_do_not_add_up_to_a_leak():
    controller = _Controller().armed()
    for _ in range(200):
        controller.now_ms += 20_000
        controller.run(0.05, 5, valve=False)
    assert _outputs() == (0, 1)


def no_flow_with_the_valve_open_latches_also_in_the_middle_of_a_draw():
    controller = _Controller().armed()
    controller.run(15, 3, valve=True)
    controller.run(9.9, valve=True)
    assert _outputs() == (1, 1)
    controller.run(0.2, valve=True)
    controller.assert_latched("no-flow")


def the_volume_cap_is_for_each_day():
    controller = _Controller().armed(cap_pulses=1000)
    controller.run(15, 3, valve=True)
    controller.hold()
    for _ in range(3600):
        controller.now_ms += 24_000
        controller.hold()
    controller.run(16, 3, valve=True)
    assert _outputs() == (1, 1)
    controller.run(1, 3, valve=True)
    controller.assert_latched("volume-cap")


def anybody_may_trip_the_bench_and_the_first_cause_stays():
    controller = _Controller().armed()
    controller.hold(valve=True)
    controller.ask("trip", boot="stranger", n=0, cause="interrupted")
    controller.ask("trip", cause="error")
    controller.assert_latched("interrupted")


def a_restart_during_a_run_latches_and_an_orderly_end_does_not():
    _Controller().armed().ask("release")
    assert _outputs() == (0, 0)
    _Controller().armed()
    _Controller().assert_latched("restart")
    with open(LATCH_FILE, "w") as file:
        file.write('{"lat')
    _Controller().assert_latched("restart")


def a_repeated_stale_or_damaged_line_moves_nothing():
    controller = _Controller().armed()
    fields = {"until_ms": 20_000, "valve_ms": 20_000, "until_pulses": 10**9, "supply": True}
    old = controller.line("hold", **fields)
    controller.hold()
    damaged = controller.line("hold", **fields).replace(b"20000", b"29000")
    for typed in (old, damaged, controller.line("hold", boot="stranger", **fields), b"\xff@" * 999 + b"\n"):
        controller.typed = typed
        controller.run(0.05)
        assert _outputs() == (0, 1)
    line = controller.line("hold", **fields)
    for typed in (b"noise" + line[:30], line[30:]):
        controller.typed = typed
        controller.run(0.05)
    assert _outputs() == (1, 1)
    longest = controller.line(
        "hold", n=10**9, until_ms=10**12, valve_ms=10**12, until_pulses=2**53, supply=False, cut=False
    )
    assert len(longest) + 8 < MAX_LINE_BYTES


def the_plain_valve_request_cannot_pass_the_interlocks():
    controller, sent = _Controller(), []
    link = controller.firmware.link
    link.ready, link.publish = True, lambda topic, payload: sent.append(messages.decode(payload))
    request = requests.encode_request("r", requests.VALVE, controller.boot, {"n": 1, "until_ms": 60_000})
    link.on_message(b"tankflex/v1/home/00/tank/request", request, False)
    assert "interlocks" in sent[0]["error"]
    assert _outputs() == (0, 0)


def a_crash_drops_both_outputs():
    import asyncio

    def fail():
        raise MemoryError

    controller = _Controller().armed()
    controller.hold(valve=True)
    chip.clock.interrupts.append(fail)
    try:
        asyncio.run(controller.firmware.run())
    except MemoryError:
        assert _outputs() == (0, 0)
        _Controller().ask("reset")
    assert not _Controller().ask()["latch"]

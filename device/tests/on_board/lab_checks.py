"""The lab's sensors and valve, through the real board layer and the stand-ins for the chip's modules."""

import ds18x20
import machine
from board.chip import clock

from bench import error_of, settings
from tankflex_device.board.esp32 import Esp32Board
from tankflex_device.firmware import Firmware
from tankflex_device.settings import SettingsError
from tankflex_protocol import messages, requests

ROMS = [bytes([0x28, index, 0, 0, 0, 0, 0, 9]) for index in range(10)]
FLOW, VALVE = 19, 18


class _Lab:
    def __init__(self, roms=ROMS[:2]):
        pins = {"sensor_pin": 4, "flow_pin": FLOW, "valve_pin": VALVE}
        stored = settings(wifi_ssid="attic", sensors=[rom.hex().upper() for rom in roms], **pins)
        self.board, self.now_ms, self.sent = Esp32Board(stored), 0, {}
        self.board.ticks_ms = lambda: self.now_ms
        self.board.sample_ct_mv = lambda: [1650, 1651]
        self.firmware = Firmware(self.board, stored)
        self.firmware.link.ready, self.firmware.link.publish = True, self._publish

    def _publish(self, topic, payload):
        self.sent[topic.split("/")[-1]] = payload
        return True

    def run(self, seconds, pulses_per_tick=0):
        for _ in range(round(seconds * 20)):
            self.now_ms += 50
            for _ in range(pulses_per_tick):
                machine.handlers[FLOW](None)
            self.firmware.tick()
        return messages.decode(self.sent.get("lab", b"{}"))

    def ask(self, op, **fields):
        link = self.firmware.link
        link.on_message(b"tankflex/v1/home/00/tank/request", requests.encode_request("r", op, link.boot, fields), False)
        return messages.decode(self.sent["reply"])

    def temperatures_c(self):
        found = self.run(4)["temperatures_c"]
        return [found[rom] for rom in sorted(found)]


def the_power_on_value_and_a_failed_read_are_unknown():
    lab, seen = _Lab(ROMS[:1]), []
    for ds18x20.temperatures_c[ROMS[0]] in (52, 85, -127, 0, 52):
        seen += lab.temperatures_c()
    assert seen == [52, None, None, None, 52]


def losing_one_of_ten_sensors_relabels_none():
    ds18x20.temperatures_c.update({rom: 40 + rom[1] for rom in ROMS})
    lab = _Lab(ROMS)
    assert lab.ask("sensor-scan")["sensors"] == [rom.hex() for rom in ROMS]
    assert lab.temperatures_c() == list(range(40, 50))
    del ds18x20.temperatures_c[ROMS[1]]
    assert lab.temperatures_c() == [40, None] + list(range(42, 50))
    ds18x20.temperatures_c.clear()
    assert lab.temperatures_c() == [None] * 10


def a_hot_sensor_reaches_no_report_and_earns_no_cut_out():
    ds18x20.temperatures_c[ROMS[0]] = 71.5
    lab = _Lab()
    lab.firmware.switch.lease(1000)
    assert lab.temperatures_c() == [71.5, None]
    assert b"71.5" not in lab.sent["report"]
    lab.now_ms += 24 * 3_600_000
    assert "cut-out-overdue" in lab.firmware.link.report().alarms


def an_eleventh_sensor_or_a_bad_rom_id_is_refused():
    for sensors in ([f"28{index:014x}" for index in range(11)], ["28ff"], ["2g" * 8], ["28" * 8] * 2):
        assert "sensors" in error_of(SettingsError, settings, sensor_pin=4, sensors=sensors)


def no_flow_counts_nothing_and_130_litres_a_minute_is_flagged_and_not_used():
    lab = _Lab([])
    for _ in range(3600):
        lab.now_ms += 950
        reading = lab.run(0.05)
    assert (reading["pulses"], reading["flow_l_min"]) == (0, 0)
    reading = lab.run(10, pulses_per_tick=3)
    assert (reading["pulses"], round(reading["flow_l_min"], 6)) == (600, 8)
    reading = lab.run(2, pulses_per_tick=49)
    assert (reading["pulses"], reading["false_pulses"], reading["flow_l_min"]) == (600, 1960, None)


def a_valve_shuts_at_the_end_of_its_lease_without_the_host():
    lab = _Lab()
    assert machine.levels[VALVE] == 0
    lab.ask("valve", n=1, until_ms=60_000)
    lab.firmware.link.ready = False
    lab.run(59.95)
    assert machine.levels[VALVE] == 1
    lab.run(0.05)
    assert machine.levels[VALVE] == 0


def a_valve_lease_is_at_most_120_s_and_a_repeat_cannot_renew_it():
    lab = _Lab()
    for _ in range(4):
        lab.ask("valve", n=1, until_ms=10**9)
        assert machine.levels[VALVE] == 1
        lab.run(30)
    lab.ask("valve", n=1, until_ms=10**9)
    assert machine.levels[VALVE] == 0
    lab.ask("valve", n=5, until_ms=10**9)
    lab.ask("valve", n=2, until_ms=0)
    assert machine.levels[VALVE] == 0


def a_crash_shuts_the_valve():
    import asyncio

    def fail():
        raise MemoryError

    lab = _Lab()
    lab.ask("valve", n=1, until_ms=60_000)
    clock.interrupts.append(fail)
    error_of(MemoryError, asyncio.run, lab.firmware.run())
    assert [level for pin, level in machine.driven if pin == VALVE] == [0, 1, 0]

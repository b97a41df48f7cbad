"""The real board layer and entry point, against the stand-ins in the virtual board's chip/."""

import asyncio
import time

import machine
import network
from board.chip import clock

from bench import boot, error_of, settings, write_settings
from tankflex_device import settings as stored
from tankflex_device import start
from tankflex_device.board import esp32, loader, wifi
from tankflex_device.board.loader import Slots
from tankflex_device.firmware import Firmware
from tankflex_device.frequency import Gauge
from tankflex_device.meter import Meter
from tankflex_device.settings import SettingsError

WIFI = {"wifi_ssid": "attic", "wifi_password": "secret"}
start.GRACE_MS = 0


def _board(**fields):
    return esp32.Esp32Board(settings(**dict(WIFI, **fields)))


def the_coil_is_never_driven_at_start_with_either_polarity():
    for open_level in (0, 1):
        machine.driven.clear()
        machine.levels.clear()
        board = _board(relay_open_level=open_level)
        assert machine.driven == [(26, 1 - open_level)]
        board.set_relay(False)
        assert machine.driven[-1] == (26, open_level)


def unsafe_pins_are_refused_before_any_is_driven():
    for key, numbers in (
        ("relay_pin", (0, 2, 5, 6, 12, 15, 34)),
        ("ct_pin", (4, 27)),
        ("button_pin", (26, 35)),
        ("flow_pin", (36, 39)),
        ("valve_pin", (12, 26)),
    ):
        for number in numbers:
            assert key in error_of(SettingsError, _board, **{key: number})
    assert machine.driven == []


def a_window_lasts_100_ms_across_the_tick_wrap_and_reads_15_amps_on_either_mains():
    for machine.ADC.mains_hz in (50, 60):
        meter, start_us = Meter(settings()), clock.us
        assert meter.read(0, _board().sample_ct_mv()) is None
        assert 99_500 <= clock.us - start_us <= 100_000
        assert abs(meter.power_w - 15 * 230) < 20


def a_window_with_a_stall_in_it_is_dropped():
    board = _board()
    read_uv = board._adc.read_uv
    for stall_us, is_dropped in ((1500, False), (2500, True), (30_000, True)):
        stalls_us = [0] * 100 + [stall_us] + [0] * 99

        def stalling(stalls_us=stalls_us):
            clock.us += stalls_us.pop()
            return read_uv()

        board._adc.read_uv = stalling
        assert (board.sample_ct_mv() is None) == is_dropped


def the_polling_loops_read_the_frequency_across_the_tick_wrap():
    machine.Pin.zero_cross = 32
    for mains_hz, machine.ADC.mains_hz in ((50, 49.8), (60, 60.3)):
        for pin in (None, 32):
            clock.us = (1 << 30) - 150_000
            gauge = Gauge(_board(zero_cross_pin=pin), settings(mains_hz=mains_hz, zero_cross_pin=pin))
            for _ in range(10):
                gauge.look()
            assert abs(gauge.frequency_mhz() - 1000 * machine.ADC.mains_hz) <= 10


def a_stall_or_a_dead_zero_cross_pin_gives_no_phase():
    machine.Pin.zero_cross = 32
    board, ticks_us = _board(zero_cross_pin=32), clock.ticks_us
    assert _board(zero_cross_pin=33).await_edge(25_000) is None

    def stalling():
        clock.us += 1500
        return ticks_us()

    clock.ticks_us = stalling
    assert board.sample_cycle(20_000, [0] * 50, [0] * 50) is None
    assert board.await_edge(25_000) is None


def the_button_pulls_its_pin_low():
    board = _board()
    assert not board.button_down()
    machine.levels[27] = 0
    assert board.button_down()


def every_boot_has_its_own_token():
    assert len({Firmware(_board(), settings()).link.boot for _ in range(20)}) == 20


def wifi_is_joined_when_the_access_point_returns():
    wifi.JOIN_WITHIN_MS = 100
    radio, access_point = wifi.Wifi(settings(**WIFI)), network.WLAN.access_point
    network.WLAN.access_point = None
    for _ in range(2):
        assert "wifi_ssid" in error_of(OSError, asyncio.run, radio.join())
    network.WLAN.access_point = access_point
    asyncio.run(radio.join())


def a_stalled_look_up_blocks_no_task_and_a_failed_one_keeps_the_last_address():
    answers = []

    class Resolver:
        AF_INET, SOCK_STREAM = 2, 1

        @staticmethod
        def getaddrinfo(host, port, family, kind):
            while not answers:
                time.sleep_ms(5)
            if not answers[0]:
                raise OSError(-202)
            return [(family, kind, 0, "", (answers[0], port))]

    async def scenario():
        radio = wifi.Wifi(settings(**WIFI))
        waiting = asyncio.create_task(radio.address_of("hub.local"))
        await asyncio.sleep_ms(50)
        assert not waiting.done()
        answers.append("127.0.0.1")
        assert await waiting == "127.0.0.1"
        answers[0] = None
        for _ in range(3):
            assert await radio.address_of("hub.local") == "127.0.0.1"
            await asyncio.sleep_ms(20)

    wifi.socket = Resolver
    asyncio.run(scenario())


def a_lease_ends_on_time_while_the_look_up_and_then_the_connection_stall_for_20_s():
    class Stalled:
        AF_INET, SOCK_STREAM = 2, 1
        connections = waited_ms = 0

        @staticmethod
        def getaddrinfo(host, port, family, kind):
            while Stalled.waited_ms < 20_000:
                pass
            return [(family, kind, 0, "", ("127.0.0.1", port))]

        @staticmethod
        async def open_connection(host, port):
            Stalled.connections += 1
            await asyncio.Event().wait()

    async def sleep_ms(ms):
        """The chip's clock moves only here, and waits at 20 s for the connection to be tried."""
        if Stalled.waited_ms != 20_000 or Stalled.connections:
            Stalled.waited_ms += ms
            clock.pass_ms(ms)
        if firmware.switch.closed:
            raise KeyboardInterrupt
        await asyncio.sleep_ms(1)

    clock.speed, wifi.socket, asyncio.open_connection = 0, Stalled, Stalled.open_connection
    board = _board(host="hub.local")
    board.sleep_ms, firmware = sleep_ms, Firmware(board, settings(host="hub.local"))
    firmware.switch.lease(39_000)
    error_of(KeyboardInterrupt, asyncio.run, firmware.run())
    assert (Stalled.connections, machine.driven[-1]) == (1, (26, 0))
    assert 39_000 <= firmware.clock.now_ms() <= 39_100


def missing_empty_or_bad_settings_start_nothing():
    start.main(Slots())
    for write in (lambda: open("settings.json", "w").close(), lambda: write_settings(relay_pin=12, **WIFI)):
        write()
        start.main(Slots())
    assert (machine.driven, machine.WDT.timeout_ms) == ([], None)


def safety_rule_1_a_coil_that_a_watchdog_reset_left_driven_is_freed_though_nothing_starts():
    machine.cause, machine.levels[26] = machine.WDT_RESET, 1
    loader.main([26])
    assert 26 not in machine.levels


def settings_on_trial_that_crash_the_firmware_are_dropped():
    class Fragile(Firmware):
        async def run(self):
            raise MemoryError if self.settings.droop else KeyboardInterrupt

    write_settings(**WIFI)
    stored.save(_board(), {"droop": 1}, stored.TRIAL_FILE)
    start.Firmware = Fragile
    error_of(MemoryError, start.main, boot())
    for crashed in (True, False):
        error_of(KeyboardInterrupt, start.main, boot(crashed))


def _start_and_interrupt_a_lease(error):
    class Leasing(Firmware):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.switch.lease(600_000)

    def fail():
        clock.interrupts.remove(fail)
        raise error

    write_settings(**WIFI)
    network.WLAN.access_point = None
    start.Firmware = Leasing
    clock.interrupts.append(fail)
    loader.main([26])


def an_uncaught_error_closes_the_relay_and_then_resets():
    assert error_of(SystemExit, _start_and_interrupt_a_lease, MemoryError()) == str(machine.HARD_RESET)
    assert machine.driven == [(26, 0), (26, 1), (26, 0)]
    assert machine.WDT.timeout_ms == 8000


def ctrl_c_closes_the_relay_and_keeps_the_watchdog_off_a_120_s_upload():
    error_of(KeyboardInterrupt, _start_and_interrupt_a_lease, KeyboardInterrupt())
    assert machine.driven == [(26, 0), (26, 1), (26, 0)]
    clock.speed = 100
    clock.sleep_ms(120_000)
    machine.Timer.running.clear()
    assert error_of(SystemExit, clock.sleep_ms, 10_000) == str(machine.WDT_RESET)

"""The board's side of `tankflex device check`: runs the firmware from a fresh boot, and measures. The host judges.

This is no part of a slot. The host copies it beside the slots for one run, so its imports are absolute.
"""

import asyncio
import gc
import json
import math
import time

import esp32
import machine

from tankflex_device import settings
from tankflex_device.board import CYCLE_SAMPLES, Board
from tankflex_device.board.esp32 import WATCHDOG_MS, Esp32Board
from tankflex_device.firmware import WATCHING_TICK_MS, Firmware
from tankflex_device.link import Link
from tankflex_device.meter import bias_and_rms_mv, sound_range_mv, without_wild_samples
from tankflex_device.storage import Record

CONNECT_WITHIN_S = 45
MOST_FAILURES = 3
QUIET_MS = 30_000
TIMED_READS = 500
DROOP_PASSES = 100
SAVES = 20  # enough to fill a block of the flash, so that an erase is among them
WILD_A = 1.5

found: dict[str, object] = {}


def tell(stage: str, **figures: object) -> None:
    """Every line holds all that is known, so that a line which the host misses costs nothing."""
    found.update(figures)
    print("[check]", json.dumps(dict(found, stage=stage)))


def _us_since(start_us: int) -> int:
    return time.ticks_diff(time.ticks_us(), start_us)


def _median(values: list[int]) -> int | None:
    return sorted(values)[len(values) // 2] if values else None


class WatchedBoard(Esp32Board):
    """Notes what the firmware's own loop and readings meet."""

    def __init__(self, stored: settings.Settings) -> None:
        super().__init__(stored)
        self.longest_pass_us = self.windows = self.lost_windows = self.samples = self.wild_samples = 0
        self.failures = 0
        self._fed_us: int | None = None
        self._noise_mv = round(1000 * WILD_A / stored.ct_a_per_v)
        self._biases_mv, self._noises_uv = [0] * 64, [0] * 64  # the latest, in lists that do not grow
        self._sound_windows = 0

    def feed_watchdog(self) -> None:
        if self._fed_us is not None:
            self.longest_pass_us = max(self.longest_pass_us, _us_since(self._fed_us))
        self._fed_us = self.ticks_us()
        super().feed_watchdog()

    def sample_ct_mv(self) -> list[int] | None:
        self.windows += 1
        samples_mv = super().sample_ct_mv()
        mended_mv = samples_mv and without_wild_samples(samples_mv, self._noise_mv)
        if samples_mv:
            low_mv, high_mv = sound_range_mv(samples_mv, self._noise_mv)
            self.samples += len(samples_mv)
            self.wild_samples += sum(not low_mv <= sample <= high_mv for sample in samples_mv)
        if mended_mv:
            bias_mv, rms_mv = bias_and_rms_mv(mended_mv)
            at = self._sound_windows % len(self._biases_mv)
            self._biases_mv[at], self._noises_uv[at] = bias_mv, round(1000 * rms_mv)
            self._sound_windows += 1
        else:
            self.lost_windows += 1
        return samples_mv

    def adc_figures(self) -> dict[str, object]:
        read_uv, start_us = self._adc.read_uv, self.ticks_us()
        for _ in range(TIMED_READS):
            read_uv()
        read_us = _us_since(start_us) / TIMED_READS
        noise_uv = _median(self._noises_uv[: self._sound_windows])
        return {
            "read_us": read_us,
            "bias_mv": _median(self._biases_mv[: self._sound_windows]),
            "noise_a": noise_uv and noise_uv * self._settings.ct_a_per_v / 1e6,
            "wild_share": self.wild_samples / self.samples if self.samples else None,
            "lost_share": self.lost_windows / self.windows,
        }

    def log(self, text: str) -> None:
        """The link's lines begin with the broker's address, which a report must not hold."""
        cause = text.partition(": ")[2].partition(";")[0]
        if text.startswith("broker ") and cause != "asked to reconnect":
            self.failures += 1
            found["link_error"] = cause


class SteadyMains(Board):
    """Gives a heater's wave at once, so that droop's sums can be timed without one."""

    def __init__(self, mains_hz: int) -> None:
        self._now_us = 0
        self._period_us = 1_000_000 // mains_hz
        self._times_us = [index * self._period_us // CYCLE_SAMPLES for index in range(CYCLE_SAMPLES)]
        self._wave_mv = [round(1650 + 700 * math.sin(2 * math.pi * at / self._period_us)) for at in self._times_us]

    def ticks_us(self) -> int:
        return self._now_us

    def sample_cycle(self, period_us: int, times_us: list[int], samples_mv: list[int]) -> int | None:
        times_us[:], samples_mv[:] = self._times_us, self._wave_mv
        self._now_us += self._period_us
        return self._now_us - self._period_us


async def _is_connected(board: WatchedBoard, link: Link) -> bool:
    for _ in range(20 * CONNECT_WITHIN_S):
        if link.ready or board.failures >= MOST_FAILURES:
            break
        await asyncio.sleep_ms(50)
    return link.ready


async def _connect_repeatedly(board: WatchedBoard, link: Link, connections: int) -> None:
    """Memory is weighed while connected, when TLS holds its buffers."""
    spare_bytes, least_block_bytes, made = [0] * connections, None, 0
    while made < connections and await _is_connected(board, link):
        await asyncio.sleep_ms(100)
        gc.collect()
        regions = esp32.idf_heap_info(esp32.HEAP_DATA)
        spare_bytes[made] = sum(region[1] for region in regions) - gc.mem_alloc()
        block_bytes = max(region[2] for region in regions)
        least_block_bytes = min(block_bytes, least_block_bytes or block_bytes)
        made += 1
        tell("connections", connections=made, least_block_bytes=least_block_bytes, heap_bytes=gc.mem_alloc())
        link.reconnect()
    # The median of the later half: the first connections fill caches, and the heap may grow once.
    leak_bytes = _median([spare_bytes[at - 1] - spare_bytes[at] for at in range(max(1, made // 2), made)])
    await _is_connected(board, link)
    tell("quiet", failures=board.failures, leak_bytes=leak_bytes, connecting_pass_us=board.longest_pass_us)


async def _time_droop(board: WatchedBoard, stored: settings.Settings) -> None:
    """A pass is the real ADC's two cycles, the real pause, and the sums on a made-up wave."""
    from tankflex_device.frequency import Gauge

    stored.zero_cross_pin = None
    gauge, passes_us = Gauge(SteadyMains(stored.mains_hz), stored), []
    times_us, samples_mv = [0] * CYCLE_SAMPLES, [0] * CYCLE_SAMPLES
    for _ in range(DROOP_PASSES):
        start_us = board.ticks_us()
        for _ in range(2):
            board.sample_cycle(1_000_000 // stored.mains_hz, times_us, samples_mv)
        gauge.look()
        gauge.is_past(1000 * stored.mains_hz + 100, -1)
        await board.sleep_ms(WATCHING_TICK_MS)
        passes_us.append(_us_since(start_us))
        board.feed_watchdog()
    tell("saves", droop_pass_us=sorted(passes_us)[DROOP_PASSES * 95 // 100])


def _time_saves(board: WatchedBoard, token: str) -> None:
    record, longest_us = Record(board, "check"), 0
    for count in range(SAVES):
        start_us = board.ticks_us()
        record.save({"token": token, "count": count, "like_a_full_ledger": [80_000] * 20})
        longest_us = max(longest_us, _us_since(start_us))
        board.feed_watchdog()
    tell("watchdog", save_us=longest_us, last_save=SAVES - 1)


async def _measure(board: WatchedBoard, stored: settings.Settings, connections: int, token: str) -> None:
    stored.droop = 0  # so that every reading comes from the meter's own window
    firmware = Firmware(board, stored)
    running = asyncio.create_task(firmware.run())
    await _connect_repeatedly(board, firmware.link, connections)
    board.longest_pass_us, start_ms = 0, firmware.clock.now_ms()
    while firmware.clock.now_ms() < start_ms + QUIET_MS:
        await asyncio.sleep_ms(100)
    if running.done():
        await running  # raises what has ended it
    tell("droop", quiet_pass_us=board.longest_pass_us, **board.adc_figures())
    running.cancel()
    await _time_droop(board, stored)
    _time_saves(board, token)


def _hang(board: WatchedBoard) -> None:
    """Drive the coil and stop feeding the watchdog, as a firmware that hangs in a lease would."""
    board.feed_watchdog()
    board.set_relay(False)
    start_ms = time.ticks_ms()
    while (hung_ms := time.ticks_diff(time.ticks_ms(), start_ms)) < 2 * WATCHDOG_MS:
        tell("watchdog", hung_ms=hung_ms)
        time.sleep_ms(250)


def main(connections: int, token: str) -> None:
    """Ends with a reset: by the watchdog, if that works."""
    try:
        stored = settings.load(with_trial=False)
        board = WatchedBoard(stored)
        tell("connections", tls=bool(stored.authorities), cpu_mhz=machine.freq() // 1_000_000)
        try:
            asyncio.run(_measure(board, stored, connections, token))
            _hang(board)
        finally:
            board.rest()
    except Exception as error:
        tell("watchdog", error=repr(error))
    machine.reset()

"""A stratified tank with two boards: the bench's controller, behind a pty, and the device under test."""

import asyncio
import contextlib
import json
import os
import pty
import tty
from collections.abc import Mapping
from pathlib import Path
from typing import Self

import numpy as np

from tankflex.errors import UserError
from tankflex.model.tank import loss_w_per_k
from tankflex_device import settings as device_settings
from tankflex_rig.bench_file import BenchFile, Fault, VirtualSection
from tankflex_sim.board.flaws import WANDERING_MAINS, mains_level
from tankflex_sim.board.interpreter import find_interpreter
from tankflex_sim.board.process import DeviceState, VirtualDevice
from tankflex_sim.tanks import Tanks, TankSpecs

FLEET = "bench"
LAYERS = 10
ROMS = [f"28{layer:014x}" for layer in range(LAYERS)]
PINS = {"sensor_pin": 4, "flow_pin": 19, "valve_pin": 18, "supply_pin": 21, "cut_pin": 22, "meter_pin": 23}
DEVICE_TICK_MS = 250  # for speed; the firmware still reads its clamp once a second
SENSOR_ERROR_K = 0.1  # the deviation of each sensor's own offset
LEAK_L_MIN = 0.3
HUM_W = 1000


class ControllerProcess:
    """`folder` is its flash, and `port` its serial port. Both outlast a restart."""

    def __init__(self, folder: Path, settings: Mapping[str, object], seed: int, has_network: bool) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / device_settings.FILE).write_text(json.dumps(settings))
        self._folder, self._seed, self._has_network = folder, seed, has_network
        self._master, self._slave = pty.openpty()  # both ends stay open, so that the port can come and go
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port = os.ttyname(self._slave)
        self._process: asyncio.subprocess.Process | None = None
        self._told: dict[str, object] = {}

    async def boot(self) -> None:
        await self._halt()
        self._seed += 1
        self._told = {}
        code = f"from board.bench_controller import main; main({self._master}, {self._seed}, {self._has_network})"
        self._process = await asyncio.create_subprocess_exec(
            *find_interpreter().command(code),
            cwd=self._folder,
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            pass_fds=[self._master],
            start_new_session=True,  # Ctrl-C is for the rig, which must still be able to trip this
        )

    async def advance(self, seconds: float, plumbing: Mapping[str, object]) -> tuple[float, float, bool, bool, bool]:
        """Returns the litres drawn and the seconds of supply, and then the valve, the supply and the cut as driven."""
        assert self._process
        assert self._process.stdin
        assert self._process.stdout
        changes = {name: value for name, value in plumbing.items() if self._told.get(name) != value}
        self._told |= changes
        order = json.dumps({"ms": round(1000 * seconds), "plumbing": changes}).encode()
        self._process.stdin.write(b"%4d" % len(order) + order)
        line = await self._process.stdout.readline()
        if not line.startswith(b"["):  # MicroPython prints a traceback on standard output
            last_words = line + (await self._process.communicate(b""))[0]
            raise UserError(f"The virtual controller has ended. {last_words.decode(errors='replace')}")
        return tuple(json.loads(line))

    async def close(self) -> None:
        await self._halt()
        os.close(self._master)
        os.close(self._slave)

    async def _halt(self) -> None:
        if self._process:
            with contextlib.suppress(ProcessLookupError):
                self._process.kill()
            await self._process.communicate(b"")


class Hardware:
    """Use with `async with`. Nothing moves but in `advance`. `logins` adds to the settings of each board, by id."""

    def __init__(
        self, file: BenchFile, folder: Path, host: str, port: int, logins: Mapping[str, Mapping[str, object]] = {}
    ) -> None:
        self.truth = truth = file.virtual or VirtualSection()
        self.tank = _tank(file, truth)
        self.elapsed_s = self.drawn_l = 0.0
        self.faults_after_s = truth.faults_after_s
        self.valve = self.supply = False
        self._power_w = self._energy_wh = 0.0
        self.state: DeviceState | None = None  # of the device under test, while it has power
        self._file = file
        self._offsets_k = np.random.default_rng(truth.seed).normal(0, SENSOR_ERROR_K, LAYERS)
        self._earlier_reports = 0
        self._stuck_until_s = 0.0
        self._dead = False
        self._pending = {"controller-restarts", "device-restarts"}.intersection(truth.faults)
        names = {"version": 1, "fleet": FLEET, "id": file.controller.id, "host": host, "port": port}
        settings = {**names, **PINS, "sensors": ROMS, **logins.get(file.controller.id, {})}
        self.controller = ControllerProcess(
            folder / "controller", settings, truth.seed, file.controller.driver == "mqtt"
        )
        caps = (49, 60) if "lax-caps" in truth.faults else (file.device.max_operations, file.device.min_closed_s)
        self.device = VirtualDevice(
            fleet=FLEET,
            part=0,
            device_id=file.device.id,
            host=host,
            port=port,
            state_dir=folder / "device",
            seed=truth.seed,
            tick_ms=DEVICE_TICK_MS,
            flaws=[flaw for flaw in truth.flaws if flaw != WANDERING_MAINS],  # the tank must feel that one too
            settings={
                "heater_w": min(max(file.heater.power_w, 500), 10_000),
                "ct_a_per_v": max(60.6, file.heater.power_w / 75),  # so that no heater clips
                "max_operations": caps[0],
                "min_closed_s": caps[1],
                **logins.get(file.device.id, {}),
            },
        )

    async def __aenter__(self) -> Self:
        try:
            await self.controller.boot()
            await self._power_device(True)
            await self.advance(0)
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.controller.close()
        await self._power_device(False)

    @property
    def reports_sent(self) -> int:
        return self._earlier_reports + (self.state.reports_sent if self.state else 0)

    def power_w_and_energy_wh(self) -> tuple[float, float]:
        """What an energy meter shows."""
        return self._power_w, self._energy_wh

    def has(self, fault: Fault) -> bool:
        return fault in self.truth.faults and self.elapsed_s >= self.faults_after_s

    async def lose_device(self) -> None:
        """Something has been taken from the device. With the fault `device-dies`, it never gets over that."""
        if self.has("device-dies"):
            self._dead = True
            await self._power_device(False)

    async def advance(self, seconds: float) -> None:
        """The thermostat and the relay's contacts are taken as they stand at the start."""
        await self._restart_what_is_due()
        is_open = self.state is not None and not self.state.closed
        if is_open and self.has("relay-sticks-open"):
            self._stuck_until_s = self.elapsed_s + self.truth.sticks_s
        is_stuck = self.elapsed_s < self._stuck_until_s
        conducts = self.has("relay-welded") or not (is_open or is_stuck)
        level = round(mains_level(self.elapsed_s + seconds / 2), 2) if WANDERING_MAINS in self.truth.flaws else 1
        element_w = self.truth.power_share * self._file.heater.power_w * level**2
        load_w = element_w * bool(self.tank.calling[0])
        drawn_l, supplied_s, self.valve, self.supply, cut = await self.controller.advance(
            seconds, self._plumbing(load_w * conducts)
        )
        share = supplied_s / seconds if seconds else self.supply
        self.tank.element_w[0] = element_w * share
        self.tank.step(seconds, np.array([drawn_l]), np.array([conducts]))
        self.drawn_l += drawn_l
        self._power_w = load_w * conducts * (self.supply or self.has("contactor-welded"))
        self._energy_wh += load_w * conducts * supplied_s / 3600
        if cut:
            await self.lose_device()
        await self._power_device(not cut and not self._dead)
        if self.state:
            self.device.fault = "clamp-off" if self.has("clamp-off") else "welded" if self.has("relay-welded") else None
            # A clamp sees the current, which the device multiplies by the nominal voltage.
            seen_w = load_w / level * self.truth.clamp_gain * (share > 0.5 and not is_stuck)
            self.state = await self.device.advance(seconds, seen_w + HUM_W * self.has("clamp-hum"))
        self.elapsed_s += seconds

    def _plumbing(self, load_w: float) -> dict[str, object]:
        sensors_c: list[float | None] = (self.tank.layer_c[:, 0] + self._offsets_k).round(2).tolist()
        if self.has("sensor-lost"):
            sensors_c[LAYERS // 2] = None
        return {
            "sensors_c": dict(zip(ROMS, sensors_c, strict=True)),
            "load_w": load_w,
            "welded": self.has("contactor-welded"),
            "flow_l_min": 0 if self.has("no-water") else self.truth.flow_l_min,
            "leak_l_min": LEAK_L_MIN * self.has("leak"),
            "closing_s": self.truth.closing_s,
            "delay_s": self.truth.delay_s,
            "pulses_per_l": self._file.flow_meter.pulses_per_l,
            "pulses_per_kwh": self._file.power_meter.pulses_per_kwh,
        }

    async def _restart_what_is_due(self) -> None:
        if self._pending and self.elapsed_s > self.faults_after_s:
            if self._pending.pop() == "controller-restarts":
                await self.controller.boot()
            else:
                await self._power_device(False)

    async def _power_device(self, on: bool) -> None:
        if on and not self.state:
            await self.device.__aenter__()
            self.state = await self.device.advance(0, 0)
        elif self.state and not on:
            self._earlier_reports, self.state = self.reports_sent, None
            await self.device.__aexit__()


def _tank(file: BenchFile, truth: VirtualSection) -> Tanks:
    heater = file.heater
    specs = TankSpecs(
        volume_l=np.array([truth.volume_share * heater.volume_l]),
        power_w=truth.power_share * heater.power_w,
        low_c=heater.low_c + truth.thermostat_k,
        high_c=heater.high_c + truth.thermostat_k,
        loss_w_per_k=truth.loss_share * loss_w_per_k(heater.volume_l),
        inlet_c=truth.inlet_c,
        room_c=heater.room_c,
        layers=LAYERS,
        element_height=truth.element_height,
    )
    return Tanks(specs, truth.start_c)

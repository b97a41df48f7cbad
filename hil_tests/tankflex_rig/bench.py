"""A bench as a scenario sees it: its parts, its clock, and its log.

Leases are renewed only while a scenario waits here. So one that hangs or dies leaves the bench without water or heat.
"""

import contextlib
import statistics
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from dataclasses import replace
from pathlib import Path

from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.service.config.settings import VERSION as HUB_VERSION
from tankflex_device.bench import MAX_DRY_MS
from tankflex_protocol.messages import Report
from tankflex_rig import log
from tankflex_rig.bench_file import BenchFile
from tankflex_rig.checks import judge
from tankflex_rig.connection import Connection
from tankflex_rig.drivers import lab, manual
from tankflex_rig.drivers.controller import Interlocks
from tankflex_rig.hub_folder import HUB_STEP_S, hold_daily, write_hub_settings
from tankflex_rig.parts import FlowMeter, Operator, PowerMeter, Supply, TankSensors, Valve

Watcher = Callable[[], Awaitable[None]]

_QUIET_PULSES = 2.5  # the heater is off once its meter has missed this many


class Bench:
    def __init__(
        self, file: BenchFile, profile_l: Floats, connection: Connection, run_log: log.Log, operator: Operator
    ) -> None:
        self.file = file
        self.profile_l = profile_l  # for each minute; read before the run, since a large file takes longer than a lease
        self.log = run_log
        self.world, self.network, self.device = connection.world, connection.network, connection.device
        self.controller = controller = connection.controller
        self.scenario = "run"
        self.doing = ""
        self.asked_restarts = 0
        self._watchers: list[Watcher] = []
        self.litres = self.energy_wh = 0.0  # by the controller's own counts
        self._scratch: Path = connection.scratch
        self._hubs = 0
        self._pulsed_s = self._sampled_s = self.now_s - 3600
        self._quiet_s = _QUIET_PULSES * 3.6e6 / file.power_meter.pulses_per_kwh / file.heater.power_w
        self._meter_pulses = controller.state.meter_pulses

        questions, by_hand = manual.Questions(operator, self.tick), file.manual_parts
        self.sensors: TankSensors = lab.LabSensors(controller, file.sensors.offsets_k)
        self.supply: Supply = lab.HeaterSupply(controller, self.tick)
        self.flow_meter: FlowMeter = lab.LabFlowMeter(controller, file.flow_meter.pulses_per_l)
        self.valve: Valve = lab.LabValve(controller, file.flow_meter.pulses_per_l, self.tick)
        self.power_meter: PowerMeter = lab.LabPowerMeter(controller, file.power_meter.pulses_per_kwh)
        self.device_supply: Supply = lab.LabDeviceSupply(controller, self.tick)
        if "flow_meter" in by_hand:
            self.flow_meter = manual.ManualFlowMeter(questions)
        if "valve" in by_hand:
            self.valve = manual.ManualValve(questions, self.flow_meter, controller, file.flow_meter.pulses_per_l)
        if "power_meter" in by_hand:
            self.power_meter = manual.ManualPowerMeter(questions)
        if "device_supply" in by_hand:
            self.device_supply = manual.ManualSupply(questions)
        self.device.listeners.append(self._log_report)

    @property
    def now_s(self) -> float:
        return self.world.now_s()

    @property
    def mean_c(self) -> float:
        return statistics.fmean(self.sensors.temperatures_c())

    @property
    def heating(self) -> bool:
        """By the reference meter. Where a person reads that, by the device's clamp."""
        if self.file.power_meter.driver == "manual":
            return bool(self.device.report.power_w)
        return self._sampled_s - self._pulsed_s < self._quiet_s

    async def arm(self, **changes: int) -> None:
        limits, pulses_per_l = self.file.interlocks, self.file.flow_meter.pulses_per_l
        dry_ms = MAX_DRY_MS if self.file.valve.driver == "manual" else 1000 * limits.dry_s
        usual = Interlocks(
            limits.max_c, dry_ms, *(round(pulses_per_l * each) for each in (limits.max_day_l, limits.leak_l))
        )
        await self.controller.arm(replace(usual, **changes))

    async def tick(self, seconds: float) -> None:
        await self.world.pass_time(seconds)
        await self.controller.hold()
        self.sample()
        for watcher in self._watchers:
            await watcher()

    def sample(self) -> None:
        state = self.controller.state
        self._sampled_s = self.now_s
        if state.meter_pulses != self._meter_pulses:
            self._meter_pulses, self._pulsed_s = state.meter_pulses, self._sampled_s
        self.litres = round(state.pulses / self.file.flow_meter.pulses_per_l, 3)
        self.energy_wh = round(1000 * state.meter_pulses / self.file.power_meter.pulses_per_kwh, 2)
        meters = {"litres": self.litres, "energy_wh": self.energy_wh}
        self.log.add(log.Sample, c=self.sensors.temperatures_c(), **meters, valve=state.valve, supply=state.supply)

    async def wait(self, seconds: float) -> None:
        await self.until(lambda: False, seconds)

    async def until(self, condition: Callable[[], object], within_s: float, every_s: float = 0) -> float | None:
        """Returns the seconds that it took, or None if it did not come about."""
        start_s = self.now_s
        while not condition():
            if (left_s := start_s + within_s - self.now_s) < 0.001:
                return None
            await self.tick(min(left_s, every_s or self.file.controller.sample_s))
        return self.now_s - start_s

    async def pour(self, litres: float) -> float:
        self.doing, doing = f"Drawing {litres:.1f} L", self.doing
        poured_l = await self.valve.pour(litres)
        self.doing = doing
        return poured_l

    @contextlib.contextmanager
    def watching(self, watcher: Watcher) -> Iterator[None]:
        """Call this after each tick."""
        self._watchers.append(watcher)
        try:
            yield
        finally:
            self._watchers.remove(watcher)

    @contextlib.asynccontextmanager
    async def hub(self, timezone: str, hold_min: tuple[int, int] = (0, 1440)) -> AsyncIterator[None]:
        """A new hub, with a limit of 0 W between these minutes of the day."""
        self._hubs += 1
        folder, device_id = self._scratch / f"hub-{self._hubs}", self.file.device.id
        broker = self.network.inside.model_dump(include={"embedded", "host", "port", "username", "password"})
        write_hub_settings(
            folder,
            [
                ("", {"version": HUB_VERSION, "fleet": self.network.fleet, "timezone": timezone}),
                ("[control]", {"step_s": HUB_STEP_S}),
                ("[broker]", broker),
                ("[[heaters]]", {"part": self.network.part(device_id), **vars(self.file.heater.nameplate(device_id))}),
            ],
        )
        hold_daily(folder, *hold_min)
        async with self.world.hub(folder):
            yield

    def say(self, text: str) -> None:
        self.doing = text
        self.log.add(log.Event, text=text)

    def check(self, name: str, value: float | None) -> None:
        self.log.add(log.Judged, check=judge(self.scenario, name, value, self.file.limits.get(name)))

    def figure(self, label: str, value: float, unit: str, published: float | None = None) -> None:
        self.log.add(log.Figure, scenario=self.scenario, label=label, value=value, unit=unit, published=published)

    def _log_report(self, report: Report) -> None:
        with contextlib.suppress(UserError):  # a full disk stops the run at its next sample
            self.log.add(log.Heard, power_w=report.power_w, closed=report.closed, why=report.why, alarms=report.alarms)

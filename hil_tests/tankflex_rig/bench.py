"""A bench as a scenario sees it: its parts, its clock, and its log.

Leases are renewed only while a scenario waits here. So one that hangs or dies leaves the bench without water or heat.
"""

import contextlib
import statistics
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import httpx

from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.service.config.settings import LOOPBACK
from tankflex.service.config.settings import VERSION as HUB_VERSION
from tankflex.service.transport.broker import free_port
from tankflex_device.bench import MAX_DRY_MS
from tankflex_protocol.messages import Report
from tankflex_rig import hub_api, log
from tankflex_rig.bench_file import BenchFile
from tankflex_rig.checks import judge
from tankflex_rig.connection import Connection
from tankflex_rig.drivers import lab, manual
from tankflex_rig.drivers.controller import Interlocks
from tankflex_rig.hub_api import HubApi
from tankflex_rig.hub_folder import HUB_STEP_S, no_power_daily, store_program_and_token, write_hub_settings
from tankflex_rig.parts import FlowMeter, Operator, PowerMeter, Supply, TankSensors, Valve

Watcher = Callable[[], Awaitable[None]]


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
        self.litres = self.energy_wh = 0.0  # by the meters' own counts
        self._scratch: Path = connection.scratch
        self._hubs = 0
        self.live_meter = connection.meter
        self.device_has_power = True

        questions, by_hand = manual.Questions(operator, self.tick), file.manual_parts
        self.sensors: TankSensors = lab.LabSensors(controller, file.sensors.offsets_k)
        self.supply: Supply = lab.HeaterSupply(controller, self.tick)
        self.flow_meter: FlowMeter = lab.LabFlowMeter(controller, file.flow_meter.pulses_per_l)
        self.valve: Valve = lab.LabValve(controller, file.flow_meter.pulses_per_l, self.tick)
        self.power_meter: PowerMeter = connection.meter
        self._device_supply: Supply = lab.LabDeviceSupply(controller, self.tick)
        if "flow_meter" in by_hand:
            self.flow_meter = manual.ManualFlowMeter(questions)
        if "valve" in by_hand:
            self.valve = manual.ManualValve(questions, self.flow_meter, controller, file.flow_meter.pulses_per_l)
        if "power_meter" in by_hand:
            self.power_meter = manual.ManualPowerMeter(questions)
        if "device_supply" in by_hand:
            self._device_supply = manual.ManualSupply(questions)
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
        return self.live_meter.heating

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
        await self.sample()
        for watcher in self._watchers:
            await watcher()

    async def sample(self) -> None:
        await self.live_meter.read(self.now_s)
        self.log_sample()

    def log_sample(self) -> None:
        state = self.controller.state
        self.litres = round(state.pulses / self.file.flow_meter.pulses_per_l, 3)
        self.energy_wh = round(self.live_meter.counted_wh, 2)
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

    async def power_device(self, on: bool) -> None:
        """Switch the supply of the device under test."""
        self.device_has_power = False  # also for as long as a person takes over it
        self.asked_restarts += on
        await self._device_supply.switch(on)
        self.device_has_power = on

    @contextlib.contextmanager
    def watching(self, watcher: Watcher) -> Iterator[None]:
        """Call this after each tick."""
        self._watchers.append(watcher)
        try:
            yield
        finally:
            self._watchers.remove(watcher)

    @contextlib.asynccontextmanager
    async def hub(self, timezone: str, program: Mapping[str, object] | None = None) -> AsyncIterator[HubApi]:
        """A new hub with this program, by default a limit of 0 W."""
        self._hubs += 1
        folder, device_id, http_port = self._scratch / f"hub-{self._hubs}", self.file.device.id, free_port()
        broker = self.network.inside.model_dump(include={"embedded", "host", "port", "username", "password"})
        write_hub_settings(
            folder,
            [
                ("", {"version": HUB_VERSION, "fleet": self.network.fleet, "timezone": timezone}),
                ("[control]", {"step_s": HUB_STEP_S}),
                ("[broker]", broker),
                ("[http]", {"port": http_port if program else None}),
                ("[[heaters]]", {"part": self.network.part(device_id), **vars(self.file.heater.nameplate(device_id))}),
            ],
        )
        token = store_program_and_token(folder, program or no_power_daily())
        client = httpx.AsyncClient(
            base_url=f"http://{LOOPBACK}:{http_port}",
            headers={"Authorization": f"Bearer {token}"},
            timeout=hub_api.ANSWER_WITHIN_S,
            trust_env=False,
        )
        async with client, self.world.hub(folder):
            yield HubApi(client, device_id)

    def say(self, text: str) -> None:
        self.doing = text
        self.log.add(log.Event, text=text)

    def check(self, name: str, value: float | None) -> bool:
        """Log the value against its limit. Returns whether it passed."""
        check = judge(self.scenario, name, value, self.file.limits.get(name))
        self.log.add(log.Judged, check=check)
        return check.passed

    def figure(self, label: str, value: float, unit: str, published: float | None = None) -> None:
        self.log.add(log.Figure, scenario=self.scenario, label=label, value=value, unit=unit, published=published)

    def _log_report(self, report: Report) -> None:
        with contextlib.suppress(UserError):  # a full disk stops the run at its next sample
            self.log.add(log.Heard, power_w=report.power_w, closed=report.closed, why=report.why, alarms=report.alarms)

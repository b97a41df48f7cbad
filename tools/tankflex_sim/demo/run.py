"""Runs the same draws through two sets of tanks: one left alone, and one whose relays obey the hub."""

import asyncio
import copy
import dataclasses
import json
import secrets
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tankflex import Controller
from tankflex.errors import UserError
from tankflex.model.arrays import Bools, Floats
from tankflex.service.config.enrolment import filed_heaters
from tankflex.service.config.folder import Running, read_running
from tankflex.service.config.settings import VERSION, BrokerSettings
from tankflex.service.config.settings_file import FILE_NAME, read_settings
from tankflex.service.live.learned import Learned
from tankflex.service.programs.peak_limit import PeakLimit
from tankflex.service.store import rows
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import Database, open_database
from tankflex.service.store.state import save_learned
from tankflex.service.transport.broker import free_port
from tankflex_sim.board.process import DeviceError
from tankflex_sim.demo.devices import FIRMWARE_PART, FLEET, STAND_IN_PART, Devices, connected_devices
from tankflex_sim.demo.hub_process import HubProcess, hub_process
from tankflex_sim.demo.scenario import QUARTER, STEP_S, Scenario
from tankflex_sim.tanks import Tanks
from tankflex_sim.trial import MONDAY_S

LONGEST_REPAYMENT_MINUTES = 360
STALLED_AFTER_S = 120
SLOW_MINUTE_S = 2
USUAL_REPAYMENT_MINUTES = 90  # only for the progress bar


@dataclass
class Minute:
    """The fleet's totals over one step."""

    drawn_l: float
    free_w: float
    power_w: float
    cold_free_l: float
    cold_l: float
    held: int
    openings: int


@dataclass
class Run:
    minutes: list[Minute] = field(default_factory=list)
    repaid: bool = False
    interpreter: str = ""
    firmware_devices: int = 0
    firmware_operations: int = 0
    reports: int = 0
    commands: int = 0


class Demo:
    def __init__(
        self, scenario: Scenario, tanks: Tanks, hub: HubProcess, devices: Devices, running: Running | None
    ) -> None:
        self.link = f"{running.url}/#token={running.token}" if running else None
        """The hub's page, signed in."""
        self._scenario, self._hub, self._devices = scenario, hub, devices
        self._free, self._tanks = tanks, copy.deepcopy(tanks)
        self._minute = scenario.start
        self._closed = np.ones(len(scenario.fleet.heaters), dtype=bool)
        self._energy_wh: Floats = np.zeros(len(self._closed))
        self._commands = 0

    async def run(self, show: Callable[[float, str], None]) -> Run:
        """Through the peak, and until the held energy is repaid."""
        scenario, devices = self._scenario, self._devices
        owing = ~self._closed  # held, and not yet back at its cut-out
        run = Run(interpreter=devices.interpreter, firmware_devices=len(devices.states))
        while not run.repaid and self._minute < scenario.earliest_end + LONGEST_REPAYMENT_MINUTES:
            run.minutes.append(totals := await self._step())
            owing = ~self._closed | (owing & self._tanks.calling)
            share = len(run.minutes) / (scenario.earliest_end + USUAL_REPAYMENT_MINUTES - scenario.start)
            powers = f"{totals.power_w / 1000:4.0f} kW ({totals.free_w / 1000:4.0f} without control)"
            show(min(share, 0.99), f"{clock_time(self._minute - 1)} {powers}, {totals.held} held")
            run.repaid = self._minute >= scenario.earliest_end and self._minute % QUARTER == 0 and not owing.any()
        run.reports, run.commands = devices.reports_sent, self._commands
        run.firmware_operations = sum(state.operations for state in devices.states)
        return run

    async def go_on(self) -> None:
        """Slowly enough to try things on the page, until cancelled. The draws repeat after two days."""
        while True:
            await asyncio.gather(self._step(), asyncio.sleep(SLOW_MINUTE_S))

    async def _step(self) -> Minute:
        async with asyncio.timeout(STALLED_AFTER_S):
            await self._devices.advance(self._tanks, self._energy_wh)
            self._commands = await self._hub.step(self._devices.reports_sent)
            await self._devices.take_commands(self._commands)
        was_closed, closed = self._closed, self._devices.closed
        drawn_l = self._scenario.draws_at(self._minute)
        free_wh, cold_free_l = self._free.step(STEP_S, drawn_l, np.ones_like(closed))
        self._energy_wh, cold_l = self._tanks.step(STEP_S, drawn_l, closed)
        self._closed, self._minute = closed, self._minute + 1
        return Minute(
            drawn_l=float(drawn_l.sum()),
            free_w=float(free_wh.sum()) * 3600 / STEP_S,
            power_w=float(self._energy_wh.sum()) * 3600 / STEP_S,
            cold_free_l=float(cold_free_l.sum()),
            cold_l=float(cold_l.sum()),
            held=int((~closed).sum()),
            openings=int((was_closed & ~closed).sum()),
        )


@asynccontextmanager
async def started_demo(scenario: Scenario, seed: int, with_page: bool) -> AsyncIterator[Demo]:
    broker = BrokerSettings(port=free_port(), username=FLEET, password=secrets.token_hex(16))
    start_s = MONDAY_S + (scenario.start - 1) * STEP_S
    tanks, on_firmware = copy.deepcopy(scenario.tanks), scenario.firmware_heaters()
    with tempfile.TemporaryDirectory(prefix="tankflex-demo-") as name:
        folder = Path(name)
        _write_settings(folder, scenario, on_firmware, broker, with_page)
        with open_database(folder, None) as database:
            limit = PeakLimit(kind="peak-limit", limit_w=scenario.limit_w)
            changes = Changes(database, "demo", lambda: start_s)
            changes.put_program("peak-limit", limit)
            changes.follow_files(filed_heaters(folder, read_settings(folder)))
            _store_learned(database, scenario.learned, start_s)
        try:
            async with (
                asyncio.timeout(STALLED_AFTER_S) as deadline,
                hub_process(folder, start_s, seed) as hub,
                connected_devices(scenario.fleet.heaters, on_firmware, broker, folder, seed) as devices,
            ):
                deadline.reschedule(None)
                yield Demo(scenario, tanks, hub, devices, read_running(folder) if with_page else None)
        except TimeoutError:
            raise UserError(f"The demo stood still for {STALLED_AFTER_S} s, and has stopped. Run it again.") from None
        except DeviceError as error:
            raise UserError(str(error)) from None


def clock_time(minute: int) -> str:
    return f"{minute // 60 % 24:02d}:{minute % 60:02d}"


def _store_learned(database: Database, controller: Controller, now_s: float) -> None:
    """Leave it in the database, as a hub that had run through the earlier days would have."""
    with database.reading() as connection:
        records = rows.heaters(connection, controller.ids)
    keys, parts = np.array([(records[each].key, records[each].part) for each in controller.ids]).T
    groups = {records[controller.ids[0]].group: (Learned.copy_of(controller, keys), parts)}
    for part in np.unique(parts).tolist():
        save_learned(database, part, groups, now_s)


def _write_settings(
    folder: Path, scenario: Scenario, on_firmware: Bools, broker: BrokerSettings, with_page: bool
) -> None:
    def block(heading: str, **fields: object) -> str:
        return "\n".join([heading, *(f"{key} = {json.dumps(value)}" for key, value in fields.items()), ""])

    blocks = [
        block("", version=VERSION, fleet=FLEET),
        block("[control]", step_s=STEP_S),
        block("[broker]", **broker.model_dump(exclude_none=True)),
        block("[http]", port=0) if with_page else "",
    ]
    for heater, real in zip(scenario.fleet.heaters, on_firmware, strict=True):
        part = FIRMWARE_PART if real else STAND_IN_PART
        blocks.append(block("[[heaters]]", part=part, **dataclasses.asdict(heater)))
    (folder / FILE_NAME).write_text("\n".join(blocks), encoding="utf-8")

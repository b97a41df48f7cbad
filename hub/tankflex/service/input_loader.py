"""Takes in the prices that arrive over MQTT, and follows the files that programs name."""

import asyncio
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ValidationError

from tankflex.control.limit import QUARTER_S
from tankflex.errors import UserError
from tankflex.plan.prices import Period
from tankflex.service.config import programs
from tankflex.service.config.problems import problems_text
from tankflex.service.config.records import moment
from tankflex.service.console import Console
from tankflex.service.live.hub import Hub
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import StoreError
from tankflex.tables import Hints
from tankflex.tables.signals import read_signal
from tankflex.tables.tariffs import read_tariff

LOOK_EVERY_S = 0.5
_FILE_DAYS = 7  # of a file's prices are stored ahead, and the file is read again each day


class InputLoader:
    def __init__(self, hub: Hub, console: Console) -> None:
        self._hub = hub
        self._console = console
        self._stamps: dict[str, object] = {}

    async def run(self) -> None:
        inputs = self._hub.inputs
        while True:
            await asyncio.sleep(LOOK_EVERY_S)
            for _ in range(len(inputs.prices)):
                await self._store_pushed(*inputs.prices.popleft())
            filed = {
                program_id: program
                for program_id, program in self._hub.schedule.programs.items()
                if isinstance(program, programs.Tariff | programs.Regulation) and program.file and program.enabled
            }
            for program_id in self._stamps.keys() - filed.keys():
                for known in (self._stamps, inputs.problems, inputs.replays):
                    known.pop(program_id, None)
            for program_id, program in filed.items():
                await self._follow_file(program_id, program)

    async def _store_pushed(self, program_id: str, payload: bytes) -> None:
        try:
            periods = programs.PushedPrices.model_validate_json(payload).periods()
            await self._console.change("mqtt", Changes.put_prices, program_id, periods)
        except StoreError:
            self._hub.inputs.prices.appendleft((program_id, payload))
        except ValidationError as error:
            self._hub.drop("malformed", f"{program_id}/prices", problems_text(error.errors()))
        except UserError as error:
            self._hub.drop("malformed", f"{program_id}/prices", str(error))

    async def _follow_file(self, program_id: str, program: programs.Tariff | programs.Regulation) -> None:
        inputs, zone, now_s = self._hub.inputs, self._hub.schedule.zone, self._console.now_s()
        path = self._console.folder / programs.INPUTS_FOLDER / str(program.file)
        stamp = (program, _version(path), now_s // 86_400)
        if self._stamps.get(program_id) == stamp:
            return
        hints = Hints(timezone=zone.key, column=program.column, unit=program.unit)
        try:
            if isinstance(program, programs.Tariff):
                periods = await asyncio.to_thread(_periods, path, hints, now_s, zone)
                await self._console.change(f"file {program.file}", Changes.put_prices, program_id, periods)
            else:
                inputs.replays[program_id] = await asyncio.to_thread(read_signal, path, "regulation", hints)
            inputs.problems.pop(program_id, None)
        except StoreError:
            return
        except UserError as error:
            inputs.problems[program_id] = str(error).replace(str(path), f"{programs.INPUTS_FOLDER}/{program.file}")
            inputs.replays.pop(program_id, None)
        self._stamps[program_id] = stamp


def _version(path: Path) -> tuple[int, ...] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _periods(path: Path, hints: Hints, now_s: float, zone: ZoneInfo) -> list[Period]:
    starts_s = (now_s // QUARTER_S + np.arange(-100, 96 * _FILE_DAYS)) * QUARTER_S
    per_kwh = read_tariff(path, hints).at(starts_s, zone)
    return [
        (moment(at_s), moment(at_s + QUARTER_S), price)
        for at_s, price in zip(starts_s.tolist(), per_kwh.tolist(), strict=True)
    ]

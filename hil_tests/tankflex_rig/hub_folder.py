"""Writes the settings of a hub that lasts for one scenario."""

import json
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from tankflex.service.config.private_files import write_private
from tankflex.service.config.records import NewToken
from tankflex.service.config.settings_file import FILE_NAME
from tankflex.service.programs import PROGRAM
from tankflex.service.store.changes import Changes
from tankflex.service.store.database import open_database

HUB_STEP_S = 30

Block = tuple[str, Mapping[str, object]]


def write_hub_settings(folder: Path, blocks: Sequence[Block]) -> None:
    """Each block is a heading, or "" for the top, and its keys."""
    lines = []
    for heading, fields in blocks:
        pairs = (
            f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in fields.items() if value is not None
        )
        lines += [heading, *pairs]
    folder.mkdir(parents=True, exist_ok=True)
    write_private(folder / FILE_NAME, "\n".join(lines) + "\n")


def no_power_daily(from_min: int = 0, to_min: int = 1440) -> dict[str, object]:
    """The program that sets a limit of 0 W between these minutes of the day."""
    window = {"from": clock_time(from_min), "to": clock_time(to_min)} if (from_min, to_min) != (0, 1440) else {}
    return {"kind": "peak-limit", "limit_w": 0, **window}


def store_program_and_token(folder: Path, program: Mapping[str, object]) -> str:
    """Give the hub this program, in the API's form, before it starts. Returns a token that may read its API."""
    with open_database(folder, None) as database:
        changes = Changes(database, "rig", time.time)
        changes.put_program("rig", PROGRAM.validate_python(program))
        return changes.create_token(NewToken(name="rig", role="viewer"))[1]


def zone_at(unix_s: float, hour: int) -> str:
    """A time zone in which it is now this hour, so that a bench's day need not wait for the sun."""
    ahead_h = (hour - int(unix_s // 3600) + 11) % 24 - 11
    return f"Etc/GMT{-ahead_h:+d}"  # these names have their sign the other way round


def clock_time(minute: int) -> str:
    return f"{minute // 60 % 24:02d}:{minute % 60:02d}"

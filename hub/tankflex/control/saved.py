"""A controller's saved state: a NumPy archive of its memory, with a JSON header. It holds no pickled object."""

import dataclasses
import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tankflex.model.heater import Heater

VERSION = 2
DAMAGED = "this is not a saved controller, or it is damaged"


@dataclass(frozen=True)
class Saved:
    heaters: list[Heater]
    options: dict[str, Any]  # the controller's other arguments
    memory: dict[str, NDArray[Any]]
    version: int = VERSION


def encode(saved: Saved) -> bytes:
    header = {
        "version": saved.version,
        "options": saved.options,
        "heaters": [dataclasses.astuple(heater) for heater in saved.heaters],
    }
    arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header, default=float).encode(), dtype=np.uint8)}
    file = io.BytesIO()
    arrays.update(saved.memory)
    np.savez(file, **arrays)
    return file.getvalue()


def decode(data: bytes) -> Saved:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            memory = dict(archive)
        header = json.loads(memory.pop("header").tobytes())
        if header["version"] in (1, VERSION):
            heaters = [Heater(*fields) for fields in header["heaters"]]
            return Saved(heaters, dict(header["options"]), memory, header["version"])
    except (ValueError, KeyError, TypeError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(DAMAGED) from error
    raise ValueError(
        f"this controller was saved in format {header['version']}. Upgrade tankflex, which reads {VERSION}"
    )

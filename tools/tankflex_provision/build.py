"""Compiles the firmware to MicroPython's bytecode, which is the same for every chip."""

import functools
import hashlib
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import tankflex_device
import tankflex_protocol
from tankflex.errors import UserError
from tankflex_device.settings import Settings
from tankflex_provision.extra import require

MPY_VERSION = 6
_NOT_IN_A_SLOT = (
    "tankflex_device/board/loader.py",
    "tankflex_device/board/bringup.py",
    "tankflex_device/board/bringup_reset.py",
    "tankflex_protocol/messages.py",
)

Files = dict[str, bytes]


@functools.cache
def slot_files() -> Files:
    """What a slot holds, by path within it."""
    sources = sources_in(Path(tankflex_protocol.__file__).parent) | sources_in(Path(tankflex_device.__file__).parent)
    return compile_all({name: path for name, path in sources.items() if name not in _NOT_IN_A_SLOT})


@functools.cache
def root_files() -> Files:
    """What lies beside the slots on every board."""
    return beside_slots("loader")


def beside_slots(*modules: str) -> Files:
    """These modules of board/, compiled for the board's root, where each is imported as tankflex_MODULE."""
    folder = Path(tankflex_device.__file__).parent / "board"
    return compile_all({f"tankflex_{module}.py": folder / f"{module}.py" for module in modules})


def firmware_sha256(digests: Mapping[str, str]) -> str:
    """One hash for a slot, from the SHA-256 of each file by its path there. A device works out the same."""
    return hashlib.sha256("".join(f"{digests[path]}  {path}\n" for path in sorted(digests)).encode()).hexdigest()


def main_file(wiring: Settings) -> bytes:
    """main.py, with which a board starts."""
    pins = [pin for pin in (wiring.relay_pin, wiring.valve_pin, wiring.supply_pin, wiring.cut_pin) if pin is not None]
    return f"import tankflex_loader\n\ntankflex_loader.main({pins})\n".encode()


def sources_in(package: Path) -> dict[str, Path]:
    return {path.relative_to(package.parent).as_posix(): path for path in sorted(package.rglob("*.py"))}


def compile_all(sources: dict[str, Path]) -> Files:
    return {name.removesuffix(".py") + ".mpy": compile_source(path, name) for name, path in sources.items()}


def write_files(folder: Path, files: Files) -> None:
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


def compile_source(path: Path, name: str) -> bytes:
    """`name` is what tracebacks show, so the result does not depend on where tankflex is installed."""
    require("mpy_cross")
    import mpy_cross

    with tempfile.TemporaryDirectory() as scratch:
        source, output = Path(scratch) / "in.py", Path(scratch) / "out.mpy"
        # mpy-cross drops a branch only on a literal, and these hold names that would take a board's heap.
        text = path.read_text(encoding="utf-8").replace("if TYPE_CHECKING:", "if False:")
        source.write_text(text.replace("TYPE_CHECKING = False", ""), encoding="utf-8")
        compiler = mpy_cross.run("-s", name.rpartition("tankflex_")[2], "-o", output, source, stderr=subprocess.PIPE)
        complaint = compiler.communicate()[1].decode(errors="replace").strip()
        if compiler.returncode:
            raise UserError(f"{path} does not compile: {complaint}")
        compiled = output.read_bytes()
    if compiled[1] != MPY_VERSION:
        raise UserError("mpy-cross is for another MicroPython. Run: pip install 'mpy-cross==1.28.*'")
    return compiled

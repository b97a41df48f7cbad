"""The heap that the compiled firmware keeps, with a board's 32-bit words and with this machine's.

    make build/node_modules
    python tools/benchmarks/firmware_heap.py build

The 32-bit interpreter is MicroPython's WebAssembly port, under Node.js. It has no sockets, so this weighs the firmware
at rest, as each part is loaded. soak.py finds what traffic and fragmentation add.
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import tankflex_sim.board
from tankflex.service.config.settings import HeaterSettings
from tankflex_provision import build, enrolling, signing
from tankflex_provision.orders import VIRTUAL, Order
from tankflex_provision.profiles import read_profile
from tankflex_provision.site import Site
from tankflex_sim.board import wasm
from tankflex_sim.board.interpreter import find_interpreter
from tankflex_sim.board.virtual_flashing import passing_hub

FIRST_HEAP_BYTES = 56 * 1024  # an original ESP32 starts with this or 64 kB, and doubles it at the cost of Wi-Fi and TLS
# These are loaded before the first weighing, and so are not counted. Nor is asyncio, whose code is in a board's ROM.
STAND_INS = """
import gc, sys
sys.path[:] = [""]
from chip import clock, machine, network
class Absent:
    class Event:
        pass
    StreamWriter, urandom = Event, bytes
sys.modules.update(time=clock, machine=machine, esp32=machine, network=network)
sys.modules.update(asyncio=Absent, os=Absent, tls=Absent, socket=Absent, _thread=Absent)
"""
STAGES = {
    "Running, with TLS": """
import tankflex_loader
from tankflex_device import settings, start
from tankflex_device.board import secure
stored = settings.load()
firmware = start.Firmware(start.Esp32Board(stored), stored)
""",
    "After a request and a self-test too": "from tankflex_device import answers, selftest",
    "During an update too": "from tankflex_device import update",
    "With droop on too": """
stored.droop = 1
firmware = start.Firmware(firmware.board, stored)
for _ in range(10):
    firmware.link.tripper.tick()
""",
}


def flashed_settings() -> bytes:
    with passing_hub() as folder:
        site, profile = Site(folder), read_profile("esp32")
        signing.create_update_key(folder)
        device = enrolling.enrol(site, HeaterSettings(id="tank", volume_l=180, power_w=3000), "", profile)
        return enrolling.settings_for(site, device, Order(port=VIRTUAL, wifi_ssid="attic"), profile)


def heap_bytes(prefix: Path | None) -> dict[str, int]:
    """At each stage: on the 32-bit port that npm has installed under `prefix`, or else on this machine's."""
    chip = build.sources_in(Path(tankflex_sim.board.__file__).parent / "chip")
    files = build.slot_files() | build.root_files() | build.compile_all(chip) | {"settings.json": flashed_settings()}
    weigh = ("gc.collect()", "print(gc.mem_alloc())")
    pieces = [piece for code in (STAND_INS, *STAGES.values()) for piece in (code, *weigh)]
    if prefix:
        done = wasm.run(prefix, files, pieces)
    else:
        with tempfile.TemporaryDirectory() as folder:
            build.write_files(Path(folder), files)
            command = [*find_interpreter().program, "-c", "\n".join(pieces)]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)
    before, *after = map(int, done.stdout.split())
    return {name: used - before for name, used in zip(STAGES, after, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("prefix", type=Path, help="the folder that npm has installed into")
    narrow, wide = heap_bytes(parser.parse_args().prefix), heap_bytes(None)
    print(f"{'Heap in use, in kB':40}{'32-bit':>8}{'here':>8}")
    for name in STAGES:
        print(f"{name:40}{narrow[name] / 1024:8.1f}{wide[name] / 1024:8.1f}")


if __name__ == "__main__":
    main()

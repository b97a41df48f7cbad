"""Runs each public function of on_board/*_checks.py in a process of its own, on MicroPython where there is one.

Each runs on the Unix port, and again on the WebAssembly port, which has a board's 32-bit words.
"""

import ast
import functools
import json
import random
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

import tankflex_device
import tankflex_protocol
from tankflex.tables.signals import read_signal
from tankflex_device import frequency
from tankflex_provision import build, signing
from tankflex_sim.board import wasm
from tankflex_sim.board.interpreter import Interpreter, find_interpreter

FOLDER = Path(__file__).parent / "on_board"
DATA = Path(__file__).parents[3] / "shared" / "data"
NEED_MICROPYTHON = {"esp32_checks", "lab_checks", "update_checks"}  # these run on stand-ins for the chip's modules
CHECKS = [
    f"{path.stem}.{node.name}"
    for path in sorted(FOLDER.glob("*_checks.py"))
    for node in ast.parse(path.read_text(encoding="utf-8")).body
    if isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
]
# That port has no littlefs, threads or sockets, and its asyncio cannot be run from inside a call.
NOT_ON_WASM = (
    "update_checks.",
    "esp32_checks.a_lease_ends_on_time_while",
    "esp32_checks.a_stalled_look_up",
    "esp32_checks.an_uncaught_error",
    "esp32_checks.ctrl_c",
    "esp32_checks.settings_on_trial",
    "esp32_checks.wifi_is_joined",
    "interlock_checks.a_crash",
    "lab_checks.a_crash",
    "lease_checks.safety_rule_1_a_crash",
    "link_checks.a_board_that_runs_out_of_memory",
    "link_checks.five_evictions",
)
# It is twenty times slower, too. These simulate days, or minutes of the mains, and so need --exhaustive there.
LONG_ON_WASM = (
    "away_checks.safety_rule_4_a_long_away",
    "away_checks.safety_rule_4_away_stretches",
    "cap_checks.a_power_cut_at_any_byte",
    "cap_checks.a_ruined_ledger",
    "cap_checks.safety_rule_3_no_day_holds",
    "cap_checks.safety_rule_3_the_14th",
    "cap_checks.safety_rule_4_an_endless_shed",
    "cap_checks.safety_rule_4_survives_reboots",
    "cap_checks.the_busiest_day",
    "droop_reading_checks.a_clipped_wave",
    "droop_reading_checks.stalls_noise",
    "droop_reading_checks.the_clamp_gives",
    "droop_reading_checks.wild_samples",
    "droop_rule_checks.a_blind_trip",
    "droop_trip_checks.",
    "flaw_checks.two_hours",
    "interlock_checks.the_volume_cap",
    "lease_checks.safety_rule_7_devices",
    "meter_checks.safety_rule_6_current_through",
    "meter_checks.safety_rule_6_three_days",
)
WASM_PRELUDE = """
import errno, os, random, sys
assert sys.maxsize == 2**31 - 1
os.chdir("/tmp")
def with_changes(module, **changes):
    return type("Module", (), dict({name: getattr(module, name) for name in dir(module) if name[0] != "_"}, **changes))
sys.modules["errno"] = with_changes(errno, ENOENT=44)  # its file system has numbers of its own
sys.modules["os"] = with_changes(os, urandom=lambda count: bytes(random.getrandbits(8) for _ in range(count)))
sys.modules["socket"] = sys.modules["_thread"] = with_changes(errno)
"""


@functools.cache
def signed_updates():
    """Three updates of different sizes from one key, and one from another."""
    key, other = (rsa.generate_private_key(65537, 2048) for _ in range(2))
    signed = {"key": signing.modulus_text(key.public_key())}
    for serial, name in enumerate(["one", "two", "three", "stranger"], 1):
        sizes = {"empty": 0, "small": 40, "large": 4200, name: 700}
        files = {f"pack/{file}.mpy": random.Random(name + file).randbytes(size) for file, size in sizes.items()}
        update = signing.sign(files, "9.9.9", serial, other if name == "stranger" else key)
        signed[name] = update.model_dump() | {"crcs": {path: zlib.crc32(data) for path, data in files.items()}}
    return json.dumps(signed)


class Narrow(ast.NodeTransformer):
    """Passes the result of every operation and call through float32(), since the Unix port has doubles."""

    def visit(self, node):
        node = self.generic_visit(node)
        if isinstance(node, ast.BinOp | ast.Call):
            return ast.Call(ast.Name("float32"), [node], [])
        return node


def files_for(module):
    """What a module's checks expect to find in their folder."""
    if module == "update_checks":
        return {"signed.json": signed_updates().encode()}
    if module.startswith("droop_"):
        narrowed = Narrow().visit(ast.parse(Path(frequency.__file__).read_text(encoding="utf-8")))
        return {"frequency.txt": ast.unparse(narrowed).encode()}
    return {}


def code_for(check, folder):
    module = check.split(".")[0]
    chip = "from board import chip; chip.install()\n" if module in NEED_MICROPYTHON else ""
    return f"{chip}sys.path.insert(0, {str(folder)!r})\nimport {module}\n{check}()\nprint('passed')"


def run_check(check, tmp_path):
    interpreter, module = find_interpreter(), check.split(".")[0]
    if interpreter.name == "micropython":
        # Source is compiled on this heap, with 64-bit words, and the virtual board lives on it too.
        heap = "8M" if module == "update_checks" else "768K"  # the first keeps whole flash images there
        interpreter = Interpreter(interpreter.name, (*interpreter.program, "-X", f"heapsize={heap}"))
    elif module in NEED_MICROPYTHON:
        pytest.skip("needs MicroPython")
    build.write_files(tmp_path, files_for(module))
    code = code_for(check, FOLDER)
    run = subprocess.run(interpreter.command(code), cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert run.stdout.endswith("passed\n"), run.stdout + run.stderr
    print(run.stdout)


@pytest.mark.parametrize("check", CHECKS)
def test_on_board(check, tmp_path):
    run_check(check, tmp_path)


@pytest.mark.parametrize(
    "check",
    [
        pytest.param(check, marks=[pytest.mark.exhaustive] * check.startswith(LONG_ON_WASM))
        for check in CHECKS
        if not check.startswith(NOT_ON_WASM)
    ],
)
def test_on_32_bits(check, wasm_prefix):
    packages = [Path(module.__file__).parent for module in (tankflex_device, tankflex_protocol, wasm)]
    sources = {name: path for folder in (FOLDER, *packages) for name, path in build.sources_in(folder).items()}
    compiled = build.slot_files()  # as a board gets it
    files = {f"lib/{name}": path.read_bytes() for name, path in sources.items() if f"{name[:-2]}mpy" not in compiled}
    files |= {f"lib/{name}": data for name, data in compiled.items()}
    files |= {f"tmp/{name}": data for name, data in files_for(check.split(".")[0]).items()}
    run = wasm.run(wasm_prefix, files, [WASM_PRELUDE, code_for(check, "/lib/on_board")])
    assert run.stdout.endswith("passed\n"), run.stdout + run.stderr


@pytest.mark.parametrize(
    ("file", "check"),
    [
        ("frequency-gb-2019-08-09/neso-frequency-2019-08-09-event-window.csv", "_gb_2019"),
        ("frequency-iberia-2025-04-28/toledo_data.csv", "_iberia_2025"),
    ],
    ids=["gb-2019", "iberia-2025"],
)
def test_droop_replay(file, check, tmp_path):
    if not (DATA / file).exists():
        pytest.skip(f"needs the recording {DATA / file}")
    signal = read_signal(DATA / file, "frequency")
    known = ~np.isnan(signal.values)
    times_s = signal.times_s[known]
    last_minutes = np.interp(times_s[-1] + np.arange(-539, 1), times_s, signal.values[known]).tolist()  # each second
    (tmp_path / "trace.json").write_text(json.dumps(last_minutes))
    run_check(f"droop_trip_checks.{check}", tmp_path)

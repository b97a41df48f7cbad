"""What a board would refuse, and the Unix port would let pass."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SOURCES = [
    *sorted((ROOT / "device/tankflex_device").rglob("*.py")),
    *sorted((ROOT / "protocol/tankflex_protocol").rglob("*.py")),
]
PORTABLE = {
    "array",
    "asyncio",
    "binascii",
    "errno",
    "gc",
    "hashlib",
    "json",
    "math",
    "sys",
    "tankflex_protocol",
    "tankflex_device",
}
BOARD_ONLY = {"machine", "network", "esp32", "os", "select", "socket", "time", "_thread", "tls", "onewire", "ds18x20"}


def nodes_run(node):
    yield node
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from nodes_run(child)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
def test_a_file_compiles_for_the_esp32_and_imports_only_what_it_may(path, tmp_path):
    subprocess.run([sys.executable, "-m", "mpy_cross", "-march=xtensawin", "-o", tmp_path / "o.mpy", path], check=True)
    assert (tmp_path / "o.mpy").read_bytes().startswith(b"M")
    imported = set()
    for node in nodes_run(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            imported |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            imported.add(node.module.split(".")[0])
    extra = BOARD_ONLY if path.parent.name == "board" else {"time"} if path.name == "start.py" else set()
    assert imported <= PORTABLE | extra


def test_no_epoch_or_clock_step_can_matter_because_nothing_reads_a_calendar():
    calendars = {"time", "time_ns", "localtime", "gmtime", "mktime", "ntptime"}
    # The board sets its calendar for Mbed TLS, from a year, month and day.
    assert [line.strip() for path in SOURCES for line in path.read_text().splitlines() if "RTC" in line] == [
        "machine.RTC().datetime((year, month, day, 0, hour, minute, second, 0))"
    ]
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute):
                assert node.attr not in calendars, path
            elif isinstance(node, ast.ImportFrom):
                assert not calendars & {alias.name for alias in node.names}, path

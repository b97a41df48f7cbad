"""Ports that cannot be used. All are pseudo-terminals or names of this test's own."""

import errno
import os
import pty
import select
import subprocess
import sys
from types import SimpleNamespace

import pytest
import serial

from tankflex.errors import UserError
from tankflex_provision import ports


@pytest.fixture
def port():
    master, slave = pty.openpty()
    yield os.ttyname(slave)
    assert not select.select([master], [], [], 0)[0], "something was written to the board"
    os.close(slave)
    os.close(master)


def flash(port, folder):
    run = subprocess.run(
        [sys.executable, "-m", "tankflex_cli", "flash", "--port", port], cwd=folder, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr.count("\n"), os.listdir(folder)) == (1, 1, [])
    return run.stderr


def test_a_missing_port_is_named_with_the_cure(tmp_path, monkeypatch):
    assert f"There is no port {tmp_path}/ttyUSB9" in flash(f"{tmp_path}/ttyUSB9", tmp_path)
    monkeypatch.setattr(ports.list_ports, "comports", list)
    with pytest.raises(UserError, match=r"cable that carries data.*brltty"):
        ports.check_port(f"{tmp_path}/ttyUSB9")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux shows who holds a port")
def test_a_port_that_another_program_holds_is_named_with_that_program(port, tmp_path):
    assert flash(port, tmp_path).startswith(f"{port} is in use by ")


def test_a_locked_port_is_busy(port):
    with serial.Serial(port, exclusive=True), pytest.raises(UserError, match=f"{port} is in use. Close"):
        ports.check_port(port)


def test_a_forbidden_port_names_the_group_to_join(port, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)  # root, as in CI, may open anything
        with pytest.raises(UserError, match=f"may not open {port}.*usermod -aG"):
            ports.check_port(port)


def test_a_file_is_not_a_port(tmp_path):
    (tmp_path / "notes").write_text("kept")
    with pytest.raises(UserError, match="not a serial port"):
        ports.check_port(str(tmp_path / "notes"))
    assert (tmp_path / "notes").read_text() == "kept"


def test_the_one_board_among_the_ports_is_found(monkeypatch):
    found = [SimpleNamespace(device="ttyS0", vid=None), SimpleNamespace(device="modem", vid=0x12D1)]
    monkeypatch.setattr(ports.list_ports, "comports", lambda: found)
    with pytest.raises(UserError, match="No board"):
        ports.find_port()
    found.append(SimpleNamespace(device="ttyACM0", vid=0x303A))
    assert ports.find_port() == "ttyACM0"
    found.append(SimpleNamespace(device="ttyUSB0", vid=0x1A86))
    with pytest.raises(UserError, match=r"ttyACM0, ttyUSB0.*--port"):
        ports.find_port()

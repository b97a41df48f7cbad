"""`tankflex device check` on virtual boards, sound and defective."""

import json
import subprocess
import sys

import pytest
from mpremote.transport import TransportError

from tankflex.errors import UserError
from tankflex_provision import bringup, build
from tankflex_provision.bringup_limits import FAIL, LIMITS, SKIPPED
from tankflex_provision.console import Console, open_console

# What is wrong with the board, and the checks that must fail for it.
DEFECTS = [
    (
        {"noise_mv": 15, "free_bytes": 9000, "write_us": 30_000, "relay_pin_sticks": True},
        "adc-noise free-memory droop-budget relay-release",
    ),
    (
        {"read_us": 300, "failed_read_share": 0.04, "leak_bytes": 2000, "has_watchdog": False},
        "adc-speed adc-outliers memory-leak watchdog",
    ),
    (
        {"read_stall_share": 0.004, "loop_stall_us": 4_100_000, "forgets_saves": True},
        "lost-windows loop-stall connecting-stall save-after-reset",
    ),
]


@pytest.fixture
def check(site, board, monkeypatch):
    def run(**world):
        monkeypatch.setattr(bringup, "CONNECTIONS", 8)
        board.change(on_mv=0, **world)
        with board:
            return bringup.check_board(site, board.port, lambda *_: None)

    return run


def named(report, result):
    return {check["name"] for check in report["checks"] if check["result"] == result}


def test_a_sound_board_passes_and_is_left_as_it_was_and_the_report_holds_no_secret(site, board, order, tmp_path):
    command = ["device", "check", site.folder, "--port", "virtual", "--out", tmp_path / "report.json"]
    quick = "from tankflex_provision import bringup; bringup.CONNECTIONS = 8; from tankflex_cli import __main__"
    done = subprocess.run([sys.executable, "-c", quick, *command], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    text = (tmp_path / "report.json").read_text()
    report, (device,) = json.loads(text), site.devices()
    assert named(report, "pass") == set(LIMITS)
    assert [report["figures"][name] for name in ("tls", "connections", "driven_after_reset")] == [True, 8, True]
    login = device.logins[0]
    for secret in (login.password, login.username, device.setup_password, order.wifi_password, "attic", "127.0.0.1"):
        assert secret not in text + done.stdout + done.stderr
    with board, open_console(board.port) as console:
        assert console.interrupt(60)
        left = {path for path in console.digests() if not path.startswith("a/")}
        assert json.loads(console.value("open('slots.json').read()"))["crashes"] == 0
    assert left == {"main.py", "settings.json", "slots.json", *build.root_files()}


@pytest.mark.parametrize(("defects", "names"), DEFECTS, ids=[names for _, names in DEFECTS])
def test_a_defective_board_fails_these_checks_and_no_others(check, defects, names):
    report = check(defects=defects)
    assert (named(report, FAIL), report["passed"]) == (set(names.split()), False), report["figures"]


def test_no_check_is_left_out():
    assert {name for _, names in DEFECTS for name in names.split()} | {"connections"} == set(LIMITS)


def test_a_board_without_a_broker_or_a_clamp_s_circuit_is_still_measured(check, monkeypatch):
    monkeypatch.setattr(bringup, "broker_running", lambda _: bringup.contextlib.nullcontext())
    report = check(defects={"bias_mv": 142})
    assert named(report, FAIL) == {"connections", "free-memory", "memory-leak"}
    assert named(report, SKIPPED) == {"adc-noise", "adc-outliers"}
    assert "check host and port" in report["figures"]["link_error"]


def test_a_port_that_goes_away_is_opened_again_and_one_that_stays_away_still_leaves_a_report(check, monkeypatch):
    heard, reopened = [OSError(), 'noise[check] {"read_us": 60}\r\n[check] {"cut sh\n', OSError()], []

    def overhear(_):
        if isinstance(next_heard := heard.pop(0), OSError):
            raise next_heard
        return next_heard

    def reopen(_):
        reopened.append(True)
        if not heard:
            raise TransportError("failed to access the port")

    monkeypatch.setattr(Console, "overhear", overhear)
    monkeypatch.setattr(Console, "reopen", reopen)
    report = check()
    assert (named(report, "pass"), report["figures"]["port_lost"], len(reopened)) == ({"adc-speed"}, True, 2)


@pytest.mark.parametrize(("file", "message"), [("main.py", "no tankflex"), ("a/tankflex_device/lab.mpy", "another")])
def test_a_board_without_this_firmware_is_sent_to_be_flashed(check, board, file, message):
    with board, open_console(board.port) as console:
        assert console.interrupt(60)
        console.remove([file])
    with pytest.raises(UserError, match=f"{message}.*tankflex flash"):
        check()

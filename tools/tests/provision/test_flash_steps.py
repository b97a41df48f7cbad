"""Flashing, with the real esptool and mpremote, on a virtual ESP32 that runs real MicroPython from littlefs."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
import serial

from tankflex.errors import UserError
from tankflex_protocol import requests
from tankflex_provision import bootloader, build, enrolling, flashing, profiles, upkeep
from tankflex_provision.console import Console, open_console
from tankflex_provision.flashing import ImageChoice
from tankflex_sim.board import rom
from tankflex_sim.board.serial_board import SerialBoard
from tankflex_sim.board.virtual_flashing import flash_virtual


def quietly(*_):
    pass


def arguments_of_all_processes():
    found = b""
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            found += path.read_bytes()
        except OSError:
            continue
    return found.decode(errors="replace")


def test_the_compiled_firmware_leaves_8_kb_of_its_80_free():
    assert sum(map(len, (build.slot_files() | build.root_files()).values())) < 72_000


async def test_a_batch_joins_a_running_hub_and_no_secret_is_shown(micropython, empty_site, running, until, tmp_path):
    site, batch, shown = empty_site, tmp_path / "flats.csv", ""
    batch.write_text("ID;Volume L;Power W;part;mains_v;mains_hz\nFlat-1;180;3000;7;;\nflat-2;279;4500,0;;240;60\n")
    command = ["flash", str(site.folder), "--port", "virtual", "--batch", str(batch), "--json"]
    async with running(site) as remote:
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "tankflex_cli", *command, stdout=-1, stderr=-1
        )
        finished = asyncio.create_task(process.communicate())
        while not (await asyncio.wait([finished], timeout=0.25))[0]:
            shown += arguments_of_all_processes()
        output, progress = finished.result()
        assert process.returncode == 0, progress
        await until(lambda: remote.hub.counts.reports >= 2)
    assert list(remote.hub.state.rows) == ["flat-1", "flat-2"]
    flashed = json.loads(output)["devices"]
    assert [device["power_w"] for device in flashed] == pytest.approx([0.96 * 3000, 0.96 * 4500], rel=0.01)
    assert b"Writing MicroPython" in progress
    logs = "".join(path.read_text(errors="replace") for path in site.folder.rglob("*.log"))
    for device in site.devices():
        for secret in (device.logins[0].password, device.setup_password, site.access.keys().hub_password):
            assert secret not in shown + logs + (output + progress).decode()
        assert device.setup_password in (site.folder / "labels" / f"{device.id}.txt").read_text()
    for name in ("devices.json", "keys.json", "update-key.pem", "labels/flat-1.txt"):
        assert (site.folder / name).stat().st_mode & 0o077 == 0


async def test_flashing_again_copes_with_a_2_s_boot_at_each_open_and_keeps_what_was_learned(
    site, board, order, running
):
    (before,) = site.devices()
    async with running(site) as remote:
        with board:
            await remote.ask(before, requests.AWAY, until_ms=10**9)
            await upkeep.change_and_keep(remote, before, {"ct_a_per_v": 63.1})
        (image := site.folder / "image.bin").write_bytes(rom.make_image())
        with SerialBoard(site.folder / "virtual" / "tank", boot_s=2) as slow:
            again = replace(order, id=None, volume_l=None, power_w=None)
            flashed = await asyncio.to_thread(flashing.flash, site, again, slow.port, ImageChoice(image), quietly)
            assert (await remote.report(before)).away_s > 900_000
    assert (flashed.id, flashed.files_written, flashed.power_w) == ("tank", 2, pytest.approx(3000, rel=0.01))
    assert site.devices()[0].logins == before.logins


def test_safety_rule_1_flashing_again_keeps_the_wiring_and_the_mains_that_were_given_once(site, board, order, tmp_path):
    profile = (profiles.BUILT_IN / "esp32.toml").read_text().replace("relay_pin = 26", "relay_pin = 4")
    (path := tmp_path / "low.toml").write_text(profile.replace("open_level = 1", "open_level = 0"), encoding="utf-16")
    flash_virtual(site, replace(order, board=str(path), mains_v=240, mains_hz=60), ImageChoice(), quietly)
    path.unlink()
    flash_virtual(site, order, ImageChoice(), quietly)
    with board, open_console(board.port) as console:
        assert console.interrupt(60)
        stored = json.loads(console.value("open('settings.json').read()"))
        assert "main([4])" in console.value("open('main.py').read()")
    assert [stored[key] for key in ("relay_pin", "relay_open_level", "mains_v", "mains_hz")] == [4, 0, 240, 60]


def test_a_run_that_is_cut_short_starts_nothing_and_the_next_finishes_it(site, board, order, monkeypatch):
    def pulled_out(share):
        raise OSError("the cable was pulled out")

    with board, open_console(board.port) as console:
        assert console.interrupt(60)
        console.write({"a/tankflex_device/switch.mpy": b"ruined", "a/stray.py": b"", "boot.py": b""}, quietly)
    with monkeypatch.context() as patch:
        write = Console.write
        patch.setattr(Console, "write", lambda self, files, _: write(self, files, pulled_out))
        with pytest.raises(UserError, match=r"/dev/.*pulled out.*run this again"):
            flash_virtual(site, order, ImageChoice(), quietly)
    with board:  # mpremote's own command, as the manual gives it
        listing = subprocess.check_output(
            [sys.executable, "-m", "mpremote", "connect", board.port, "sleep", "2", "resume", "ls"]
        )
    assert b"settings.json" in listing
    assert b"main.py" not in listing
    assert b"boot.py" not in listing
    assert flash_virtual(site, order, ImageChoice(), quietly).alarms == ()


def test_a_board_that_stays_silent_is_quoted_without_its_control_characters(site, board, order, monkeypatch):
    monkeypatch.setattr(flashing, "REPORT_WITHIN_S", 1)
    monkeypatch.setattr(Console, "overhear", lambda _: "boot\r\nbroker hub:1883: no Wi-Fi (status 201)\x1b\r\n")
    board.change(wifi=("attic", "another"))
    with pytest.raises(UserError, match=r"flashed and enrolled.*no Wi-Fi \(status 201\)\?"):
        flash_virtual(site, order, ImageChoice(), quietly)


def test_a_profile_or_an_image_for_another_chip_writes_nothing(site, board, order, tmp_path, monkeypatch):
    flash_file = site.folder / "virtual" / "tank" / rom.FLASH_FILE
    before = flash_file.read_bytes()
    (image := tmp_path / "c3.bin").write_bytes(rom.make_image(chip_id=5))
    monkeypatch.setattr(bootloader, "identify", lambda _: bootloader.Identity("esp32", site.devices()[0].mac))
    with pytest.raises(UserError, match="is for the esp32c3"):
        flashing.flash(site, replace(order, board="ESP32-C3"), os.devnull, ImageChoice(), quietly)
    with pytest.raises(UserError, match="another chip"):
        flashing.flash(site, order, os.devnull, ImageChoice(image), quietly)
    assert flash_file.read_bytes() == before


@pytest.mark.parametrize(("name", "chip"), [("ESP32-S3", "esp32s3"), ("ESP32-C3", "esp32c3"), ("ESP8266", None)])
def test_the_chip_is_told_from_what_esptool_prints(name, chip, monkeypatch):
    output = f"Connected to {name} on p:\nMAC:                24:0a:c4:00:01:10\nDetected flash size: 8MB"
    monkeypatch.setattr(bootloader, "_esptool", lambda *_: output)
    if chip:
        assert bootloader.identify("p") == (chip, "24:0a:c4:00:01:10", "")
    else:
        with pytest.raises(UserError, match="runs on the ESP32,"):
            bootloader.identify("p")


@pytest.mark.parametrize(
    ("name", "features", "board"),
    [
        ("ESP32", "Wi-Fi, BT, Dual Core + LP Core, 240MHz, Embedded PSRAM", "ESP32_GENERIC"),
        ("ESP32", "Wi-Fi, BT, Single Core + LP Core, 160MHz", "ESP32_GENERIC-UNICORE"),
        ("ESP32-C3", "Wi-Fi, BT 5 (LE), Single Core, 160MHz", "ESP32_GENERIC_C3"),
        ("ESP32-S3", "Wi-Fi, Embedded Flash 8MB (GD), Embedded PSRAM 2MB (AP_3v3)", "ESP32_GENERIC_S3"),
        ("ESP32-S3", "Wi-Fi, 240MHz, Embedded PSRAM 8MB (AP_3v3)", "ESP32_GENERIC_S3-SPIRAM_OCT"),
        ("ESP32-S3", "Wi-Fi, 240MHz, Embedded PSRAM 16MB (AP_1v8)", "ESP32_GENERIC_S3-SPIRAM_OCT"),
    ],
)
def test_the_image_suits_the_chip_s_cores_and_psram(name, features, board, order, empty_site, monkeypatch):
    output = f"Connected to {name} on p:\nFeatures:           {features}\nMAC:                24:0a:c4:00:01:10"
    monkeypatch.setattr(bootloader, "_esptool", lambda *_: output)
    blank = SimpleNamespace(interrupt=lambda *_, **__: False)
    monkeypatch.setattr(flashing, "open_console", lambda _: contextlib.nullcontext(blank))
    with pytest.raises(UserError, match=f"no-mirror/{board}-20260406-v1.28.0.bin could not be fetched"):
        flashing.flash(empty_site, order, "p", ImageChoice(), quietly)


@pytest.fixture
def erasures(monkeypatch):
    """For each image that has been written, whether the flash was erased first."""
    erased, write_image = [], bootloader.write_image

    def write(port, chip, image, erase, show):
        write_image(port, chip, image, erase, show)
        erased.append(erase)

    monkeypatch.setattr(bootloader, "write_image", write)
    return erased


def test_old_files_that_the_new_micropython_cannot_mount_are_erased(site, order, erasures, tmp_path):
    def outdate_the_files(share, text):
        if text == "Writing MicroPython" and not erasures:
            (site.folder / "virtual" / "tank" / rom.FLASH_FILE).write_bytes(b"another layout" * 80_000)

    (image := tmp_path / "image.bin").write_bytes(rom.make_image())
    assert flash_virtual(site, order, ImageChoice(image), outdate_the_files).alarms == ()
    assert erasures == [False, True]


def test_circuitpython_is_replaced(site, board, order, erasures):
    disguise = (
        "import sys\nclass implementation:\n name, version, _mpy = 'circuitpython', (10, 0, 0), 774\n"
        "sys.modules['sys'] = type('sys', (), {'implementation': implementation})"
    )
    with board, open_console(board.port) as console:
        assert console.interrupt(60)
        console.write({"main.py": disguise.encode()}, quietly)
    assert flash_virtual(site, order, ImageChoice(), quietly).alarms == ()
    assert erasures == [True]


def test_a_maker_s_program_that_never_reads_its_usb_port_is_replaced(site, order, erasures, monkeypatch):
    write = serial.Serial.write

    def write_once_replaced(self, data):
        if not erasures:
            raise serial.SerialTimeoutException("Write timeout")
        return write(self, data)

    monkeypatch.setattr(serial.Serial, "write", write_once_replaced)
    monkeypatch.setattr(flashing, "PROMPT_WITHIN_S", 0.5)
    assert flash_virtual(site, order, ImageChoice(), quietly).alarms == ()
    assert erasures == [True]


def test_a_slip_in_an_id_cannot_replace_a_working_device(site, order):
    with pytest.raises(UserError, match=r"tank is another board.*revoke"):
        enrolling.id_for(site, order, "00:00:00:00:00:01")
    with pytest.raises(UserError, match=r"enrolled as tank.*revoke"):
        enrolling.id_for(site, replace(order, id="other"), site.devices()[0].mac)
    assert enrolling.id_for(site, replace(order, id=None), "00:00:00:ab:cd:ef") == "heater-abcdef"


def test_a_hub_on_loopback_is_refused_for_a_real_board_with_the_cure(site, order):
    with pytest.raises(UserError, match=r'set address.*host = "0\.0\.0\.0"'):
        flashing.check_order(site, replace(order, port="/dev/ttyUSB0"), ImageChoice())

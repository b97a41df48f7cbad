"""What the firmware's TLS accepts, on MicroPython's own Mbed TLS, against servers of this test's own."""

import asyncio
import base64
import contextlib
import os
import ssl
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from tankflex.service.transport import authority
from tankflex.service.transport.authority import SERVER_NAME, new_keys
from tankflex_sim.board.interpreter import find_interpreter
from tankflex_sim.board.process import VirtualDevice

pytestmark = pytest.mark.usefixtures("micropython")


def trust_in(keys):
    return [
        base64.b64encode(x509.load_pem_x509_certificate(keys.authority.encode()).public_bytes(Encoding.DER)).decode()
    ]


def keys_dated(monkeypatch, start_days, end_days):
    now = datetime.now(UTC)
    monkeypatch.setattr(authority, "_VALID_FROM", now + timedelta(days=start_days))
    monkeypatch.setattr(authority, "_VALID_UNTIL", now + timedelta(days=end_days))
    return new_keys()


@contextlib.asynccontextmanager
async def serving(keys, folder):
    """Gives its port, and a list of whatever gets through a handshake."""
    (folder / "server.pem").write_text(keys.broker_pem())
    context, heard = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(folder / "server.pem")

    async def listen(reader, writer):
        heard.append(await reader.read(1))
        writer.close()

    async with await asyncio.start_server(listen, "127.0.0.1", 0, ssl=context) as server:
        yield server.sockets[0].getsockname()[1], heard


async def first_attempt(folder, shown, trusted, name=SERVER_NAME):
    async with serving(shown, folder) as (port, heard):
        options = {"fleet": "home", "part": 0, "device_id": "a", "host": "127.0.0.1", "port": port, "state_dir": folder}
        async with VirtualDevice(**options, settings={"authorities": trust_in(trusted), "server_name": name}) as device:
            await device.wait_until(lambda _: (folder / "device.log").read_text())
    return heard[:1], (folder / "device.log").read_text()


async def test_a_wrong_authority_or_name_gets_no_connect(tmp_path):
    keys = new_keys()
    for folder, shown, name, cause in [
        ("a", new_keys(), SERVER_NAME, "trusted CA"),
        ("b", keys, "other", "Common Name"),
    ]:
        (tmp_path / folder).mkdir()
        heard, log = await first_attempt(tmp_path / folder, shown, keys, name)
        assert (heard, cause in log) == ([], True)


async def test_dates_are_checked_too(tmp_path, monkeypatch):
    keys = keys_dated(monkeypatch, -90, -1)
    heard, log = await first_attempt(tmp_path, keys, keys)
    assert (heard, "expired" in log) == ([], True)


async def test_a_device_that_slept_through_three_new_authorities_connects_until_they_are_retired(tmp_path):
    first = new_keys()
    latest = new_keys(new_keys(new_keys(first)))
    assert (await first_attempt(tmp_path, latest, first))[0] == [b"\x10"]
    (tmp_path / "device.log").unlink()
    assert (await first_attempt(tmp_path, latest.model_copy(update={"bridges": []}), first))[0] == []


def test_the_hubs_certificates_hold_on_any_date_that_a_clock_can_show():
    keys = new_keys(new_keys())
    for certificate in x509.load_pem_x509_certificates((keys.authority + keys.certificate + keys.bridges[0]).encode()):
        assert certificate.not_valid_before_utc.year < 2000
        assert certificate.not_valid_after_utc.year == 9999


async def run_on_chip(folder, keys, port, attempts):
    """Returns the date that the board set before each attempt, and how many files it then had open."""
    code = f"""
from board import chip; chip.install()
import asyncio, machine, os
from tankflex_device.board.esp32 import Esp32Board
from tankflex_device.mqtt.client import Client
from tankflex_device.settings import Settings
stored = Settings(dict(version=1, fleet="f", id="a", host="127.0.0.1", wifi_ssid="attic", wifi_password="secret",
    authorities={trust_in(keys)!r}, server_name={SERVER_NAME!r}, trusted_date="20260102030405"))
client = Client(Esp32Board(stored), stored, "a", ("s", b""), ())
async def main():
    for _ in range({attempts}):
        await client._connection("127.0.0.1", {port})
        print((machine.RTC.set_to, len(os.listdir("/dev/fd"))))
asyncio.run(main())
"""
    run = await asyncio.to_thread(subprocess.run, find_interpreter().command(code), cwd=folder, capture_output=True)
    assert run.returncode == 0, run.stdout
    return [eval(line) for line in run.stdout.splitlines()]


@pytest.mark.parametrize("days", [400, 40 * 365], ids=["utc-time", "generalized-time"])
async def test_a_cold_boot_starts_from_the_saved_date_and_moves_up_to_a_renewed_certificate(
    tmp_path, monkeypatch, days
):
    """The host's calendar stays where it is, so here the second attempt fails too."""
    keys = keys_dated(monkeypatch, days, days + 90)
    async with serving(keys, tmp_path) as (port, heard):
        (first, _), (second, _) = await run_on_chip(tmp_path, keys, port, 2)
    start = authority._VALID_FROM
    assert (first, heard) == ((2026, 1, 2, 0, 3, 4, 5, 0), [])
    assert second == (start.year, start.month, start.day, 0, start.hour, start.minute, start.second, 0)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")
async def test_failed_handshakes_leak_no_socket(tmp_path):
    async with serving(new_keys(), tmp_path) as (port, _):
        assert len({files for _, files in await run_on_chip(tmp_path, new_keys(), port, 50)}) == 1

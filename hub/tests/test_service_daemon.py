"""`tankflex hub` as a process, with real brokers and the firmware on MicroPython."""

import asyncio
import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import aiomqtt
import numpy as np
import pytest
from live_hub import hold_all
from typer.testing import CliRunner

from tankflex.service.clock import SystemClock
from tankflex.service.config.settings import LOOPBACK
from tankflex.service.daemon import open_daemon
from tankflex.service.transport.broker import free_port
from tankflex_cli.main import app
from tankflex_sim.board.process import VirtualDevice

WITHIN_S = 60
HEATER_W = 4500
ONE_HEATER = f"""
[control]
step_s = 0.2
[[heaters]]
id = "h"
volume_l = 455
power_w = {HEATER_W}
low_c = 60
high_c = 65
residents = 1
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux, which can end a child with its parent")


class Hubs:
    """Starts hubs on one folder, with no virtual environment on PATH."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def configure(self, port, embedded=True, more=""):
        broker = f"[broker]\nport = {port}\nembedded = {json.dumps(embedded)}\n"
        (self.folder / "tankflex.toml").write_text(f'version = 1\nfleet = "f"\n{broker}{more}{ONE_HEATER}')
        hold_all(self.folder)

    def start(self):
        log = self.folder / f"hub-{len(self.started)}.log"
        with log.open("w") as errors:
            command = [sys.executable, "-m", "tankflex_cli", "hub", str(self.folder), "--json"]
            hub = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, env={**os.environ, "PATH": ""})
        hub.log = log.read_text
        self.started.append(hub)
        return hub

    async def start_connected(self):
        hub = self.start()
        await until(lambda: "Connected" in hub.log() or hub.poll() is not None)
        assert hub.poll() is None, hub.log()
        return hub


@pytest.fixture
def hubs(tmp_path):
    hubs = Hubs(tmp_path)
    yield hubs
    for hub in hubs.started:
        hub.terminate()
        hub.wait(WITHIN_S)
        hub.stdout.close()
        assert "Traceback" not in hub.log()


async def until(condition):
    async with asyncio.timeout(WITHIN_S):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def until_more(counts, name):
    before = getattr(counts, name)
    await until(lambda: getattr(counts, name) > before)


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def device_on(port, folder):
    device = VirtualDevice(fleet="f", part=0, device_id="h", host=LOOPBACK, port=port, state_dir=folder / "flash")
    if device.interpreter != "micropython":
        pytest.skip("needs MicroPython")
    return device


@contextlib.asynccontextmanager
async def listening_to_commands(broker):
    async with aiomqtt.Client(broker.host, broker.port) as listener:
        await listener.subscribe("tankflex/v1/f/00/h/command")
        yield listener


async def until_held(device, hub_clock=None):
    """Move the device's clock on until it is leased: at about the hub's pace, or faster along with the hub's."""
    step_s = 2 if hub_clock else 0.05
    async with asyncio.timeout(WITHIN_S):
        while (state := await device.advance(step_s, HEATER_W)).closed:
            if hub_clock:
                hub_clock.skipped_s += step_s
            await asyncio.sleep(0.05)
    assert state.why == "lease"
    return state


async def lease_in_force(device, listener):
    """The command that the device obeys, once it has been held for a minute."""
    await until_held(device)
    ack = (await device.advance(60, HEATER_W)).ack
    async with asyncio.timeout(WITHIN_S):
        while True:
            command = json.loads((await anext(listener.messages)).payload)
            if (command["epoch"], command["n"]) == ack:
                return command


async def assert_closes_on_time(device, command):
    left_ms = command["until_ms"] - (await device.advance(0, HEATER_W)).uptime_ms
    assert 0 < left_ms < 900_000
    before = await device.advance(left_ms / 1000 - 0.1, HEATER_W)
    assert (before.closed, before.closed_s) == (False, 0)
    assert (await device.advance(0.2, HEATER_W)).closed
    assert (await device.advance(130, HEATER_W)).available  # past the minimum closed time


@pytest.mark.parametrize("broker_too", [False, True], ids=["hub", "hub-then-broker"])
async def test_killed_in_mid_lease_the_relay_closes_on_time_and_control_resumes(broker, hubs, tmp_path, broker_too):
    hubs.configure(broker.port, embedded=False)
    async with device_on(broker.port, tmp_path) as device:
        async with listening_to_commands(broker) as listener:
            hub = await hubs.start_connected()
            first = await lease_in_force(device, listener)
        hub.kill()
        hub.wait()
        if broker_too:
            broker.kill()
        await assert_closes_on_time(device, first)
        if broker_too:
            broker.start()
        await hubs.start_connected()
        state = await until_held(device)
        assert state.boot == first["boot"]
        assert state.ack[0] > first["epoch"]


async def test_the_firmware_takes_an_away_from_the_command_line_and_comes_back(nats, hubs, tmp_path):
    def away(*words):
        assert CliRunner().invoke(app, ["heaters", "away", str(tmp_path), "h", *words]).exit_code == 0

    async def until_closed_is(closed):
        async with asyncio.timeout(WITHIN_S):
            while (await device.advance(0.05, 0)).closed != closed:  # noqa: ASYNC110
                await asyncio.sleep(0.05)

    hubs.configure(nats.port, embedded=False)  # its limit holds no heater that is idle
    async with device_on(nats.port, tmp_path) as device:
        await hubs.start_connected()
        await asyncio.to_thread(away, "--until", str(date.today() + timedelta(days=5)))
        await until_closed_is(False)
        await asyncio.to_thread(away, "--cancel")
        await until_closed_is(True)


class SkippingClock(SystemClock):
    """Lets a hub that stays alive skip the same minutes as its device."""

    skipped_s = 0

    def unix_s(self):
        return super().unix_s() + self.skipped_s

    def steady_s(self):
        return super().steady_s() + self.skipped_s


async def test_the_broker_is_killed_in_mid_lease_and_the_same_hub_resumes_control(broker, hubs, tmp_path):
    hubs.configure(broker.port, embedded=False)
    clock = SkippingClock()
    with open_daemon(tmp_path, clock, np.random.default_rng(0)) as daemon:
        async with device_on(broker.port, tmp_path) as device, asyncio.TaskGroup() as tasks:
            async with listening_to_commands(broker) as listener:
                tasks.create_task(daemon.run())
                first = await lease_in_force(device, listener)
            broker.kill()
            await assert_closes_on_time(device, first)
            for _ in range(16):
                clock.skipped_s += 60
                await until_more(daemon.hub.counts, "steps")
            broker.start()
            await until_more(daemon.hub.counts, "reports")
            state = await until_held(device, clock)
            daemon.stop()
    assert state.ack[0] == first["epoch"]
    assert state.ack[1] > first["n"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_a_signal_stops_the_hub_and_its_broker_and_bad_messages_were_counted(hubs, number):
    hubs.configure(port := free_port())
    hub = await hubs.start_connected()
    async with aiomqtt.Client(LOOPBACK, port) as client:
        for device_id, payload in (("h", b"\xff{"), ("h", b"x" * 65_536), ("stranger", b"{}")):
            await client.publish(f"tankflex/v1/f/00/{device_id}/report", payload)
        await until(lambda: hub.log().count("Dropped") == 3)
    hub.send_signal(number)
    assert hub.wait(WITHIN_S) == 0
    assert json.load(hub.stdout)["dropped"] == {"malformed": 1, "oversized": 1, "unknown": 1}
    assert not listening(port)


@on_linux
async def test_kill_9_leaves_no_broker_and_no_lock(hubs):
    hubs.configure(port := free_port())
    (await hubs.start_connected()).kill()
    await until(lambda: not listening(port))
    await hubs.start_connected()


@on_linux
async def test_the_hub_restarts_its_own_broker(hubs):
    hubs.configure(free_port())
    hub = await hubs.start_connected()
    child = await asyncio.to_thread(Path(f"/proc/{hub.pid}/task/{hub.pid}/children").read_text)
    os.kill(int(child), signal.SIGKILL)
    await until(lambda: hub.log().count("Connected") == 2)


async def test_a_second_hub_on_the_folder_is_refused_and_the_first_goes_on(hubs):
    hubs.configure(port := free_port())
    first = await hubs.start_connected()
    second = hubs.start()
    assert second.wait(WITHIN_S) == 1
    assert "Another hub is running" in second.log()
    assert first.poll() is None
    assert listening(port)


def test_a_port_in_use_is_refused(hubs):
    with socket.create_server((LOOPBACK, 0)) as other:
        hubs.configure(port := other.getsockname()[1])
        hub = hubs.start()
        assert hub.wait(WITHIN_S) == 1
    assert hub.log().startswith(f"Port {port} on 127.0.0.1 is in use")


@pytest.mark.parametrize("password", ['p"ä$s \\w#rd', "$HOME"])
async def test_the_embedded_broker_asks_for_the_login_that_is_set(hubs, password):
    hubs.configure(port := free_port(), more=f'username = "u"\npassword = {json.dumps(password)}\n')
    await hubs.start_connected()
    with pytest.raises(aiomqtt.MqttError, match="authorized"):
        await aiomqtt.Client(LOOPBACK, port).__aenter__()

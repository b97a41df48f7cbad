"""Which broker is embedded, how it is set up, and a disk that fills under it."""

import asyncio
import json
import os
import sys
from pathlib import Path

import httpx
import pytest
from live_hub import WITHIN_S, until

from tankflex.service.config.folder import read_running
from tankflex.service.config.settings import BrokerSettings
from tankflex.service.tether import tethered
from tankflex.service.transport.broker import free_port, nats_program
from tankflex.service.transport.link import Link


@pytest.mark.parametrize(
    ("version", "preferred"), [("v2.11.3", True), ("v3.0.0", True), ("v2.2.0", False), ("", False)]
)
def test_a_server_on_the_path_is_preferred_if_it_is_new_enough(tmp_path, monkeypatch, version, preferred):
    (own := tmp_path / "nats-server").write_text(f"#!/bin/sh\necho nats-server: {version}\n")
    own.chmod(0o755)
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), str(tmp_path)]))
    assert (nats_program() == str(own)) == preferred


def test_the_embedded_broker_is_set_for_more_connections_than_the_largest_fleet(nats):
    config = json.loads((nats._scratch / "nats.conf").read_text())
    assert config["max_connections"] > 1_000_000


async def test_a_broker_that_a_full_disk_has_broken_raises_an_alarm_and_is_restarted(tmp_path, system_program):
    async def is_healthy(wanted):
        await asyncio.sleep(0.2)
        return (await http.get("/healthz")).json()["broker"] == wanted

    async def refuses_logins():
        return await device.login_problem() is not None

    # The hub gets a small disk of its own, which this test reaches through /proc.
    private = [system_program("util-linux", "unshare"), "--map-root-user", "--mount", "sh", "-c"]
    mount, port = f"mount -t tmpfs -o size=30m none {tmp_path}", free_port()
    if await (await asyncio.create_subprocess_exec(*private, mount)).wait():
        pytest.skip("needs to mount a small disk in a namespace of its own")
    settings = f'version = 1\nfleet = "f"\n[broker]\nport = {port}\n[http]\nport = 0\n'
    script = f'{mount} && printf %s "$1" > {tmp_path}/tankflex.toml && exec "$0" -m tankflex_cli hub {tmp_path}'
    hub = await asyncio.create_subprocess_exec(*tethered([*private, script, sys.executable, settings]))
    folder, device = Path(f"/proc/{hub.pid}/root{tmp_path}"), Link(BrokerSettings(port=port), [], print)
    try:
        running = await until(lambda: read_running(folder))
        options = {"headers": {"Authorization": f"Bearer {running.token}"}, "trust_env": False, "timeout": WITHIN_S}
        async with httpx.AsyncClient(base_url=running.url, **options) as http:
            await until(lambda: is_healthy(True))
            with pytest.raises(OSError, match="No space"):
                (folder / "ballast").write_bytes(bytes(31 * 2**20))
            await until(refuses_logins)
            await until(lambda: is_healthy(False))
            assert "logins" in [alarm["kind"] for alarm in (await http.get("/api/v1/alarms")).json()["alarms"]]
            (folder / "ballast").unlink()
            await until(lambda: is_healthy(True))
            assert await device.login_problem() is None
    finally:
        hub.terminate()
        await hub.wait()

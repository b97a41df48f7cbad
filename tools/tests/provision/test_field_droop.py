"""The hub's droop program, with the real firmware on a virtual board at its other end."""

import asyncio
import json

import httpx

from tankflex.service.config.settings import HeaterSettings
from tankflex_provision import enrolling
from tankflex_provision.profiles import read_profile
from tankflex_provision.site import Site
from tankflex_sim.board.process import VirtualDevice

POWER_W = 4500


async def test_a_lent_threshold_trips_the_firmware_and_an_opt_out_undoes_it_all(empty_site, running):
    path = empty_site.folder / "tankflex.toml"
    path.write_text(path.read_text() + "[control]\nstep_s = 0.1\n[http]\nport = 0\n")
    site = Site(path.parent)
    heater = HeaterSettings(id="tank", volume_l=455, power_w=POWER_W, low_c=60, high_c=65, residents=1)
    enrolled = enrolling.enrol(site, heater, "", read_profile("esp32"))
    board = VirtualDevice(
        fleet="home",
        part=0,
        device_id="tank",
        host="127.0.0.1",
        port=site.settings.broker.port,
        state_dir=site.folder / "flash",
        settings=site.connection(enrolled, on_this_machine=True) | {"droop": 1, "fallback_mhz": 47_500},
    )

    async def report_when(condition):
        while not condition(report := await remote.report(enrolled)):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        return report

    async with running(site) as remote, board, httpx.AsyncClient(trust_env=False, timeout=60) as http:
        http.base_url, http.headers["Authorization"] = remote.api.url + "/api/v1", f"Bearer {remote.api.token}"
        await board.advance(2, POWER_W)
        (await http.put("/programs/d", json={"kind": "droop", "start_hz": 0.2, "full_hz": 0.6})).raise_for_status()
        under_mhz = (await report_when(lambda report: report.droop.under_mhz != 47_500)).droop.under_mhz
        assert 49_400 <= under_mhz <= 49_800

        for offset_mhz, why in ((30, None), (-30, "trip")):
            board.grid_hz = (under_mhz + offset_mhz) / 1000
            assert (await board.advance(1, POWER_W)).why == why
        while not (hold := (await http.get("/heaters/tank")).json()["hold"]):  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        assert (hold["reason"], (await board.advance(1, POWER_W)).why) == ("frequency", "trip")

        (await http.put("/heaters/tank/opt-out")).raise_for_status()
        report = await report_when(lambda report: report.droop.fallback_mhz is None)
    assert (report.closed, report.droop.under_mhz, report.droop.trips, report.dropped) == (True, None, 1, 0)
    assert json.loads((site.folder / "flash" / "settings.json").read_text())["fallback_mhz"] == 0

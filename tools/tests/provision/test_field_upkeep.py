"""Changes to a flashed board in the field. It runs its own copy of the firmware, from its flash, over TLS."""

import asyncio
import re

import pytest

from tankflex.errors import UserError
from tankflex.service.transport.broker import free_port
from tankflex_protocol import requests
from tankflex_provision import commissioning, renewal, upkeep
from tankflex_provision.commissioning import SelfTest
from tankflex_provision.console import open_console
from tankflex_provision.remote import await_login, connect, try_login
from tankflex_provision.site import Site


async def test_a_login_is_replaced_without_a_restart_and_the_old_one_lasts_until_then(site, board, running, until):
    (before,) = site.devices()
    async with running(site) as remote:
        for _ in range(2):
            (device,) = upkeep.begin_rotation(site, [])
        await upkeep.require_login(site, device)
        assert (len(device.logins), await try_login(site, before.logins[0])) == (2, True)
        with board:
            assert await upkeep.sync(remote, device) == "has new username"
            assert await await_login(site, before.logins[0], False, 60)
            reports = remote.hub.counts.reports
            await until(lambda: remote.hub.counts.reports > reports)


async def test_a_new_authority_strands_no_device_that_was_offline(site, board, running):
    (device,) = site.devices()
    async with running(site) as remote:
        await renewal.renew(site)
        with board:
            with pytest.raises(UserError, match="old authority"):
                await renewal.confirm(remote, device)
            assert await upkeep.sync(remote, device) == "has new authorities"
            await renewal.confirm(remote, device)
    renewal.retire(site)
    async with running(site) as remote:
        with board:
            assert (await remote.report(device)).closed


async def test_droop_is_switched_on_with_a_fallback_that_trips_the_flashed_firmware(site, board, running, until):
    (device,) = site.devices()
    async with running(site) as remote:
        with board:
            assert (await remote.report(device)).droop is None
            with pytest.raises(UserError, match="under 50 Hz"):
                await upkeep.set_droop(remote, device, True, 59)
            await upkeep.set_droop(remote, device, True, 49)
            assert (await remote.report(device)).droop.fallback_mhz == 49_000
            board.change(mains_hz=48.9)
            await until(lambda: "[relay open]" in board.log())
            assert (await remote.report(device)).why == "trip"
    assert site.devices()[0].settings == {"droop": 1}


async def test_a_hub_can_move_to_an_address_that_is_not_there_yet(site, board, running):
    (device,) = site.devices()
    path, old, new = site.folder / "tankflex.toml", site.settings.broker.port, free_port()
    with board:
        async with running(site):
            path.write_text(path.read_text() + f'address = "127.0.0.1:{new}"\nspare_address = "127.0.0.1:{old}"\n')
            async with connect(Site(site.folder)) as remote:
                assert await upkeep.sync(remote, device) == "has new port, spare_host"
        path.write_text(path.read_text().replace(f"port = {old}", f"port = {new}"))
        async with running(Site(site.folder)) as remote:
            assert (await remote.report(device)).closed


async def test_a_change_that_cuts_a_device_off_is_taken_back_and_reported_though_it_is_a_secret(site, board, running):
    board.change(wifi=("attic", "wifi-secret"))
    async with running(site) as remote:
        with board, pytest.raises(UserError, match="went back"):
            await upkeep.change(remote, site.devices()[0], {"wifi_ssid": "attic", "wifi_password": "wifi-typo"})
    assert "[relay open]" not in board.log()


async def test_calibration_waits_for_the_heater_and_makes_it_read_true(site, board, running):
    (device,), on_mv, said = site.devices(), board.world.on_mv, []
    board.change(on_mv=0)

    def obey(text):
        said.append(text)
        board.change(on_mv=on_mv)

    async with running(site) as remote:
        with board:
            await commissioning.await_heating(remote, device, obey)
            test = await commissioning.self_test(remote, device)
            await upkeep.change_and_keep(remote, device, test.calibration(2950, 230, device.nominal_a_per_v))
            report = await remote.report(device)
    assert "hot tap" in said[0]
    assert (report.power_w, report.operations) == (pytest.approx(2950, rel=0.005), 2)


async def test_a_welded_relay_fails_the_self_test_and_is_no_longer_offered(site, board, running):
    (device,) = site.devices()
    board.change(welded=True)
    async with running(site) as remote:
        with board:
            with pytest.raises(UserError, match="did not stop"):
                await commissioning.self_test(remote, device)
            assert not (await remote.report(device)).available
            with pytest.raises(UserError, match="alarm relay-stuck"):
                await commissioning.await_heating(remote, device, print)


@pytest.mark.parametrize(
    ("test", "true_w", "message"),
    [
        (SelfTest(200, 41, 200), 3000, "over a fifth"),
        (SelfTest(200, 4, 4), 3000, "did not come back"),
        (SelfTest(200, 4, 200), 4500, "too far"),
    ],
)
def test_readings_that_cannot_be_right_give_no_calibration(test, true_w, message):
    def calibrate():
        test.check()
        test.calibration(true_w, 230, 60.6)

    with pytest.raises(UserError, match=message):
        calibrate()


def test_calibration_takes_the_noise_out_in_quadrature():
    assert SelfTest(130, 50, 130).calibration(1380, 230, 60.6) == {"ct_a_per_v": 50, "idle_a": 2.5}


async def test_a_120_s_upload_to_a_running_board_completes_with_the_relay_closed(site, board, running, until):
    (device,) = site.devices()

    def upload(console):
        assert console.interrupt(60)
        assert board.log().rpartition("[relay ")[2].startswith("closed")
        console.run("import time; time.sleep_ms(120_000)")
        console.write({"large.bin": bytes(range(256)) * 20}, lambda _: None)
        console.restart()

    async with running(site) as remote:
        with board, open_console(board.port) as console:
            status = await remote.status(device)
            command = f'{{"boot":"{status["boot"]}","epoch":{2**52},"n":1,"until_ms":{10**9}}}'
            await remote._client.publish(site.prefix(device) + "command", command)
            await until(lambda: "[relay open]" in board.log())
            await asyncio.to_thread(upload, console)
            await remote.after_restart(device, 120)
            await remote.ask(device, requests.MEASURE)
    assert not re.search(r"\[watchdog\]", board.log())

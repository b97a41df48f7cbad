"""Roll-outs over a real broker, to a flashed board that starts each version through its own loader."""

import base64
import hashlib
import inspect
import time
import zipfile
from pathlib import Path
from types import SimpleNamespace

import pytest

import tankflex_device
from tankflex.errors import UserError
from tankflex_device import meter
from tankflex_protocol import requests
from tankflex_provision import build, commissioning, rollout, signing, upkeep
from tankflex_provision.console import open_console
from tankflex_provision.remote import SilentError


def signed(site, tmp_path, replaced=None, later_s=10):
    """The firmware, with the source of some of its modules replaced."""
    files = dict(build.slot_files())
    for name, source in (replaced or {}).items():
        (tmp_path / "module.py").write_text(source)
        files[f"tankflex_device/{name}.mpy"] = build.compile_source(tmp_path / "module.py", name)
    key = signing.private_key(site.folder / signing.PRIVATE_KEY_FILE, str)
    return signing.sign(files, "9.9.9", int(time.time()) + later_s, key)


async def send(remote, update):
    (outcome,) = await rollout.roll_out(remote, remote.site.devices(), update, lambda *_: None)
    return outcome.text


async def test_a_good_update_outlasts_a_power_cut_in_its_transfer_and_3_resets(site, board, running, tmp_path):
    newer = inspect.getsource(tankflex_device).replace(f'"{tankflex_device.VERSION}"', '"9.9.9"')
    (device,), update = site.devices(), signed(site, tmp_path, {"__init__": newer})

    def cut_at_half(share):
        if share > 0.5:
            raise InterruptedError

    shares = []
    async with running(site) as remote:
        with board, pytest.raises(InterruptedError):
            await rollout.transfer(remote, device, update, cut_at_half)
        with board:
            await rollout.roll_out(remote, [device], update, lambda share, _: shares.append(share))
        for _ in range(3):
            with board:
                assert (await remote.status(device))["firmware"] == "9.9.9"
        with board:
            assert await send(remote, update) == "has this update"
    assert (shares[0], shares[-1]) == (pytest.approx(0.25, abs=0.02), 1)


async def test_a_device_of_the_first_release_takes_this_firmware_and_keeps_its_settings_and_ledger(
    site, board, running, tmp_path
):
    (device,) = site.devices()
    with zipfile.ZipFile(Path(__file__).parent / "saved" / "firmware-3495edb.zip") as saved:
        old_files = {name: saved.read(name) for name in saved.namelist()}
    with board, open_console(board.port) as console:
        assert console.interrupt(60)
        console.remove([path for path in console.digests() if path.startswith("a/")])
        console.write(old_files, lambda _: None)
    async with running(site) as remote:
        with board:
            with pytest.raises(UserError, match="does not know identity"):
                await remote.ask(device, requests.IDENTITY)
            await upkeep.change_and_keep(remote, device, {"ct_a_per_v": 63.1, "max_operations": 3})
            await commissioning.self_test(remote, device)  # the day's one opening
            before = await remote.status(device)
            assert await send(remote, signed(site, tmp_path)) == "runs 9.9.9"
            identity, report = await remote.ask(device, requests.IDENTITY, once=True), await remote.report(device)
            assert (await remote.status(device))["settings"] == before["settings"]
    digests = {path: hashlib.sha256(data).hexdigest() for path, data in build.slot_files().items()}
    assert identity["firmware_sha256"] == build.firmware_sha256(digests)
    assert (report.operations, report.why, report.alarms) == (2, "cap", ())
    assert report.power_w == pytest.approx(3000, rel=0.01)


@pytest.mark.parametrize(
    "start", ["import time\ndef main(slots):\n while True: time.sleep_ms(1000)", "1 / 0"], ids=["silent", "crashing"]
)
async def test_a_version_that_misses_the_hub_for_300_s_is_rolled_back(site, board, running, tmp_path, start):
    async with running(site) as remote:
        with board:
            assert "went back" in await send(remote, signed(site, tmp_path, {"start": start}))
            assert (await remote.report(site.devices()[0])).available


async def test_a_version_that_later_keeps_crashing_is_mended_from_safe_mode(site, board, running, tmp_path):
    (device,) = site.devices()
    source = inspect.getsource(meter)
    crashes_at_no_load = source.replace(
        "        settings = self._settings\n", "        settings = self._settings\n        assert rms_mv > 20\n"
    )
    async with running(site) as remote:
        with board:
            assert await send(remote, signed(site, tmp_path, {"meter": crashes_at_no_load})) == "runs 9.9.9"
            board.change(on_mv=0)
            while (await remote.report(device)).alarms != ("safe-mode",):
                pass
            assert await send(remote, signed(site, tmp_path, later_s=1000)) == "runs 9.9.9"
            assert (await remote.report(device)).available
    assert board.log().count("AssertionError") == 3
    assert "[relay open]" not in board.log()


def test_a_changed_file_or_another_key_is_refused_before_anything_is_sent(site, tmp_path):
    update, key, path = signed(site, tmp_path), signing.public_key(site.folder), tmp_path / "update.json"
    changed_bundle = base64.b64encode(base64.b64decode(update.bundle)[:-1]).decode()
    for change in ({"bundle": changed_bundle}, {"manifest": update.manifest.replace("9.9.9", "9.9.8")}):
        signing.write_update(path, update.model_copy(update=change))
        with pytest.raises(UserError, match="Sign it again"):
            signing.read_update(path, key)
    signing.write_update(path, update)
    assert signing.read_update(path, key) == update
    signing.create_update_key(tmp_path)
    with pytest.raises(UserError, match="not signed with the key"):
        signing.read_update(path, signing.public_key(tmp_path))
    with pytest.raises(UserError, match="is not an update"):
        signing.write_update(tmp_path / signing.PRIVATE_KEY_FILE, update)


@pytest.mark.parametrize(("bad", "tried"), [(None, 29), ("h0", 1), ("h2", 4)])
async def test_a_roll_out_goes_in_stages_and_stops_after_one_with_a_failure(site, tmp_path, bad, tried):
    update, installed = signed(site, tmp_path), []

    class Fleet:
        async def status(self, device):
            if device.id == "h29":
                raise SilentError("h29 does not answer.")
            return {"serial": 0}

        async def ask(self, device, op, *_, **__):
            return {"offset": update.facts().size}

        async def after_restart(self, device, *_):
            installed.append(device.id)
            return {"serial": 0 if device.id == bad else update.facts().serial}

    devices = [SimpleNamespace(id=f"h{index}") for index in range(30)]
    outcomes = await rollout.roll_out(Fleet(), devices, update, lambda *_: None)
    assert installed == [device.id for device in devices[:tried]]
    assert sum(outcome.ok for outcome in outcomes) == tried - bool(bad)

"""What was written against a release keeps working, and what a release stored opens whole."""

import gzip
import json
import shutil
import zipfile
import zlib
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from released.surface import surface

from tankflex import Controller
from tankflex.plan import DayPlan
from tankflex.service import backup
from tankflex.service.api.app import create_app
from tankflex.service.config.enrolment import read_devices
from tankflex.service.config.folder import next_epoch
from tankflex.service.config.settings_file import read_settings
from tankflex.service.daemon import open_daemon
from tankflex.service.live.peers import Peers
from tankflex.service.store import schema
from tankflex.service.store.database import open_database
from tankflex.service.transport.authority import read_keys
from tankflex_device import settings as device_settings
from tankflex_device.ledger import Ledger
from tankflex_device.storage import Record
from tankflex_protocol import droop, messages
from tankflex_provision import signing
from tankflex_provision.profiles import read_profile
from tankflex_rig.bench_file import read_bench
from tankflex_rig.log import Run

RELEASE = Path(__file__).parent / "released/3495edb"
# Worked out when they are asked for, so a later release may say them better.
DERIVED = {"showers", "showers_low", "baseline_method", "risk_method", "weekday_l", "weekend_l", "problem", "hours"}


def lost(old, new, place=""):
    """The places at which `new` lacks or has changed something of `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [each for key in old.keys() - DERIVED for each in lost(old[key], new.get(key, ...), f"{place}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [
            each for number, pair in enumerate(zip(old, new, strict=True)) for each in lost(*pair, f"{place}[{number}]")
        ]
    return [] if old == new else [f"{place}: {old!r} is now {new!r}"]


def clock_at(unix_s):
    return SimpleNamespace(unix_s=lambda: unix_s, steady_s=lambda: 1000.0)


def test_no_export_argument_flag_route_field_setting_or_topic_is_lost():
    assert sorted(set((RELEASE / "surface.txt").read_text().splitlines()) - surface()) == []


async def test_a_backup_restores_into_either_database_and_the_hub_gives_the_same_answers(tmp_path, store_url):
    recorded, folder = json.loads((RELEASE / "answers.json").read_text()), tmp_path / "hub"
    folder.mkdir()
    store = f'[store]\nurl = "{store_url}"\n' if store_url else ""
    settings = (
        f'version = 1\nfleet = "f"\ntimezone = "Europe/Berlin"\n[broker]\nembedded = false\n[http]\nport = 0\n{store}'
    )
    (folder / "tankflex.toml").write_text(settings)
    backup.restore(RELEASE / "backup.zip", folder)
    assert next_epoch(folder, 0) > 1_767_600_000_000
    assert (read_keys(folder).hub_password, read_devices(folder)["flat-1"].logins[0].password) == ("sample", "sample")
    with open_daemon(folder, clock_at(recorded["now_s"]), np.random.default_rng(0)) as daemon:
        transport = httpx.ASGITransport(create_app(daemon.console))
        headers = {"Authorization": f"Bearer {daemon.running.token}"}
        async with httpx.AsyncClient(transport=transport, base_url="http://hub/api/v1", headers=headers) as http:
            answers = {path: (await http.get(path)).json() for path in recorded["answers"]}
            household = await http.get("/heaters", headers={"Authorization": "Bearer tf_sample"})
            plan = (await http.get("/fleet/plan")).json()
        await daemon.store.save_all()
        await daemon.store._read_scores()
        (hour,) = daemon.console.program("reg").hours
    assert lost(recorded["answers"], answers) == []
    assert [heater["name"] for heater in household.json()["heaters"]] == ["Küche"]
    assert (plan["status"], hour.score) == ("ready", 0.8)
    assert [plan["quarters"][4 * at_h]["per_kwh"] for at_h in (12, 13, 18, 19, 20)] == [0.12, 0.3, 0.4, 0.9, -0.05]


def test_the_migrations_bring_the_releases_tables_to_todays_schema(tmp_path):
    with zipfile.ZipFile(RELEASE / "backup.zip") as archive:
        archive.extract("tankflex.db", tmp_path)
    with open_database(tmp_path, None) as database, database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        assert database.version() == schema.HEAD


@pytest.mark.parametrize("estimator", ["belief", "worst-case"])
def test_a_saved_controller_carries_on_with_what_it_learned(estimator):
    controller = Controller.restore((RELEASE / f"controller-{estimator}.npz").read_bytes())
    assert (controller.ids, controller.view.calling.tolist()) == (["a", "b"], [False, True])
    assert controller.view.element_w == pytest.approx([2800, 4400], rel=0.02)
    assert controller.step(1_767_650_400, [0, 4400], limit_w=10_000).closed.all()


def test_a_day_plan_keeps_its_orders():
    fields = json.loads(text := (RELEASE / "day-plan.json").read_text())
    plan = DayPlan.from_json(text)
    assert any(fields["wait_l_per_kwh_h"])
    for name in "limit_w", "wait_l_per_kwh_h":
        assert [plan.orders(plan.start_s + 900 * quarter).get(name) for quarter in range(96)] == fields[name]
    assert plan.planned_w == fields["planned_w"]


def test_the_files_that_people_edit_still_open(tmp_path):
    shutil.copy(RELEASE / "tankflex.toml", tmp_path)
    assert read_settings(tmp_path).broker.port == 18831
    assert read_bench(str(RELEASE / "bench.toml")).heater.volume_l == 279
    assert read_profile(str(RELEASE / "board.toml")).settings().relay_pin == 26


def test_a_rig_log_and_a_signed_update_still_open(tmp_path):
    (tmp_path / "log.jsonl").write_bytes(gzip.decompress((RELEASE / "rig-log.jsonl.gz").read_bytes()))
    assert Run(tmp_path / "log.jsonl").passed
    assert signing.read_update(RELEASE / "update.json", signing.public_key(RELEASE)).facts().firmware == "0.1.0"


def test_a_devices_settings_and_ledger_still_open():
    settings = device_settings.parse((RELEASE / "device-settings.json").read_bytes())
    ledger = Ledger(Record(SimpleNamespace(read_file=lambda name: (RELEASE / name).read_bytes()), "ledger"), settings)
    assert (settings.wifi_ssid, settings.heater_w) == ("sample", 3000)
    assert (ledger.failing, ledger.lifetime_openings) == (False, 2)
    assert (ledger.is_overdue(21 * 3_600_000), ledger.is_overdue(23 * 3_600_000)) == (False, True)


def test_messages_of_devices_and_workers_keep_their_meaning():
    sent = {leaf: text.encode() for leaf, text in json.loads((RELEASE / "messages.json").read_text()).items()}
    for leaf, module in ("report", messages), ("command", messages), ("info", messages), ("droop", droop):
        again = getattr(module, f"encode_{leaf}")(getattr(module, f"decode_{leaf}")(sent[leaf]))
        assert lost(json.loads(sent[leaf]), json.loads(again)) == []
    peers = Peers("f", 10, clock_at(0), {0: 1})
    for leaf in "offers", "levels", "sums":
        peers.handle_message(leaf, zlib.compress(sent[leaf]))
    assert (peers.power_w(None), peers.levels().epoch, peers.figures(None)[0].held) == (3000, 5, 1)

import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tankflex import Heater
from tankflex.errors import UserError
from tankflex.service.clock import SystemClock
from tankflex.service.config.settings_file import FILE_NAME, create_settings, read_settings
from tankflex.service.live.inputs import Inputs
from tankflex.service.live.schedule import ProgramSet, Schedule
from tankflex.service.programs.peak_limit import PeakLimit

# A file as release 0.1 reads it. Never change it: every later release must read it to the same values.
VERSION_1 = """version = 1
fleet = "co-op"  # Küche
timezone = "Europe/Berlin"
[control]
estimator = "worst-case"
step_s = 2.5
[broker]
embedded = false
host = "localhost"
port = 1884
username = "hub"
password = "secret"
[[heaters]]
id = "a"
part = 7
volume_l = 180
power_w = 3000
low_c = 50
high_c = 55
residents = 2
[[heaters]]
id = "b"
volume_l = 279
power_w = 4500
"""


def read(folder, text, encoding="utf-8"):
    (folder / FILE_NAME).write_bytes(text.encode(encoding))
    return read_settings(folder)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_version_1_reads_whole_however_it_was_saved(tmp_path, encoding, newline):
    found = read(tmp_path, VERSION_1.replace("\n", newline), encoding)
    assert (found.fleet, found.timezone) == ("co-op", "Europe/Berlin")
    assert (found.control.estimator, found.control.step_s) == ("worst-case", 2.5)
    broker = found.broker
    assert (broker.embedded, broker.host, broker.port) == (False, "localhost", 1884)
    assert (broker.username, broker.password) == ("hub", "secret")
    assert [h.nameplate() for h in found.heaters] == [Heater("a", 180, 3000, 50, 55, 2), Heater("b", 279, 4500)]
    assert [h.part for h in found.heaters] == [7, 0]


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u3000"])
@pytest.mark.parametrize("quote", ['"', "'", '"""', "'" * 3])
def test_a_pasted_space_is_a_space_but_in_a_value(tmp_path, space, quote):
    plain = VERSION_1.replace('"secret"', f"{quote}se#c{space}ret{quote} # it's \"so")
    found = read(tmp_path, plain.replace(" ", space).replace("\n", f"{space}\n{space}") + "\x1a")
    assert (found, found.broker.password) == (read(tmp_path, plain), f"se#c{space}ret")


@pytest.mark.parametrize(
    ("utc", "limit_w"),
    [
        ("2027-01-15T05:14", 0),
        ("2027-01-15T05:15", 6000),
        ("2027-01-15T08:29", 6000),
        ("2027-01-15T08:30", None),
        ("2027-01-15T21:00", 0),
        ("2027-07-15T07:30", None),
    ],
)
def test_the_lowest_limit_in_force_follows_local_time(tmp_path, utc, limit_w):
    windows = {"morning": (6000, "06:00", "9:30"), "night": (0, "22:00", "6:15")}
    limits = {
        key: PeakLimit.model_validate({"kind": "peak-limit", "limit_w": most_w, "from": opens, "to": closes})
        for key, (most_w, opens, closes) in windows.items()
    }
    schedule = Schedule(ZoneInfo(read(tmp_path, VERSION_1).timezone), ProgramSet(limits), Inputs(SystemClock()))
    assert schedule.demand(None, datetime.fromisoformat(utc + "Z").timestamp()).limit_w == limit_w


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2\nnovelty = 1", "version is 2.*Upgrade"),
        ("version = 1", "", "version is missing"),
        ('"co-op"', '"Co op"', "fleet is 'Co op'.*a-z"),
        ("Europe/Berlin", "Berlin", "timezone is 'Berlin'.*IANA"),
        ('"worst-case"', '"best"', r"control\.estimator.*'belief'"),
        ("step_s = 2.5", "step_s = nan", r"control\.step_s"),
        ("step_s = 2.5", "step_s = 2,5", "line 6, step_s"),
        ("step_s", "steps", r"control\.steps is not a setting\. Did you mean step_s"),
        ("1884", "70000", r"broker\.port is 70000"),
        ("1884", "true", r"broker\.port.*number"),
        ('"localhost"', '"localhost:1883"', r"broker\.host"),
        ('username = "hub"', "", "broker: a password needs a username"),
        ('"secret"', '"sécret"', r"broker\.password: .*UTF-8"),
        ("power_w = 4500", "power_w = 4.5", r"heaters\[2\].*power_w is 4\.5"),
        ("volume_l = 279", "", r"heaters\[2\]\.volume_l is missing"),
        ("low_c = 50", "low_c = 60", r"heaters\[1\].*low_c"),
        ('id = "b"', 'id = "a"', r"heaters\[2\]\.id"),
        ("part = 7", "part = 64", r"heaters\[1\]\.part"),
        ("part = 7", 'name = "Küche"', r"heaters\[1\]\.name.*UTF-8"),
        ("part = 7", "part = " + "7" * 5000, "not valid TOML"),
    ],
)
def test_a_bad_setting_is_refused_by_file_and_key(tmp_path, old, new, message):
    with pytest.raises(UserError, match=re.escape(str(tmp_path / FILE_NAME)) + ".*" + message):
        read(tmp_path, VERSION_1.replace(old, new), "cp1252")


def test_a_new_file_is_private_listens_on_loopback_and_its_examples_work(tmp_path):
    path = create_settings(tmp_path / "new" / "hub", 1999)
    found = read_settings(path.parent)
    assert (found.broker.embedded, found.broker.host, found.broker.port) == (True, "127.0.0.1", 1999)
    assert path.stat().st_mode & 0o077 == 0
    found = read(path.parent, re.sub(r"(?m)^# (\[|\w+ = )", r"\1", path.read_text()))
    assert (len(found.heaters), found.broker.username) == (1, "tankflex")


def test_a_file_is_never_overwritten(tmp_path):
    (tmp_path / FILE_NAME).write_text("mine")
    with pytest.raises(UserError, match="exists already"):
        create_settings(tmp_path, 1883)
    assert (tmp_path / FILE_NAME).read_text() == "mine"

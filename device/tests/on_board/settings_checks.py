"""The settings file."""

import json

from board.waveform import Dice

from bench import REQUIRED, error_of, settings
from tankflex_device.settings import SettingsError, load, parse

TEXT = '{"version": 1,\r\n"fleet": "home", "id": "tank", "host": "hub.local",\r\n"wifi_ssid": "Café 🛁"}\r\n'


def the_defaults_are_the_documented_safety_numbers():
    found = settings()
    assert (found.max_lease_s, found.max_operations, found.min_closed_s, found.max_held_h) == (900, 27, 120, 24)


def a_whole_number_may_be_written_with_a_point():
    assert repr(settings(port=1884.0).port) == "1884"


def a_bad_value_is_refused_by_file_and_key():
    for key, values in (
        ("max_lease_s", (901, 0)),
        ("max_operations", (50, 2, 27.5, True)),
        ("min_closed_s", (59, "120")),
        ("max_held_h", (25,)),
        ("boost_s", (0,)),
        ("mains_v", (float("nan"), 400, "230")),
        ("heater_w", (4.5,)),
        ("id", ("Tank", "a/b", "", None)),
        ("host", ("", "mqtt://hub", "hub:1883", 5)),
        ("part", (64,)),
        ("version", (2, None)),
        ("max_leas_s", (600,)),
    ):
        for value in values:
            assert error_of(SettingsError, settings, **{key: value}).startswith("settings.json, " + key + ": ")


def a_heater_under_five_times_the_idle_reading_is_refused():
    assert settings(heater_w=2000, idle_a=1.7).idle_a == 1.7
    assert "idle_a" in error_of(SettingsError, settings, heater_w=2000, idle_a=1.8)


def an_error_never_shows_a_password():
    assert "31337" not in error_of(SettingsError, settings, wifi_password=31337)
    assert "secret" not in error_of(SettingsError, parse, b'{"password": "secret" "id": 1}')


def a_file_reads_the_same_however_windows_saved_it():
    units = [ord(c) for c in TEXT[:-5]] + [0xD83D, 0xDEC1] + [ord(c) for c in TEXT[-4:]]
    utf_16 = [b"".join(unit.to_bytes(2, order) for unit in [0xFEFF] + units) for order in ("little", "big")]
    for data in [TEXT.encode(), b"\xef\xbb\xbf" + TEXT.encode()] + utf_16:
        assert parse(data).wifi_ssid == "Café 🛁"


def an_escaped_name_reads_as_it_was_typed():
    assert parse(TEXT.replace("é 🛁", "\\u00e9 \\ud83d\\udec1").encode()).wifi_ssid == "Café 🛁"


def an_unreadable_file_is_refused_with_the_cause():
    assert "tankflex flash" in error_of(SettingsError, load)
    assert "line 1" in error_of(SettingsError, parse, b"")
    assert "line 3" in error_of(SettingsError, parse, TEXT.replace('local",', 'local"').encode())
    assert "UTF-8" in error_of(SettingsError, parse, b'{"wifi_ssid": "Caf\xe9"}')
    assert "object" in error_of(SettingsError, parse, b"[]")
    assert "8192" in error_of(SettingsError, parse, b" " * 9000)


def a_damaged_file_raises_nothing_but_a_settings_error():
    dice, whole, refused = Dice(1), json.dumps(REQUIRED).encode(), 0
    for _ in range(1000):
        at = dice.below(len(whole))
        try:
            parse(whole[:at] + bytes([dice.below(256)]) + whole[at + 1 :])
        except SettingsError:
            refused += 1
    assert refused > 800

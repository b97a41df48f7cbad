"""Requests: settings on trial, the self-test, and nonsense."""

import os
import sys

from board.virtual import ResetError
from board.waveform import Dice

from bench import Bench, error_of, write_settings
from tankflex_device.board.loader import Slots
from tankflex_device.settings import load
from tankflex_protocol import requests


def _on_trial(**changes):
    write_settings()
    bench = Bench()
    assert bench.lease(600)
    assert bench.ask("settings", changes=changes)["error"] is None
    error_of(ResetError, bench.run, 2)
    assert bench.board.closed
    return Bench(stored=load())


def new_settings_are_kept_once_they_reach_the_hub():
    bench = _on_trial(host="hub.lan")
    assert "on trial" in bench.ask("settings", changes={})["error"]
    bench.run(1)
    assert (load().host, load().on_trial) == ("hub.lan", False)


def new_settings_that_miss_the_hub_for_300_s_are_dropped():
    bench = _on_trial(host="nowhere")
    bench.link.ready = False
    bench.run(299, 1000)
    assert load().host == "nowhere"
    error_of(ResetError, bench.run, 3)
    assert load().host == "127.0.0.1"


def the_hub_cannot_change_pins_names_the_update_key_or_a_bound_or_end_tls():
    write_settings(authorities=["AAAA"])
    bench = Bench(authorities=["AAAA"])
    for key, value in (("relay_open_level", 0), ("id", "x"), ("update_key", "AA"), ("setup_password", "12345678")):
        assert "USB" in bench.ask("settings", changes={key: value})["error"]
    for authorities in ([], None):
        assert "TLS" in bench.ask("settings", changes={"authorities": authorities})["error"]
    assert "60 to 900" in bench.ask("settings", changes={"max_lease_s": 901})["error"]
    bench.run(5)
    assert os.listdir() == ["settings.json"]


def a_retained_request_or_one_for_another_boot_does_nothing():
    bench = Bench()
    bench.deliver(requests.encode_request("r", "away", bench.link.boot, {"until_ms": 10**8}), "request", retained=True)
    assert (bench.replies, bench.link.dropped) == ([], 1)
    bench.deliver(requests.encode_request("r", "away", "earlier", {"until_ms": 10**8}), "request")
    assert "restarted" in bench.replies[0]["error"]
    assert bench.link.report().away_s == 0


def a_status_shows_no_secret():
    secrets = {"username": "u", "password": "hunter22", "wifi_password": "hunter22", "setup_password": "hunter22"}
    assert "hunter22" not in repr(Bench(**secrets).ask("status"))


def no_request_however_damaged_stops_the_firmware_or_opens_the_relay():
    write_settings()
    bench, dice, answered = Bench(slots=Slots(), update_key="AQAB"), Dice(5), 0
    ops = ("status", "away", "settings", "update-offer", "update-chunk", "update-install", "valve", "sensor-scan", "x")
    values = (None, -1, 2**60, 1.5, "", "=", "é" * 40, [], {"host": 5}, {"part": 1}, True)
    for _ in range(400):
        fields = {name: values[dice.below(len(values))] for name in ("until_ms", "changes", "manifest", "signature")}
        payload = requests.encode_request("r", ops[dice.below(len(ops))], bench.link.boot, fields)
        at = dice.below(2 * len(payload))
        bench.deliver(
            payload[:at] + bytes([dice.below(256)] if at < len(payload) else []) + payload[at + 1 :], "request"
        )
        bench.run(0.05)
        answered += len(bench.replies)
        bench.replies.clear()
    assert (bench.board.operations, answered + bench.link.dropped) == (0, 400)
    assert 200 < answered < 380


def the_self_test_reads_the_current_stopping_and_coming_back():
    bench = Bench(load_w=3000)
    reply = bench.ask("self-test")
    assert abs(reply["on_mv"] - 3000 / 230 / 60.6 * 1000) < 3
    assert reply["open_mv"] < 6
    assert abs(reply["again_mv"] - reply["on_mv"]) < 3
    assert (bench.board.closed, bench.board.operations) == (True, 2)
    assert bench.now_ms() - bench.board.closed_ms < 4000
    assert "safety rule" in bench.ask("self-test")["error"]


def the_self_test_on_a_welded_relay_raises_its_alarm():
    bench = Bench()
    bench.board.fault = "welded"
    reply = bench.ask("self-test")
    assert reply["open_mv"] > 0.95 * reply["on_mv"]
    assert (bench.board.closed, bench.reports[-1].alarms) == (True, ("relay-stuck",))


def the_self_test_needs_a_running_heater_and_yields_to_boost():
    bench = Bench(load_w=0)
    assert "not running" in bench.ask("self-test")["error"]
    bench.board.load_w = 3000
    bench.deliver(requests.encode_request("r", "self-test", bench.link.boot, {}), "request")
    while bench.board.closed:
        bench.run(0.05)
    bench.press()
    assert bench.board.closed
    bench.run(5)
    assert "closed during" in bench.replies[0]["error"]


def rare_parts_are_not_loaded_until_they_are_needed():
    def loaded():
        rare = "answers update selftest setup_page lab safe probation board.secure droop frequency settings_file"
        return [name for name in rare.split() if "tankflex_device." + name in sys.modules]

    write_settings()
    bench = Bench(stored=load(), slots=Slots())
    bench.lease(10)
    bench.run(70, 1000)
    assert loaded() == []
    bench.ask("measure")
    assert loaded() == ["answers", "selftest"]

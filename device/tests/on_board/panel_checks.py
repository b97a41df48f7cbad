"""The LED, and long presses."""

import os

from board.virtual import ResetError

from bench import Bench, error_of, write_settings

FITTED = {"led_pin": 25, "setup_password": "abcd-efgh-jkmn"}


def _watch(bench):
    """Two seconds of the LED, a character for each 100 ms."""
    bench.run(2 - bench.now_ms() % 2000 / 1000 + 2)
    seen = ""
    for _ in range(20):
        seen += "#" if bench.board.lit else "."
        bench.run(0.1)
    return seen


def _hold(seconds):
    bench, opened = Bench(**FITTED), []
    bench.firmware.panel._open_setup = lambda: opened.append(True)
    bench.press(seconds)
    bench.run(1)
    return bool(opened)


def the_led_shows_the_documented_patterns():
    bench = Bench(**FITTED)
    assert _watch(bench) == "#..................."
    bench.link.ready = False
    assert _watch(bench) == "#..#................"
    bench.switch.lease(60_000)
    assert _watch(bench) == "##########.........."
    bench.press()
    assert _watch(bench) == "####################"
    bench.board.button = True
    bench.run(2)
    assert _watch(bench) == "##..##..##..##..##.."
    bench.run(14)
    assert _watch(bench) == "#.#.#.#.#.#.#.#.#.#."
    bench.board.fault = "ct-lost"
    assert _watch(bench) == "#..#..#............."


def only_a_press_of_5_to_15_s_opens_set_up():
    write_settings()
    assert [_hold(seconds) for seconds in (0.3, 4.8, 5.2, 14.8, 15.2, 24.8, 30.2, 100)] == [0, 0, 1, 1, 0, 0, 0, 0]
    assert "settings.json" in os.listdir()


def a_press_of_25_to_30_s_erases_the_secrets_and_keeps_the_ledger():
    write_settings()
    bench = Bench(**FITTED)
    bench.ask("away", until_ms=10**7)
    bench.board.write_file("settings.trial", b"{}")
    assert bench.lease(600)
    bench.press(27)
    error_of(ResetError, bench.run, 1)
    assert bench.board.closed
    assert sorted(os.listdir()) == ["ledger.0", "ledger.1"]


def a_board_without_a_set_up_password_opens_no_network():
    bench = Bench()
    bench.press(7)
    bench.run(1)
    assert not bench.firmware.panel.in_setup

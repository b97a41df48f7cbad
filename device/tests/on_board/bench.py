"""The firmware on a virtual board, driven by hand. The checks in this folder run on MicroPython, without pytest."""

import json

from board.virtual import VirtualBoard

from tankflex_device.board.loader import Slots
from tankflex_device.firmware import TICK_MS, Firmware
from tankflex_device.settings import Settings
from tankflex_protocol import messages, requests

HOUR_S = 3600
DAY_S = 24 * HOUR_S
REQUIRED = {"version": 1, "fleet": "home", "id": "tank", "host": "127.0.0.1"}
PREFIX = "tankflex/v1/home/00/tank/"


def settings(**fields):
    return Settings(dict(REQUIRED, **fields))


def write_settings(**fields):
    with open("settings.json", "w") as file:
        json.dump(dict(REQUIRED, **fields), file)


def boot(crashed=False):
    """What the loader does at each start."""
    slots = Slots()
    slots.choose(crashed)
    return slots


def error_of(kind, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except kind as error:
        return str(error)
    raise AssertionError("nothing was raised for " + repr((arguments, keywords)))


class Bench:
    """Its flash is the working directory, so a second Bench is the first one after a reboot."""

    def __init__(self, load_w=4500, seed=0, first_tick=None, slots=None, flaws=(), stored=None, **fields):
        stored = stored or settings(**fields)
        self.board = VirtualBoard(stored, seed=seed, flaws=flaws)
        self.board.load_w = load_w
        if first_tick is not None:
            self.board.first_tick = first_tick
        self.firmware = firmware = Firmware(self.board, stored, slots)
        self.switch, self.link, self.now_ms = firmware.switch, firmware.link, firmware.clock.now_ms
        self.reports, self.replies = [], []
        self.link.ready = True
        self.link.publish = self._publish
        self._n = 0

    def _publish(self, topic, payload, retain=False):
        if topic == PREFIX + "report":
            self.reports = self.reports[-19:] + [messages.decode_report(payload)]
        elif topic == PREFIX + "info":
            self.info = messages.decode_info(payload)
        elif topic == PREFIX + "reply":
            self.replies.append(messages.decode(payload))
        return True

    def run(self, seconds, step_ms=TICK_MS):
        for _ in range(round(seconds * 1000) // step_ms):
            self.board.pass_ms(step_ms)
            self.firmware.tick()

    def skim(self, seconds):
        """Hours pass quickly with one reading in 10 s."""
        self.run(seconds, 10_000)

    def deliver(self, payload, leaf="command", retained=False):
        self.link.on_message((PREFIX + leaf).encode(), payload, retained)

    def command(self, seconds, epoch=1, n=None, boot=None):
        self._n += 1
        until_ms = self.now_ms() + round(seconds * 1000) if seconds else 0
        return messages.encode_command(messages.Command(boot or self.link.boot, epoch, n or self._n, until_ms))

    def ask(self, op, **fields):
        """The reply to a request, however many ticks it takes."""
        self.deliver(requests.encode_request("r", op, self.link.boot, fields), "request")
        while not self.replies:
            self.run(0.05)
        return self.replies.pop()

    def lease(self, seconds):
        """Returns whether the relay is now open."""
        self.deliver(self.command(seconds))
        return not self.board.closed

    def shed(self, seconds):
        """Renew a lease every 10 minutes."""
        for _ in range(seconds // 600):
            self.lease(900)
            self.skim(600)

    def cut_out(self):
        self.board.load_w = 4500
        self.run(10, 1000)
        self.board.load_w = 0
        self.run(40, 1000)
        self.board.load_w = 4500

    def press(self, seconds=0.2):
        self.board.button = True
        self.run(seconds)
        self.board.button = False

    def refused_for(self):
        assert not self.lease(600)
        assert not self.reports[-1].available
        return self.reports[-1].why

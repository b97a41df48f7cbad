"""A heater behind each kind of relay, and behind our own firmware, with one interface and a clock that tests move."""

import asyncio
import math
from types import SimpleNamespace

from aioesphomeapi import core, model

from tankflex.service.config.relays import read_relays
from tankflex.service.config.settings import LOOPBACK
from tankflex_bridge import roster
from tankflex_bridge.board import HubAddress
from tankflex_bridge.device import BridgedDevice
from tankflex_bridge.drivers import driver_for
from tankflex_bridge.enrolling import add_relay
from tankflex_bridge.survey import survey
from tankflex_device.firmware import Firmware
from tankflex_device.settings import Settings
from tankflex_protocol import messages, requests
from tankflex_sim.board.virtual import VirtualBoard
from tankflex_sim.relays.fake import FakeRelay
from tankflex_sim.relays.home_assistant import ENTITIES, FakeHomeAssistant
from tankflex_sim.relays.shelly import FakeShelly, FakeShellyGen1
from tankflex_sim.relays.tasmota import FakeTasmota

PREFIX = "tankflex/v1/home/00/tank/"
WITH_BACKSTOP = ["shelly", "shelly+mqtt", "shelly-em-no", "shelly-em-nc", "shelly-gen1", "tasmota", "tasmota+mqtt"]
WITH_TIMER = [*WITH_BACKSTOP, "esphome"]
DRIVERS = [*WITH_TIMER, "homeassistant"]


class HandClock:
    def __init__(self):
        self.now_s = 1000.0

    def steady_s(self):
        return self.now_s

    def unix_s(self):
        return self.now_s + 1.8e9

    async def sleep(self, seconds):
        self.now_s += seconds


class FakeEsphome(FakeRelay):
    """Stands in for the library's client too, because a real ESPHome cannot run on a test's clock."""

    config = None

    def switch(self, output):
        super().switch(output)
        if output:
            self._timers.clear()

    def boot(self, cold):
        self.switch(True)

    async def answer(self, request):
        raise NotImplementedError

    async def connect(self, **_):
        self._on_state = lambda state: None

    async def disconnect(self, force):
        pass

    async def device_info(self):
        if self.fault:
            raise core.APIConnectionError
        self.advance()
        self._on_state(model.SwitchState(key=1, state=self.output))
        self._on_state(model.SensorState(key=2, state=self.shown_w))
        return SimpleNamespace(name="heater", mac_address=self.serial)

    async def list_entities_services(self):
        power = model.SensorInfo(key=2, object_id="power", device_class="power", unit_of_measurement="W")
        return [model.SwitchInfo(key=1, object_id="relay"), power], [SimpleNamespace(name="tankflex_hold")]

    def subscribe_states(self, on_state):
        self._on_state = on_state
        on_state(model.SwitchState(key=1, state=self.output))

    async def execute_service(self, action, data):
        self.switch_command(1, False)
        self._start_timer("script", data["seconds"], True)

    def switch_command(self, key, on):
        self.advance()
        self.switch(on)


async def start_fake(kind, now_s, broker=None, password=""):
    """The fake, and its URL."""
    if kind == "esphome":
        return FakeEsphome(now_s, meter_every_s=60), f"esphome://{LOOPBACK}"
    scheme, _, sense = kind.partition("-em-")
    sorts = {"shelly": FakeShelly, "shelly-gen1": FakeShellyGen1, "tasmota": FakeTasmota}
    fake = sorts.get(scheme.removesuffix("+mqtt"), FakeHomeAssistant)(now_s, password)
    if kind.endswith("+mqtt"):
        await fake.join(broker.port, f"{fake.serial}/rpc" if kind == "shelly+mqtt" else f"cmnd/{fake.serial}/+")
        return fake, f"{scheme}://{LOOPBACK}:{broker.port}/{fake.serial}"
    if sense:
        fake.has_clamp = True
        fake.output = fake.heats_when = sense == "no"
    await fake.serve()
    rest = f"?meter=em1:0&contactor={sense}" if sense else f"/{ENTITIES}" if kind == "homeassistant" else ""
    return fake, f"{scheme}://{LOOPBACK}:{fake.port}{rest}"


class Bench:
    """Plays the hub. `heater` has `load_w`, and `can_heat` is the truth."""

    def _listen(self, link):
        self.link, self.reports, self._n = link, [], 0
        link.ready, link.publish = True, self._publish

    def _publish(self, topic, payload, retain=False):
        if topic.endswith("report"):
            self.reports.append(messages.decode_report(payload))
        return True

    @property
    def report(self):
        return self.link.report()

    def send_lease(self, seconds):
        self._n += 1
        command = messages.Command(self.link.boot, 1, self._n, seconds and self.report.uptime_ms + seconds * 1000)
        self.link.on_message((PREFIX + "command").encode(), messages.encode_command(command), False)

    async def lease(self, seconds):
        """Returns whether the heater is now held."""
        self.send_lease(seconds)
        await self.run(1)
        return not self.can_heat

    def go_away(self, seconds):
        fields = {"until_ms": self.report.uptime_ms + seconds * 1000}
        request = requests.encode_request("r", requests.AWAY, self.link.boot, fields)
        self.link.on_message((PREFIX + "request").encode(), request, False)

    async def run(self, seconds, step_s=None):
        """By default in steps of a second for a short while, and in ten steps for a long one."""
        steps = math.ceil(seconds / step_s) if step_s else min(seconds, 10)
        for _ in range(steps):
            await self._step(seconds / steps)


class FirmwareBench(Bench):
    meter_lag_s = 1

    async def start(self):
        settings = Settings({"version": 1, "fleet": "home", "id": "tank", "host": LOOPBACK, "heater_w": 3000})
        self.heater = VirtualBoard(settings)
        self.heater.load_w = 3000
        self._firmware = Firmware(self.heater, settings)
        self._listen(self._firmware.link)
        await self.run(2)

    restart = start

    @property
    def can_heat(self):
        return self.heater.closed

    def set_load(self, load_w):
        self.heater.load_w = load_w

    def weld(self):
        self.heater.fault = "welded"

    async def press_on(self):
        self.heater.button = True
        await self.run(2)
        self.heater.button = False

    async def _step(self, seconds):
        self.heater.pass_ms(round(seconds * 1000))
        self._firmware.tick()


class RelayBench(Bench):
    def __init__(self, folder, clock, fake, url):
        self.folder, self.clock, self.heater, self.url, self.device = folder, clock, fake, url, None
        self.meter_lag_s = driver_for(url).meter_lag_s

    async def add(self, password="", **choices):
        heater = roster.heater_of(self.folder, "tank", 200, 3000, 60)
        found = await survey(driver_for(self.url, password))
        return await add_relay(self.folder, heater, self.url, password, found, self.clock, **choices)

    async def start(self):
        entry = read_relays(self.folder).heaters["tank"]
        self.device = BridgedDevice(self.folder, entry, entry.relay, HubAddress("home", LOOPBACK, 1), self.clock)
        self._listen(self.device.link)
        await self.run(2)

    async def kill(self):
        """Its sockets close, and nothing more is said."""
        if self.device:
            await self.device._follower.disconnect()
        self.device = None

    async def restart(self):
        await self.kill()
        await self.start()

    @property
    def can_heat(self):
        return self.heater.can_heat

    def set_load(self, load_w):
        self.heater.advance()
        self.heater.load_w = load_w

    def weld(self):
        self.heater.is_welded = True

    async def press_on(self):
        self.heater.press(True)
        await self.run(2)

    async def _step(self, seconds):
        self.clock.now_s += seconds
        if self.device:
            await self.device.exchange()
            self.device.tick()
            if self.device._wake.is_set():
                self.device._wake.clear()
                await self.device.exchange()
        await asyncio.sleep(0)

"""The client against a real OpenLEADR server on loopback."""

import asyncio
import contextlib
import time
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import fromstring

import pytest
from live_hub import HandClock, Site, until, write_certificate
from openleadr import OpenADRServer, hooks, objects, utils
from openleadr.messaging import create_message, validate_xml_schema
from openleadr.service import VTNService

from tankflex.errors import UserError
from tankflex.service.config.settings import LOOPBACK, OpenAdrSettings
from tankflex.service.openadr import signals, ven
from tankflex.service.openadr.wire import VtnError, Wire, every, text
from tankflex.service.transport.broker import free_port

pytestmark = pytest.mark.filterwarnings("ignore::aiohttp.web.NotAppKeyWarning")

HOUR = timedelta(hours=1)
NAME = "Smith & <Sons>"
KILOWATTS = objects.Measurement("powerReal", "RealPower", "W", scale="k", power_attributes=objects.PowerAttributes())


def event(event_id, start, *kinds, test=False, target=None):
    """Each kind is (signal name, signal type, a value for each hour, and perhaps a unit)."""
    found = [
        objects.EventSignal(
            [objects.Interval(start + hour * HOUR, HOUR, value) for hour, value in enumerate(values)],
            *(name, kind, name),
            measurement=unit[0] if unit else None,
        )
        for name, kind, values, *unit in kinds
    ]
    descriptor = objects.EventDescriptor(event_id, 0, "oadr://test", "far", datetime.now(UTC), test_event=test)
    return objects.Event(descriptor, found, [target or {"ven_id": "ven-1"}])


class Vtn:
    def __init__(self):
        self.port, self.opts, self.readings, self.registrations = free_port(), {}, defaultdict(list), []
        self.fingerprint = None

    @contextlib.asynccontextmanager
    async def running(self, **more):
        known = {}

        def register(payload):
            self.registrations.append(payload["ven_name"])
            known["ven-1"] = {"ven_id": "ven-1", "registration_id": "reg-1", "fingerprint": self.fingerprint}
            return ("ven-1", "reg-1") if payload["ven_name"] == NAME else False

        def subscribe(report):
            each = [description["r_id"] for description in report["report_descriptions"]]
            return [(r_id, self.readings[r_id].extend, timedelta(minutes=1)) for r_id in each]

        options = {"http_host": LOOPBACK, "http_port": self.port, "requested_poll_freq": timedelta(seconds=1)}
        self.server = OpenADRServer("VTN", ven_lookup=lambda ven_id: known.get(ven_id), **options, **more)
        self.server.add_handler("on_create_party_registration", register)
        self.server.add_handler("on_register_report", subscribe)
        await self.server.run()
        try:
            yield self
        finally:
            await self.server.stop()
            del VTNService.ven_lookup

    def send(self, event):
        self.server.add_raw_event("ven-1", event, callback=self._note)
        return self.answer(event.event_descriptor.event_id)

    def _note(self, ven_id, event_id, opt_type):
        self.opts[event_id] = opt_type

    def expect(self, event_id):
        """The server calls back once for each time that it is asked to."""
        del self.opts[event_id]
        self.server.event_callbacks[event_id] = None, self._note
        return self.answer(event_id)

    def answer(self, event_id):
        return until(lambda: self.opts.get(event_id))


@pytest.fixture
def vtn(monkeypatch):
    for name, value in {"LOOK_EVERY_S": 0.05, "LAST_RETRY_S": 0.1, "FIRST_RETRY_S": 0.1, "LONGEST_POLL_S": 0.1}.items():
        monkeypatch.setattr(ven, name, value)
    monkeypatch.setattr(ven, "ALARM_AFTER_S", 0)
    return Vtn()


@pytest.fixture
def site(tmp_path, nats, vtn):
    site = Site(tmp_path, nats)
    site.now = datetime.fromtimestamp(time.time() // 60 * 60, UTC)  # the server keeps the real time
    site.clock = HandClock(site.now.timestamp())
    site.section = f'[openadr]\nurl = "http://{LOOPBACK}:{vtn.port}/OpenADR2/Simple/2.0b"\nven_name = "{NAME}"\n'
    site.configure(site.section)
    return site


async def standing(site):
    events = (await site.get("/events"))["events"]
    return [(e["kind"], e["power_w"], e["per_kwh"]) for e in events if e["status"] in ("coming", "running")]


async def test_an_event_holds_heaters_is_changed_and_cancelled_and_usage_is_reported(site, vtn):
    site.configure(site.section + "simple_limits_w = [9000, 4500, 0]\n")
    async with site.running():
        await site.add("a", "b")
        await site.tick()
        await until(lambda: ("hub", "openadr") in site.hub.alarms.active)
        async with vtn.running():
            await until(lambda: ("hub", "openadr") not in site.hub.alarms.active)
            for count in (1, 2):
                await site.tick()
                await until(lambda: len(vtn.readings["energy"]) == count)  # noqa: B023
            assert vtn.readings["power"][0][1] == 9000
            assert sum(wh for _, wh in vtn.readings["energy"]) == pytest.approx(300, abs=2)
            assert set(vtn.readings) == {"power", "energy", "baseline", "shed", "energy-take"}

            shed = event("peak", site.now, ("SIMPLE", "level", [3, 0, 1]))
            assert await vtn.send(shed) == "optIn"
            assert await standing(site) == [("shed", 0, None), ("shed", 9000, None)]
            await site.tick(3)
            assert site.held == {"a", "b"}

            shed.event_signals[0].intervals[2].signal_payload = 2
            utils.increment_event_modification_number(shed)
            vtn.server.events_updated["ven-1"] = True
            assert await vtn.expect("peak") == "optIn"
            assert await standing(site) == [("shed", 0, None), ("shed", 4500, None)]

            vtn.server.cancel_event("ven-1", "peak")
            assert await vtn.expect("peak") == "optIn"
            assert await standing(site) == []


async def test_it_opts_out_of_what_it_will_not_do_and_remembers_that_after_a_restart(site, vtn):
    simple, soon = ("SIMPLE", "level", [1, 1]), site.now + HOUR
    async with vtn.running():
        async with site.running():
            await site.add("a")
            await until(lambda: vtn.registrations)
            assert await vtn.send(event("unknown", soon, ("BID_LOAD", "setpoint", [5]))) == "optOut"
            assert await vtn.send(event("absurd", soon, ("LOAD_DISPATCH", "setpoint", [9000, -1]))) == "optOut"
            assert await vtn.send(event("others", soon, simple, target={"resource_id": "pool"})) == "optOut"
            assert await vtn.send(event("drill", soon, simple, test=True)) == "optIn"
            assert await standing(site) == []

            assert await vtn.send(event("peak", soon, simple)) == "optIn"
            answer = vtn.expect("peak")
            async with site.daemon.store._refreshing:  # the database is ahead of the hub for several looks
                watching = asyncio.create_task(site.program("trial", "watch-only"))
                await asyncio.sleep(1)
            await watching
            assert (await answer, await standing(site)) == ("optOut", [])
            answer = vtn.expect("peak")
            await site.call("DELETE", "/programs/trial")
            assert (await answer, len(await standing(site))) == ("optIn", 2)

            answer = vtn.expect("peak")
            await site.call("DELETE", f"/events/{(await site.get('/events'))['events'][0]['id']}")
            assert (await answer, await standing(site)) == ("optOut", [])
        answer = vtn.expect("peak")
        async with site.running():
            assert (await answer, await standing(site)) == ("optOut", [])


async def test_events_outlast_the_servers_absence_and_end_when_it_no_longer_lists_them(site, vtn):
    async with site.running():
        await site.add("a")
        async with vtn.running():
            assert await vtn.send(event("prices", site.now, ("ELECTRICITY_PRICE", "price", [0.4, -0.02]))) == "optIn"
            await until(lambda: ("hub", "openadr") not in site.hub.alarms.active)
        await until(lambda: ("hub", "openadr") in site.hub.alarms.active)
        assert await standing(site) == [("price", None, 0.4), ("price", None, -0.02)]
        assert site.hub.state.schedule.per_kwh("main", site.now.timestamp() + 1800) == 0.4
        async with vtn.running():
            await until(lambda: ("hub", "openadr") not in site.hub.alarms.active)
            assert await standing(site) == []


async def test_it_obeys_what_else_a_server_can_say_in_a_poll(site, vtn):
    async def say(kind, **fields):
        """Returns the client's acknowledgement, which the server has found valid."""
        heard.clear()
        queue.append((kind, fields))
        return await until(lambda: [each for each in heard if each[0] not in ("oadrPoll", "oadrUpdateReport")])

    def request(request_id, specifier, back):
        payloads = [objects.SpecifierPayload("power", "Summed")]
        return objects.ReportRequest(request_id, objects.ReportSpecifier(specifier, back, payloads, None, back))

    queue, heard, once = [], [], []
    async with vtn.running(), site.running():
        await site.add("a")
        await site.tick()
        assert await vtn.send(event("peak", site.now, ("SIMPLE", "level", [1]))) == "optIn"
        vtn.server.services["poll_service"].handlers["oadrPoll"] = lambda _: queue.pop() if queue else None
        vtn.server.services["report_service"].report_callbacks["once", "power"] = once.extend
        hooks.register("before_handle", note := lambda *message: asyncio.sleep(0, heard.append(message)))
        try:
            [(kind, answer)] = await say("oadrCreateReport", report_requests=[request("once", "usage", timedelta(0))])
            assert (kind, answer["response"]["response_code"]) == ("oadrCreatedReport", 200)
            assert [power_w for _, power_w in await until(lambda: once)] == [4500]
            [(_, answer)] = await say("oadrCreateReport", report_requests=[request("odd", "nothing", HOUR)])
            assert answer["response"]["response_code"] == 452
            [standing_request] = answer["pending_reports"]
            [(kind, answer)] = await say("oadrCancelReport", report_to_follow=False, **standing_request)
            assert (kind, answer["pending_reports"]) == ("oadrCanceledReport", [])

            before = len(vtn.registrations)
            await say("oadrRequestReregistration")
            await until(lambda: any(kind == "oadrCreatedEvent" for kind, _ in heard))
            assert (len(vtn.registrations), len(await standing(site))) == (before + 1, 1)
            vtn.server.add_handler("on_create_party_registration", lambda _: False)
            [(kind, _), *_] = await say("oadrCancelPartyRegistration", registration_id="reg-1")
            assert (kind, await standing(site)) == ("oadrCanceledPartyRegistration", [])
        finally:
            hooks.HOOKS["before_handle"].remove(note)


async def test_over_mutual_tls_with_signed_messages(site, vtn, monkeypatch):
    monkeypatch.setattr("openleadr.messaging.REPLAY_PROTECT_MAX_TIME_DELTA", HOUR)  # for a loaded machine
    (vtn_cert, vtn_key), (ven_cert, _) = write_certificate(site.folder, "vtn"), write_certificate(site.folder, "ven")
    vtn.fingerprint = utils.certificate_fingerprint((site.folder / "ven.pem").read_bytes())
    files = 'cert_file = "ven.pem"\nkey_file = "ven.key"\nca_file = "vtn.pem"\nsign = true\nopt = "out"\n'
    signer = f'vtn_fingerprint = "{utils.certificate_fingerprint((site.folder / "vtn.pem").read_bytes()).lower()}"\n'
    site.configure(site.section.replace("http:", "https:") + files + signer)
    tls = {"http_cert": vtn_cert, "http_key": vtn_key, "http_ca_file": ven_cert}
    async with vtn.running(cert=vtn_cert, key=vtn_key, show_fingerprint=False, **tls), site.running():
        assert await vtn.send(event("peak", site.now, ("SIMPLE", "level", [1]))) == "optOut"


async def test_with_a_fingerprint_only_fresh_and_whole_messages_of_that_signer_are_taken(tmp_path, monkeypatch):
    def signed(name):
        cert, key = ((tmp_path / f"{name}.{end}").read_bytes() for end in ("pem", "key"))
        return create_message("oadrResponse", cert, key, response=response, ven_id="ours")

    def ask(message):
        monkeypatch.setattr(wire, "_post", lambda *_: asyncio.sleep(0, message.encode()))
        return wire.ask("OadrPoll", "oadrPoll")

    monkeypatch.setattr("openleadr.messaging.REPLAY_PROTECT_MAX_TIME_DELTA", HOUR)
    for name in ("vtn", "other"):
        write_certificate(tmp_path, name)
    response = {"response_code": 200, "response_description": "OK", "request_id": "r"}
    fingerprint = utils.certificate_fingerprint((tmp_path / "vtn.pem").read_bytes())
    wire = Wire(tmp_path, OpenAdrSettings(url="http://vtn", ven_name="v", ven_id="ours", vtn_fingerprint=fingerprint))
    good, head, end = signed("vtn"), "<oadr:oadrSignedObject", "</oadr:oadrPayload>"
    signature, _, body = signed("vtn").removesuffix(end).partition(head)
    tucked_away = signature.replace("</ds:Signature>", f"<ds:Object>{head}{body}</ds:Object></ds:Signature>")
    other_body = body.replace(' oadr:Id="oadrSignedObject"', "").replace(">ours<", ">theirs<")
    assert text(await ask(good), "venID") == "ours"
    for message, words in [
        (good, "already used"),
        (signed("vtn").replace(">ours<", ">theirs<"), "mismatch"),
        (tucked_away + head + other_body + end, "more than one message"),
        (signed("other"), "fingerprint was incorrect"),
        (create_message("oadrResponse", response=response, ven_id="ours"), "no signature"),
    ]:
        with pytest.raises(VtnError, match=words):
            await ask(message)


async def test_set_up_faults_are_named(site, vtn, monkeypatch):
    site.configure(site.section.replace(NAME, "stranger"))
    async with vtn.running(), site.running():
        alarm = await until(lambda: site.hub.alarms.active.get(("hub", "openadr")))
        assert "does not accept the ven_name 'stranger'" in alarm.text
    site.configure(site.section + 'ca_file = "missing.pem"\n')
    with pytest.raises(UserError, match=r"openadr\.ca_file cannot be used"):
        await site.running().__aenter__()
    monkeypatch.setattr("tankflex.service.integrations.find_spec", lambda _: None)
    with pytest.raises(UserError, match=r"tankflex\[openadr\]"):
        await site.running().__aenter__()


def pieces_of(offered, *edits):
    xml = create_message("oadrDistributeEvent", events=[offered], vtn_id="VTN", request_id="r")
    for old, new in edits:
        assert old in xml
        xml = xml.replace(old, new)
    validate_xml_schema(xml)
    [element] = every(fromstring(xml), "oadrSignedObject/oadrDistributeEvent/oadrEvent/eiEvent")
    return list(signals.pieces(element, OpenAdrSettings(url="http://vtn", ven_name="v"), lambda: 9000).values())


START = datetime(2027, 1, 5, 17, tzinfo=UTC)


@pytest.mark.parametrize(
    ("kinds", "limits_w"),
    [
        ([("LOAD_DISPATCH", "setpoint", [4.5, 0], KILOWATTS)], [4500, 0]),
        ([("LOAD_CONTROL", "x-loadControlCapacity", [0.25, 1])], [2250]),
        ([("SIMPLE", "level", [3]), ("LOAD_DISPATCH", "setpoint", [6], KILOWATTS)], [6000]),
        ([("SIMPLE", "level", [3]), ("BID_LOAD", "setpoint", [6])], [0]),
    ],
)
def test_signals_become_limits(kinds, limits_w):
    assert [piece.power_w for piece in pieces_of(event("e", START, *kinds))] == limits_w


def test_an_id_stays_as_written_and_an_event_without_an_end_lasts_a_week():
    [piece] = pieces_of(event("1.007.2", START, ("SIMPLE", "level", [1])), ("PT1H", "PT0S"))
    assert (piece.name, piece.start, piece.end) == ("OpenADR 1.007.2", START, START + timedelta(days=7))


def test_a_random_start_moves_the_whole_event_within_its_tolerance():
    tolerance = "<tolerance><tolerate><startafter>PT10M</startafter></tolerate></tolerance></properties>"
    found = [
        pieces_of(event(f"e{n}", START, ("SIMPLE", "level", [1])), ("</properties>", tolerance))[0] for n in range(9)
    ]
    assert all(START <= piece.start <= START + HOUR / 6 and piece.end - piece.start == HOUR for piece in found)
    assert len({piece.start for piece in found}) > 5

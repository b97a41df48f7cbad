"""The profile's rules, against a scripted server on loopback. Every message, both ways, must pass the schema."""

import asyncio
import contextlib
import ssl
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import fromstring

import pytest
from aiohttp import web
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from live_hub import HandClock, Site, until
from openleadr import objects
from openleadr.messaging import create_message, validate_xml_schema

from tankflex.service.config.settings import LOOPBACK, OpenAdrSettings
from tankflex.service.openadr import ven
from tankflex.service.openadr.wire import Wire, every, name_of, text
from tankflex.service.transport.broker import free_port
from tankflex.service.transport.client_tls import client_context

NOW = datetime(2027, 1, 5, 17, tzinfo=UTC)
HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)
OK = {"response_code": 200, "response_description": "OK", "request_id": "r"}
TOLERANCE = "<tolerance><tolerate><startafter>PT30M</startafter></tolerate></tolerance></properties>"
DEVICE_CLASS = (
    '<ei:eiTarget><endDeviceAsset xmlns="http://docs.oasis-open.org/ns/emix/2011/06/power"><mrid>{}</mrid>'
    "</endDeviceAsset></ei:eiTarget><ei:signalName >"
)


def message(kind, **fields):
    return create_message(kind, **{"response": OK, "request_id": "r", "ven_id": "ven-1", "vtn_id": "VTN"} | fields)


def offer(levels=(3,), start=NOW, status="active", version=0, random=False, classes=()):
    """One event of an hour, with a SIMPLE signal for each level."""
    signals = [objects.EventSignal([objects.Interval(start, HOUR, each)], "SIMPLE", "level", "s") for each in levels]
    descriptor = objects.EventDescriptor("peak", version, "oadr://test", status, NOW)
    event = objects.Event(descriptor, signals, [{"ven_id": "ven-1"}])
    descriptor.event_status = status  # which the event has just set by the real clock
    xml = message("oadrDistributeEvent", events=[event])
    for name in classes:
        xml = xml.replace("<ei:signalName>", DEVICE_CLASS.format(name), 1)
    return xml.replace("</properties>", TOLERANCE) if random else xml


def report_request(request_id, back, *r_ids):
    payloads = [objects.SpecifierPayload(r_id, "Summed") for r_id in r_ids]
    request = objects.ReportRequest(request_id, objects.ReportSpecifier("usage", back, payloads, None, back))
    return message("oadrCreateReport", report_requests=[request])


class ScriptedVtn:
    """Answers each poll with the next of `polls`. `failures` has an HTTP status for the next message of a kind."""

    def __init__(self):
        self.port, self.polls, self.failures, self.heard = free_port(), [], {}, []
        self.events = message("oadrDistributeEvent", events=[])

    async def handle(self, request):
        validate_xml_schema(body := await request.read())
        [asked] = every(fromstring(body), "oadrSignedObject/*")
        if status := self.failures.pop(name_of(asked), None):
            return web.Response(status=status)
        self.heard.append(asked)
        match name_of(asked):
            case "oadrCreatePartyRegistration":
                profiles = [{"profile_name": "2.0b", "transports": [{"transport_name": "simpleHttp"}]}]
                answer = message("oadrCreatedPartyRegistration", registration_id="reg-1", profiles=profiles)
            case "oadrRequestEvent":
                answer = self.events
            case "oadrPoll" if self.polls:
                answer = self.polls.pop(0)
            case _:
                answer = message("oadrResponse")
        validate_xml_schema(answer)
        return web.Response(text=answer)

    @contextlib.asynccontextmanager
    async def running(self, tls=None):
        runner = web.ServerRunner(web.Server(self.handle))
        await runner.setup()
        await web.TCPSite(runner, LOOPBACK, self.port, ssl_context=tls).start()
        try:
            yield self
        finally:
            await runner.cleanup()

    def all(self, kind):
        return [each for each in self.heard if name_of(each) == kind]

    async def say(self, xml):
        """Send this in a poll, and wait until the client has dealt with it and polled twice more."""
        self.polls.append(xml)
        self.events = xml if "oadrDistributeEvent" in xml else self.events
        await until(lambda: not self.polls)
        polls = len(self.all("oadrPoll"))
        await until(lambda: len(self.all("oadrPoll")) > polls + 1)


@pytest.fixture
async def linked(tmp_path, nats, monkeypatch):
    for name in ("LOOK_EVERY_S", "FIRST_RETRY_S", "LAST_RETRY_S", "LONGEST_POLL_S"):
        monkeypatch.setattr(ven, name, 0.03)
    site, vtn = Site(tmp_path, nats), ScriptedVtn()
    site.clock = HandClock(NOW.timestamp())
    site.configure(
        f'[openadr]\nurl = "http://{LOOPBACK}:{vtn.port}"\nven_name = "v"\nsimple_limits_w = [9000, 5000, 0]\n'
    )
    async with vtn.running(), site.running():
        await site.add("a")
        await site.tick()
        await until(lambda: vtn.all("oadrPoll"))
        yield site, vtn


async def sheds(site):
    """The limit, the start and the end of each that is not over."""
    events = [each for each in (await site.get("/events"))["events"] if each["status"] in ("coming", "running")]
    return [(each["power_w"], *(datetime.fromisoformat(each[edge]) for edge in ("start", "end"))) for each in events]


def reports_for(vtn, request_id):
    return [each for each in vtn.all("oadrUpdateReport") if text(each, "oadrReport/reportRequestID") == request_id]


async def test_a_server_that_fails_for_a_moment_loses_no_registration_and_no_sample(linked):
    site, vtn = linked
    await vtn.say(report_request("each-minute", MINUTE, "power"))
    vtn.failures = {"oadrPoll": 503, "oadrUpdateReport": 502}
    await site.tick()
    [report] = await until(lambda: reports_for(vtn, "each-minute"))
    assert (vtn.failures, len(vtn.all("oadrCreatePartyRegistration"))) == ({}, 1)
    assert len(every(report, "oadrReport/intervals/interval")) == 2
    vtn.failures = {"oadrPoll": 403}
    await until(lambda: len(vtn.all("oadrCreatePartyRegistration")) == 2)


@pytest.mark.parametrize("status", ["completed", "cancelled", "no longer listed"])
async def test_an_event_with_a_random_start_also_ends_late(linked, status):
    site, vtn = linked
    now = datetime.fromtimestamp(site.clock.unix_s(), UTC)
    start = now - (HOUR if status == "completed" else 40 * MINUTE)
    await vtn.say(offer(start=start, random=True))
    [(_, late_start, _)] = await sheds(site)
    delay = late_start - start
    assert MINUTE < delay <= 30 * MINUTE
    unlisted = message("oadrDistributeEvent", events=[])
    for ending in ([] if " " in status else [offer(start=start, status=status, version=1, random=True)]) + [unlisted]:
        await vtn.say(ending)
        [(_, _, end)] = await sheds(site)
        assert (end - now).total_seconds() == pytest.approx(delay.total_seconds(), abs=1)
        await site.tick()


async def test_an_event_that_is_cancelled_before_its_random_start_never_starts(linked):
    site, vtn = linked
    await vtn.say(offer(random=True))
    assert len(await sheds(site)) == 1
    await vtn.say(offer(random=True, status="cancelled", version=1))
    assert await sheds(site) == []


async def test_only_the_signals_for_water_heaters_count(linked):
    site, vtn = linked
    for version, (levels, classes, limits_w) in enumerate(
        [
            ((3, 0), ("Thermostat", "Water Heater"), []),
            ((3, 1), ("Thermostat", "Water_Heater"), [9000]),
            ((3,), ("Pool Pump",), []),
        ]
    ):
        await vtn.say(offer(levels, version=version, classes=classes))
        assert [limit_w for limit_w, _, _ in await sheds(site)] == limits_w
    assert text(vtn.all("oadrCreatedEvent")[-1], "eiCreatedEvent/eventResponses/eventResponse/optType") == "optOut"


async def test_an_older_modification_and_anothers_cancellation_are_refused(linked):
    site, vtn = linked
    await vtn.say(offer([2], version=2))
    await vtn.say(offer([3], version=1))
    await vtn.say(message("oadrCancelPartyRegistration", registration_id="reg-2"))
    assert [limit_w for limit_w, _, _ in await sheds(site)] == [5000]
    assert text(vtn.all("oadrCreatedEvent")[-1], "eiCreatedEvent/eventResponses/eventResponse/responseCode") == "450"
    assert [text(each, "eiResponse/responseCode") for each in vtn.all("oadrCanceledPartyRegistration")] == ["452"]
    assert len(vtn.all("oadrCreatePartyRegistration")) == 1


async def test_each_request_for_a_report_is_served_or_refused(linked):
    site, vtn = linked
    await site.tick(2)
    await vtn.say(report_request("once", timedelta(0), "energy"))
    [report] = reports_for(vtn, "once")
    assert float(text(report, "oadrReport/intervals/interval/oadrReportPayload/payloadFloat/value")) > 0

    await vtn.say(report_request("unknown", MINUTE, "power", "voltage"))
    answer = vtn.all("oadrCreatedReport")[-1]
    assert (text(answer, "eiResponse/responseCode"), every(answer, "oadrPendingReports/*")) == ("452", [])

    for request_id, to_follow in (("final", True), ("silent", False)):
        await vtn.say(report_request(request_id, HOUR, "power"))
        await vtn.say(message("oadrCancelReport", report_request_id=request_id, report_to_follow=to_follow))
        await site.tick()
    assert [len(reports_for(vtn, each)) for each in ("once", "unknown", "final", "silent")] == [1, 0, 1, 0]


async def test_the_profiles_rsa_cipher_is_offered_last_and_only_for_openadr(tmp_path):
    key, name = rsa.generate_private_key(65_537, 2048), x509.Name.from_rfc4514_string("CN=localhost")
    today = datetime.now(UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, today - HOUR, today + HOUR)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), critical=False)
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (tmp_path / "vtn.pem").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem) + secret)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "vtn.pem")
    tls.maximum_version = ssl.TLSVersion.TLSv1_2
    tls.set_ciphers("AES128-SHA256")
    async with ScriptedVtn().running(tls) as vtn:
        settings = OpenAdrSettings(url=f"https://localhost:{vtn.port}", ven_name="v", ven_id="v", ca_file="vtn.pem")
        async with (wire := Wire(tmp_path, settings)):
            assert name_of(await asyncio.wait_for(wire.ask("OadrPoll", "oadrPoll"), 30)) == "oadrResponse"
    usual = [each["name"] for each in client_context(tmp_path, "other", None).get_ciphers()]
    assert [each["name"] for each in wire._tls.get_ciphers()] == [*usual, "AES128-SHA256"]

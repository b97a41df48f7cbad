"""Registers with the server, polls it and answers it. Events that were taken go on while it is away."""

import asyncio
import logging
import random
import time
from typing import Any
from xml.etree.ElementTree import Element

from tankflex.errors import UserError
from tankflex.service.config.settings import OpenAdrSettings
from tankflex.service.console import Console
from tankflex.service.openadr import events, reports
from tankflex.service.openadr.wire import RefusedError, VtnError, Wire, every, name_of, ok, seconds, text

log = logging.getLogger(__name__)

LOOK_EVERY_S = 1
USUAL_POLL_S, LONGEST_POLL_S = 10, 3600
FIRST_RETRY_S, LAST_RETRY_S = 1, 300
ALARM_AFTER_S = 60
REGISTER_AGAIN_AFTER_S = 3600  # of failures, as some servers answer a client that they have forgotten with HTTP 500
_MOST_SUBSCRIPTIONS = 20


class Ven:
    def __init__(self, console: Console, settings: OpenAdrSettings) -> None:
        self._console = console
        self._settings = settings
        self._wire = Wire(console.folder, settings)
        self._registration_id: str | None = None
        self._registered = False
        self._newest_events: dict[str, Element] = {}
        self._poll_s: float = USUAL_POLL_S
        self._offer = Element("oadrDistributeEvent")
        self._answered: list[dict[str, Any]] = []
        self._revision: int | None = None
        """Of the hub's last change when the offer was last followed."""
        self._subscriptions: dict[str, reports.Subscription] = {}
        self._worked_s = time.monotonic()

    async def run(self) -> None:
        retry_s, told = FIRST_RETRY_S, ""
        while True:
            started_s = time.monotonic()
            try:
                async with self._wire:
                    await self._session()
            except (VtnError, UserError) as error:
                if isinstance(error, RefusedError) or time.monotonic() - self._worked_s > REGISTER_AGAIN_AFTER_S:
                    self._registered = False
                if self._worked_s > started_s:
                    retry_s, told = FIRST_RETRY_S, ""
                why = (
                    f"The OpenADR server does not serve us: {error}."
                    if isinstance(error, VtnError)
                    else f"OpenADR: {error}"
                )
                if told != (told := why):
                    log.warning("%s Trying again.", why)
                if time.monotonic() - self._worked_s >= ALARM_AFTER_S:
                    self._console.set_alarm(events.WHO, f"{why} Events that were taken go on.")
            await asyncio.sleep(retry_s * random.uniform(0.9, 1.1))
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    async def _session(self) -> None:
        if self._registered:
            await self._take(await self._wire.ask("OadrPoll", "oadrPoll"))
            await self._request_events()  # a list may have been lost with the answer that failed
        else:
            await self._register()
        poll_s = 0.0
        while True:
            if time.monotonic() >= poll_s:
                message = await self._wire.ask("OadrPoll", "oadrPoll")
                await self._take(message)
                # There may be more behind a message.
                poll_s = time.monotonic() + self._poll_s * (name_of(message) == "oadrResponse")
            if self._console.sees_all():
                await self._follow()
                await self._report()
            self._worked_s = time.monotonic()
            self._console.set_alarm(events.WHO, None)
            await asyncio.sleep(LOOK_EVERY_S)

    async def _register(self) -> None:
        # A registration that fails is not named again, as the server may have forgotten it.
        earlier, self._registration_id = self._registration_id, None
        self._registered = False
        if not earlier:
            self._wire.ven_id = self._settings.ven_id
        answer = await self._wire.ask(
            "EiRegisterParty",
            "oadrCreatePartyRegistration",
            registration_id=earlier,
            ven_name=self._settings.ven_name,
            profile_name="2.0b",
            transport_name="simpleHttp",
            transport_address="",
            http_pull_model=True,
            report_only=False,
            xml_signature=self._settings.sign,
        )
        if not text(answer, "registrationID") or not text(answer, "venID"):
            raise VtnError(f"it does not accept the ven_name {self._settings.ven_name!r}")
        self._registration_id, self._wire.ven_id = text(answer, "registrationID"), text(answer, "venID")
        self._poll_s = min(seconds(answer, "oadrRequestedOadrPollFreq/duration") or USUAL_POLL_S, LONGEST_POLL_S)
        log.info("Registered with the OpenADR server as %r. Polling every %g s.", self._wire.ven_id, self._poll_s)
        await self._offer_reports()
        await self._request_events()
        self._registered = True

    async def _request_events(self) -> None:
        answer = await self._wire.ask("EiEvent", "oadrRequestEvent")
        # With no events, OpenLEADR sends a bare oadrResponse.
        if name_of(answer) == "oadrDistributeEvent" or text(answer, "eiResponse/responseCode") == "200":
            self._take_offer(answer)
        else:
            raise RefusedError("it does not list its events")

    async def _take(self, message: Element) -> None:
        acknowledge = self._wire.acknowledge
        match name_of(message):
            case "oadrDistributeEvent":
                self._take_offer(message)
            case "oadrCreateReport":
                await self._subscribe(message)
            case "oadrCancelReport":
                await self._unsubscribe(message)
            case "oadrRegisterReport":
                await acknowledge("EiReport", "oadrRegisteredReport", response=ok(message), report_requests=[])
            case "oadrRequestReregistration":
                await acknowledge("EiRegisterParty", "oadrResponse", response=ok(message))
                await self._register()
            case "oadrCancelPartyRegistration" if (named := text(message, "registrationID")) != self._registration_id:
                refusal = ok(message) | {"response_code": 452, "response_description": "Not our registration"}
                await acknowledge(
                    "EiRegisterParty", "oadrCanceledPartyRegistration", response=refusal, registration_id=named
                )
            case "oadrCancelPartyRegistration":
                ended, self._registration_id, self._registered, self._newest_events = (
                    self._registration_id,
                    None,
                    False,
                    {},
                )
                self._take_offer(Element("oadrDistributeEvent"))
                await self._follow()
                await acknowledge(
                    "EiRegisterParty", "oadrCanceledPartyRegistration", response=ok(message), registration_id=ended
                )
                raise VtnError("it has cancelled our registration")

    def _take_offer(self, message: Element) -> None:
        self._offer, self._answered, self._revision = message, [], None

    async def _follow(self) -> None:
        """Follow the offer again after any change in the hub, such as an operator ending an event."""
        if (revision := self._console.revision()) == self._revision:
            return
        responses = await events.follow(
            self._console, self._settings, self._offer, self._wire.ven_id, self._newest_events
        )
        news = [each for each in responses if each not in self._answered]
        self._answered, self._revision = responses, revision
        for each in news:
            log.info(
                "OpenADR event %r: %s, %s.", each["event_id"][:100], each["opt_type"], each["response_description"]
            )
        if required := [ok(self._offer) | each for each in news if each["required"]]:
            await self._wire.acknowledge(
                "EiEvent", "oadrCreatedEvent", response=ok(self._offer), event_responses=required
            )

    async def _offer_reports(self) -> None:
        """Offer our reports. That ends the requests that were made under the last offer."""
        offer, self._subscriptions = reports.offer(self._console), {}
        answer = await self._wire.ask("EiReport", "oadrRegisterReport", reports=[offer])
        if every(answer, "oadrReportRequest"):
            await self._subscribe(answer, may_offer=False)

    async def _subscribe(self, message: Element, may_offer: bool = True) -> None:
        requests = {
            each: text(each, "reportSpecifier/reportSpecifierID") for each in every(message, "oadrReportRequest")
        }
        group = self._settings.group
        asked = [reports.Subscription(self._console, group, each) for each in requests if requests[each] != "METADATA"]
        self._subscriptions |= {each.id: each for each in asked if each.is_known}
        self._subscriptions = dict(list(self._subscriptions.items())[-_MOST_SUBSCRIPTIONS:])
        unknown = not all(each.is_known for each in asked)
        response = ok(message) | (
            {"response_code": 452, "response_description": "No such report or rID"} if unknown else {}
        )
        await self._wire.acknowledge(
            "EiReport", "oadrCreatedReport", response=response, pending_reports=self._pending()
        )
        if may_offer and "METADATA" in requests.values():
            await self._offer_reports()

    async def _unsubscribe(self, message: Element) -> None:
        for request_id in {(each.text or "").strip() for each in every(message, "reportRequestID")} & {
            *self._subscriptions
        }:
            if text(message, "reportToFollow") in ("true", "1"):
                self._subscriptions[request_id].finish()
            else:
                del self._subscriptions[request_id]
        await self._wire.acknowledge(
            "EiReport", "oadrCanceledReport", response=ok(message), pending_reports=self._pending()
        )

    def _pending(self) -> list[dict[str, str]]:
        return [{"report_request_id": request_id} for request_id in self._subscriptions]

    async def _report(self) -> None:
        for subscription in list(self._subscriptions.values()):
            if report := await subscription.due():
                answer = await self._wire.ask("EiReport", "oadrUpdateReport", reports=[report])
                subscription.mark_sent()
                if subscription.over:
                    self._subscriptions.pop(subscription.id, None)
                for cancellation in every(answer, "oadrCancelReport"):
                    await self._unsubscribe(cancellation)

"""Posts alarms to the addresses in the settings, in order, and tries again for as long as it takes."""

import asyncio
import hashlib
import hmac
import json
import logging
from collections import deque
from urllib.parse import urlsplit

from tankflex.service.config.records import moment
from tankflex.service.config.settings import Webhook
from tankflex.service.live.alarms import Alarm

log = logging.getLogger(__name__)

MOST_WAITING = 10_000
MOST_IN_A_POST = 500
ANSWER_WITHIN_S = 15
FIRST_RETRY_S = 1
LAST_RETRY_S = 300
PAUSE_S = 1  # between posts, so that a flapping alarm is not a flood
_MOST_SENTENCES = 10


class WebhookSender:
    def __init__(self, webhook: Webhook, fleet: str) -> None:
        self._webhook = webhook
        self._fleet = fleet
        self._waiting: deque[Alarm] = deque(maxlen=MOST_WAITING)
        self._queued = asyncio.Event()

    def enqueue(self, alarms: list[Alarm]) -> None:
        self._waiting.extend(alarms)
        self._queued.set()

    async def run(self) -> None:
        while True:
            await self._queued.wait()
            alarms = [self._waiting.popleft() for _ in range(min(len(self._waiting), MOST_IN_A_POST))]
            if not self._waiting:
                self._queued.clear()
            retry_s = FIRST_RETRY_S
            while problem := await self.post(alarms):
                if retry_s == FIRST_RETRY_S:
                    log.warning("%s Trying again.", problem)
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, LAST_RETRY_S)
            await asyncio.sleep(PAUSE_S)

    async def post(self, alarms: list[Alarm]) -> str | None:
        """Returns what went wrong, if anything. It names the host alone, as a webhook's path is often its secret."""
        import httpx

        body, headers = self._body(alarms), {"Content-Type": "application/json"}
        if secret := self._webhook.secret:
            headers["X-Tankflex-Signature"] = "sha256=" + hmac.new(secret.encode(), body, hashlib.sha256).hexdigest()
        try:
            async with (
                asyncio.timeout(ANSWER_WITHIN_S),
                httpx.AsyncClient(timeout=None) as client,
                client.stream("POST", self._webhook.url, content=body, headers=headers) as answer,
            ):
                problem = None if answer.is_success else f"answers {answer.status_code}"
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
            problem = f"cannot be reached ({type(error).__name__})"
        return problem and f"The webhook at {urlsplit(self._webhook.url).hostname} {problem}."

    def _body(self, alarms: list[Alarm]) -> bytes:
        lines = [alarm.sentence for alarm in alarms[:_MOST_SENTENCES]]
        if len(alarms) > _MOST_SENTENCES:
            lines.append(f"And {len(alarms) - _MOST_SENTENCES} more.")
        items = [
            {
                "subject": alarm.subject,
                "kind": alarm.kind,
                "text": alarm.text,
                "raised": moment(alarm.raised_s).isoformat(),
                "cleared": alarm.cleared_s and moment(alarm.cleared_s).isoformat(),
            }
            for alarm in alarms
        ]
        # A device chooses its alarms' names, and chat services take angle brackets in `text` for markup.
        text = "\n".join(lines).replace("<", "(").replace(">", ")")
        return json.dumps({"version": 1, "fleet": self._fleet, "text": text, "alarms": items}).encode()

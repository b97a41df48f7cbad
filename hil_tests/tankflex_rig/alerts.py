"""Tells a person, by a webhook, that the bench has latched.

A rig that is killed can tell nobody. So a second process waits on a pipe, and posts if that ends without a goodbye.
"""

import asyncio
import contextlib
import hashlib
import hmac
import json
import sys
from collections.abc import AsyncIterator
from dataclasses import asdict, dataclass
from urllib.parse import urlsplit

import httpx

from tankflex_rig.faults import TripError

ANSWER_WITHIN_S = 10
RETRY_AFTER_S = (2, 10, 30)


@dataclass(frozen=True)
class Alerter:
    webhook: str
    secret: str | None
    bench: str
    folder: str | None = None

    async def post(self, cause: str, text: str, retry: bool = True) -> str | None:
        """Returns what went wrong, if anything. That names the host alone, as a webhook's path is often its secret."""
        # Chat services take angle brackets in `text` for markup.
        text = f"{self.bench}: {text}".replace("<", "(").replace(">", ")")
        fields = {"version": 1, "bench": self.bench, "cause": cause, "text": text, "folder": self.folder}
        body = json.dumps(fields).encode()
        problem = await self._post_once(body)
        for wait_s in RETRY_AFTER_S if retry else ():
            if problem:
                await asyncio.sleep(wait_s)
                problem = await self._post_once(body)
        return problem and f"The webhook at {urlsplit(self.webhook).hostname} {problem}."

    @contextlib.asynccontextmanager
    async def guarding(self) -> AsyncIterator[None]:
        """If this process dies inside the block, another one posts that."""
        pipe, nowhere = asyncio.subprocess.PIPE, asyncio.subprocess.DEVNULL
        guard = await asyncio.create_subprocess_exec(
            sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=nowhere, start_new_session=True
        )
        assert guard.stdin
        guard.stdin.write(json.dumps(asdict(self)).encode() + b"\n")
        try:
            yield
        finally:
            await guard.communicate(b"goodbye\n")

    async def _post_once(self, body: bytes) -> str | None:
        headers = {"Content-Type": "application/json"}
        if self.secret:
            signature = hmac.new(self.secret.encode(), body, hashlib.sha256).hexdigest()
            headers["X-Tankflex-Signature"] = f"sha256={signature}"
        try:
            async with (
                asyncio.timeout(ANSWER_WITHIN_S),
                httpx.AsyncClient(timeout=None) as client,
                client.stream("POST", self.webhook, content=body, headers=headers) as answer,
            ):
                return None if answer.is_success else f"answers {answer.status_code}"
        except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
            return f"cannot be reached ({type(error).__name__})"


def _guard() -> None:
    alerter = Alerter(**json.loads(sys.stdin.readline()))
    if not sys.stdin.readline():
        text = f"The rig's program has died, so the bench latches by itself ({TripError('dead-host')}). Go and look."
        sys.exit(asyncio.run(alerter.post("dead-host", text)))


if __name__ == "__main__":
    _guard()

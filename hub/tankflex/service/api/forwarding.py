"""Lets any worker answer for the whole fleet: a request about a heater goes to the worker that has it.

It stands behind `Admission`, and passes the caller's own token on, so the other worker checks the role as usual.
"""

import asyncio
import json
import math
import re
from collections.abc import Callable
from datetime import datetime
from typing import Any

import httpx
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from tankflex.service.api.admission import PREFIX, replaying
from tankflex.service.api.roles import MOST_ROWS
from tankflex.service.console import Console
from tankflex.service.store.database import StoreError
from tankflex_protocol.topics import PARTS

ANSWER_WITHIN_S = 10
_PASSED_ON = "x-tankflex-passed-on"
_ONE_HEATER = re.compile(PREFIX + r"/heaters/([a-z0-9-]{1,32})(/[a-z.-]+)?")

Row = dict[str, Any]

_HEATER_ORDERS: dict[str, Callable[[Row], Any]] = {
    "id": lambda row: row["id"],
    "name": lambda row: (row["name"].casefold(), row["id"]),
    "group": lambda row: (row["group"].casefold(), row["id"]),
    "power": lambda row: (math.inf if row["power_w"] is None else -row["power_w"], row["id"]),
    "showers": lambda row: (row["hot_water"]["showers"] if row["hot_water"] else math.inf, row["id"]),
}


class _UnansweredError(Exception):
    """A worker that the answer needs is not there."""


class Forwarding:
    def __init__(self, app: ASGIApp, console: Console) -> None:
        self._app = app
        self._console = console
        self._trust = httpx.create_ssl_context()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        body = await request.body()
        answer: Response | None
        try:
            answer = await self._elsewhere(request, body)
        except* (_UnansweredError, httpx.HTTPError, StoreError):
            detail = "A worker or the database does not answer just now. Try again in a few seconds."
            answer = JSONResponse({"detail": detail}, 503, {"Retry-After": "5"})
        await (answer or self._app)(scope, replaying(body, receive), send)

    async def _elsewhere(self, request: Request, body: bytes) -> Response | None:
        """None if this worker answers by itself."""
        route, token = (request.method, request.scope["path"].removeprefix(PREFIX)), request.state.token
        if route in (("GET", "/heaters"), ("GET", "/alarms")) and token:
            return None if _PASSED_ON in request.headers else await self._gather(request, route[1][1:])
        url = None
        if route == ("POST", "/heaters") and token and token.role == "operator":
            url = await self._console.worker_for("", _part_in(body))
        elif (found := _ONE_HEATER.fullmatch(request.scope["path"])) and token.heater in (None, found[1]):
            url = None if route == ("POST", "/heaters/import") else await self._console.worker_for(found[1])
        if url is None:
            return None
        if not url or _PASSED_ON in request.headers:
            raise _UnansweredError
        async with self._client(request) as client:
            answer = await client.request(
                request.method, url + request.scope["path"], params=request.url.query, content=body
            )
        return _copy(answer)

    async def _gather(self, request: Request, kind: str) -> Response | None:
        """Each worker gives its own first rows, and the page is cut from them all."""
        query, urls = dict(request.query_params), self._console.worker_urls()
        try:
            offset, limit = int(query.get("offset", 0)) * (kind == "heaters"), int(query.get("limit", 100))
        except ValueError:
            return None
        cleared = query.get("cleared", "false").lower() in ("1", "true", "t", "on", "yes", "y")
        if len(urls) == 1 or cleared or offset < 0 or not 0 < limit <= MOST_ROWS:
            return None
        rows: list[Row] = []
        totals: dict[str, int] = {}
        refusals: list[httpx.Response] = []

        async def ask(client: httpx.AsyncClient, url: str) -> None:
            for first in range(0, offset + limit, MOST_ROWS):
                page = {"offset": str(first), "limit": str(min(MOST_ROWS, offset + limit - first))}
                answer = await client.get(url + request.scope["path"], params=query | page)
                if not answer.is_success:
                    refusals.append(answer)
                    return
                found = answer.json()
                totals[url] = found["total"]
                rows.extend(found[kind])
                if first + MOST_ROWS >= found["total"]:
                    return

        async with self._client(request) as client, asyncio.TaskGroup() as tasks:
            for url in set(urls):
                tasks.create_task(ask(client, url))
        # A worker hears of another's new group only after its next step.
        if refusals := [each for each in refusals if each.status_code != 404 or not totals]:
            return _copy(refusals[0])
        rows.sort(key=_HEATER_ORDERS[query.get("order", "id")] if kind == "heaters" else _alarm_order)
        return JSONResponse({"total": sum(totals.values()), kind: rows[offset:][:limit]})

    def _client(self, request: Request) -> httpx.AsyncClient:
        headers = {name: value for name, value in request.headers.raw if name in (b"authorization", b"content-type")}
        headers[_PASSED_ON.encode()] = b"1"
        return httpx.AsyncClient(headers=headers, verify=self._trust, trust_env=False, timeout=ANSWER_WITHIN_S)


def _copy(answer: httpx.Response) -> Response:
    kept = ("content-type", "content-disposition", "retry-after", "www-authenticate")
    return Response(
        answer.content, answer.status_code, {key: answer.headers[key] for key in kept if key in answer.headers}
    )


def _alarm_order(row: Row) -> tuple[bool, float]:
    return row["subject"].startswith("heater:"), -datetime.fromisoformat(row["raised"]).timestamp()


def _part_in(body: bytes) -> int:
    """A body that cannot be read is refused by whichever worker gets it."""
    try:
        return int(json.loads(body).get("part", 0)) % PARTS
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        return 0

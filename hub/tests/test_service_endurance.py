"""End times, alarms, and a database that fails, on a running hub."""

import asyncio
import hashlib
import hmac
import json
import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from live_hub import MONDAY_NOON_S, Site, hold_all, iso, until

from tankflex.service.jobs import store_sync, webhooks
from tankflex.service.live.alarms import HUB
from tankflex.service.store import database

MANY = "id,volume_l,power_w\n" + "".join(f"h{number},180,3000\n" for number in range(200))


@pytest.fixture
def site(nats, tmp_path, monkeypatch):
    monkeypatch.setattr(database, "LOCK_WAIT_S", 1)
    monkeypatch.setattr(store_sync, "RETRY_AFTER_S", 0.1)
    monkeypatch.setattr(webhooks, "PAUSE_S", 0.05)
    monkeypatch.setenv("no_proxy", "*")
    return Site(tmp_path, nats)


@pytest.fixture
async def receiver():
    """A webhook on loopback that refuses its first post."""
    posts = []

    async def serve(reader, writer):
        head = (await reader.readuntil(b"\r\n\r\n")).decode().lower()
        headers = dict(line.split(": ", 1) for line in head.splitlines()[1:] if line)
        posts.append((headers, await reader.readexactly(int(headers["content-length"]))))
        writer.write(b"HTTP/1.1 %d x\r\nContent-Length: 0\r\n\r\n" % (500 if len(posts) == 1 else 200))
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        server.posts = posts
        server.block = f'[[webhooks]]\nurl = "http://127.0.0.1:{server.sockets[0].getsockname()[1]}/x"\nsecret = "s"\n'
        server.heard = lambda: [
            (alarm["subject"], alarm["kind"], alarm["cleared"] is not None)
            for _, body in posts[1:]
            for alarm in json.loads(body)["alarms"]
        ]
        yield server


@pytest.mark.parametrize(("jump_s", "restart"), [(0, True), (-7200, False), (86_400, True)])
async def test_a_boost_and_an_event_keep_their_length_across_a_restart_and_a_step_of_the_clock(site, jump_s, restart):
    async def running():
        return (await site.get("/heaters/h"))["boost_until"] is not None, (await site.get("/fleet"))["limit_w"] == 0

    async def until_the_end():
        await site.tick(step_s=179)
        assert (await running(), site.held) == ((True, True), set())
        await site.tick(step_s=2)
        assert (await running(), site.held) == ((False, True), {"h"})
        await site.tick(step_s=2)
        await site.tick(2, step_s=148)
        assert await running() == (False, True)
        await site.tick(step_s=2)
        assert (await running(), site.held) == ((False, False), set())

    async with site.running():
        await site.add("h")
        await site.call("PUT", "/heaters/h/boost", {"duration_s": 300})
        await site.call("POST", "/events", {"duration_s": 600})
        await site.tick(2)
        site.clock.offset_s += jump_s
        await site.tick(step_s=0)
        assert site.held == set()
        await until(lambda: site.hub.state.heaters.boost_until_s[0] == MONDAY_NOON_S + 300 + jump_s)
        if not restart:
            await until_the_end()
    if restart:
        async with site.running():
            await until_the_end()


async def test_an_opt_out_ends_on_its_date_which_a_step_of_the_clock_does_not_move(site):
    hold_all(site.folder)
    async with site.running():
        await site.add("h")
        await site.call("PUT", "/heaters/h/opt-out", {"until": iso(MONDAY_NOON_S + 3600)})
        await site.tick(2)
    async with site.running():
        await site.tick()
        assert site.held == set()
        site.clock.offset_s += 3600
        await until(lambda: site.held == {"h"})


async def test_an_away_holds_the_heater_until_it_is_time_to_reheat_or_the_button_is_pressed(site):
    reheat_s = 455 * 4186 * (65 - 10) / 4500 + 7200
    async with site.running():
        await site.add("back", "early")
        for heater_id, more_s in (("back", 599.5), ("early", 86_400)):
            await site.call("PUT", f"/heaters/{heater_id}/away", {"until": iso(MONDAY_NOON_S + reheat_s + more_s)})
        await site.tick(3)
        assert site.held == {"back", "early"}
        assert (await site.get("/heaters/back"))["hold"]["until"].startswith("2026-01-05T12:09:59")
        assert (await site.get("/fleet"))["baseline_w"] == 0  # an away is nothing that control has achieved
    site.devices["early"].away_until_ms = site.devices["early"].until_ms = 0  # while the hub is down
    async with site.running():
        await site.tick(6)
        assert site.held == {"back"}
        await until(lambda: site.daemon.console.heater("early").away_until is None)  # once it has been stored
        await site.tick()
        assert site.held == set()


async def test_alarms_reach_a_webhook_once_signed_and_are_not_repeated_after_a_restart(site, receiver):
    site.configure(receiver.block)
    async with site.running():
        await site.add("faulty", "quiet")
        site.devices["faulty"].more = {"alarms": ["relay-stuck"]}
        await site.tick()
        await until(receiver.heard)
    headers, body = receiver.posts[1]
    assert headers["x-tankflex-signature"] == "sha256=" + hmac.new(b"s", body, hashlib.sha256).hexdigest()
    assert "Have the relay replaced" in json.loads(body)["text"]
    async with site.running():
        del site.devices["quiet"]
        await site.tick(6, step_s=170)
        site.devices["faulty"].more = {}
        await site.tick()
        await until(lambda: len(receiver.heard()) >= 3)
    assert receiver.heard() == [
        ("heater:faulty", "relay-stuck", False),
        ("heater:quiet", "silent", False),
        ("heater:faulty", "relay-stuck", True),
    ]


async def control_outlasts(site, receiver, words, mend):
    """The database has just failed."""
    root = site.daemon.running.url
    await site.tick(8, step_s=170)  # longer than any lease
    await until(lambda: (HUB, "store", False) in receiver.heard())
    await site.tick()
    assert site.held == {"h"}
    assert words in (await site.get("/alarms"))["alarms"][0]["text"]
    assert (await site.http.get(root + "/healthz")).status_code == 503
    assert (await site.http.post("/heaters/import", content=MANY)).status_code == 503
    assert (await site.get("/heaters"))["total"] == 1
    mend()
    await until(lambda: (HUB, "store", True) in receiver.heard())
    assert (await site.http.get(root + "/healthz")).status_code == 200
    assert (await site.get("/heaters/h/history"))["readings"][0]["start"] == "2026-01-05T12:00:00Z"


async def test_a_locked_database_raises_an_alarm_and_stops_no_control(site, receiver):
    site.configure(receiver.block)
    hold_all(site.folder)
    async with site.running():
        await site.add("h")
        with closing(sqlite3.connect(site.folder / "tankflex.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            await control_outlasts(site, receiver, "locked", other.rollback)


async def test_a_full_database_raises_an_alarm_and_stops_no_control(site, receiver):
    """At its limit of pages, SQLite fails as it does on a full disk."""
    pages = [1]

    def limit(connection, *_):
        connection.execute(f"PRAGMA max_page_count = {pages[0]}")

    site.configure(receiver.block)
    hold_all(site.folder)
    async with site.running():
        await site.add("h")
        sa.event.listen(site.daemon.store.database.engine, "checkout", limit)
        await control_outlasts(site, receiver, "disk is full", lambda: pages.insert(0, 10**6))


async def test_a_crash_of_postgresql_raises_an_alarm_and_stops_no_control(site, receiver, postgres):
    site.configure(f'[store]\nurl = "{postgres.new_database()}"\n' + receiver.block)
    hold_all(site.folder)
    async with site.running():
        await site.add("h")
        postgres.kill()
        try:
            await control_outlasts(site, receiver, "Check the server", postgres.start)
        finally:
            postgres.start()

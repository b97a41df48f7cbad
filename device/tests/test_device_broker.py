"""The whole firmware, in its own process, against real brokers."""

import asyncio
import contextlib

import aiomqtt
import pytest

from tankflex_protocol import droop, messages
from tankflex_sim.board.interpreter import CPYTHON
from tankflex_sim.board.process import VirtualDevice

PREFIX = "tankflex/v1/home/03/tank/"


def device_on(broker, folder, **options):
    return VirtualDevice(
        fleet="home", part=3, device_id="tank", host=broker.host, port=broker.port, state_dir=folder, **options
    )


@contextlib.asynccontextmanager
async def listening(broker, leaf):
    async with asyncio.timeout(120), aiomqtt.Client(broker.host, broker.port, timeout=60) as hub:
        await hub.subscribe(PREFIX + leaf)
        yield hub


async def next_report(hub, condition=lambda report: True):
    async for message in hub.messages:
        if condition(report := messages.decode_report(message.payload)):
            return report
    raise AssertionError


def lease(state, n, seconds):
    return messages.encode_command(messages.Command(state.boot, 1, n, state.uptime_ms + 1000 * seconds))


async def hold(hub, device, n, seconds):
    state = await device.wait_until(lambda state: state.connected)
    await hub.publish(PREFIX + "command", lease(state, n, seconds))
    return await device.wait_until(lambda state: state.ack == (1, n))


async def test_status_and_info_are_retained_and_the_will_says_offline(broker, tmp_path):
    async with listening(broker, "status") as hub:
        async with device_on(broker, tmp_path):
            assert (await anext(hub.messages)).payload == b"online"
            async with listening(broker, "info") as late:
                info = messages.decode_info((await anext(late.messages)).payload)
            assert (info.board, info.sensors, info.reset_cause) == ("virtual", ("ct",), "power-on")
        while (await anext(hub.messages)).payload != b"offline":
            pass
    async with listening(broker, "status") as late:
        while (await anext(late.messages)).payload != b"offline":
            pass


@pytest.mark.parametrize("options", [{}, {"interpreter": CPYTHON, "mains_hz": 60}], ids=["found", "cpython"])
async def test_every_report_that_is_counted_arrives_and_a_poll_is_answered(nats, tmp_path, options):
    async with listening(nats, "report") as hub, device_on(nats, tmp_path, **options) as device:
        await device.wait_until(lambda state: state.connected)
        await device.advance(600, 3000)
        await hold(hub, device, 1, 45)
        state = await device.advance(60, 3000)
        reports = [await next_report(hub) for _ in range(state.reports_sent)]
        assert (state.closed_s, reports[-1].uptime_ms) == (15, 660_000)
        assert reports[-1].energy_wh == pytest.approx(3000 * 615 / 3600, rel=0.01)
        await device.advance(7, 3000)
        await hub.publish(PREFIX + "poll")
        assert (await next_report(hub)).uptime_ms == 667_000


async def test_a_day_without_a_broker_gives_no_reboot_and_a_lease_ends_on_time(nats, tmp_path):
    async with device_on(nats, tmp_path, tick_ms=5000) as device:
        async with listening(nats, "report") as hub:
            before = await hold(hub, device, 1, 600)
        nats.kill()
        await device.wait_until(lambda state: not state.connected)
        after = await device.advance(24 * 3600, 4500)
    assert after.closed_s == 24 * 3600 - 600
    assert (after.boot, after.operations - before.operations, after.longest_unfed_ms) == (before.boot, 1, 5000)


async def test_a_threshold_from_the_hub_trips_the_relay_after_the_broker_has_gone(broker, tmp_path):
    async with device_on(broker, tmp_path, settings={"droop": 1}) as device:
        async with listening(broker, "report") as hub:
            state = await device.wait_until(lambda state: state.connected)
            await hub.publish(PREFIX + "droop", droop.encode_droop(droop.Droop(state.boot, 1, 1, 900_000, 49_800)))
            await next_report(hub, lambda report: report.droop.under_mhz == 49_800)
        await asyncio.to_thread(broker.kill)
        await device.wait_until(lambda state: not state.connected)
        assert (await device.advance(5, 3000)).closed
        device.grid_hz = 49.7
        assert (await device.advance(0.5, 3000)).why == "trip"
        state = await device.advance(600.5, 0)
        assert (state.closed, state.uptime_ms) == (True, 606_000)


async def test_a_retained_command_is_dropped_when_the_device_subscribes_again(broker, tmp_path):
    async with listening(broker, "report") as hub, device_on(broker, tmp_path) as device:
        state = await device.wait_until(lambda state: state.connected)
        await next_report(hub)
        command = lease(state, 1, 600)
        assert state.boot.encode() in command
    # The same seed in an empty folder gives the same boot token, so only the retain flag stands in the way.
    async with listening(broker, "report") as hub:
        await hub.publish(PREFIX + "command", command, qos=1, retain=True)
        async with device_on(broker, tmp_path / "again") as device:
            again = await device.wait_until(lambda state: state.commands_seen)
    assert (again.boot, again.closed, again.dropped, again.ack) == (state.boot, True, 1, None)


async def test_commands_are_obeyed_again_after_a_broker_has_lost_everything(broker, tmp_path):
    async with device_on(broker, tmp_path) as device:
        await device.wait_until(lambda state: state.connected)
        broker.kill()
        await device.wait_until(lambda state: not state.connected)
        await asyncio.to_thread(broker.start)
        async with listening(broker, "status") as hub:
            assert not (await hold(hub, device, 1, 600)).closed


async def test_a_retained_64_kb_payload_is_skipped_and_the_next_command_obeyed(broker, tmp_path):
    async with listening(broker, "report") as hub:
        await hub.publish(PREFIX + "command", b"x" * 65_536, qos=1, retain=True)
        async with device_on(broker, tmp_path) as device:
            await device.wait_until(lambda state: state.dropped)
            state = await hold(hub, device, 1, 600)
    assert (state.closed, state.dropped) == (False, 1)
    assert (tmp_path / "device.log").read_text() == ""  # a lost connection would be in it


async def test_a_power_cycle_closes_the_relay_and_voids_the_last_boots_commands(nats, tmp_path):
    device = device_on(nats, tmp_path)
    async with listening(nats, "report") as hub:
        async with device:
            before = await hold(hub, device, 1, 600)
        async with device:
            state = await device.wait_until(lambda state: state.connected)
            assert (state.closed, state.why) == (True, "cap")
            await device.advance(120, 4500)
            await hub.publish(PREFIX + "command", lease(before, 2, 600))
            assert (await device.wait_until(lambda state: state.dropped)).closed

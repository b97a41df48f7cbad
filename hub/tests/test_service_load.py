"""More messages than a hub should ever get."""

import asyncio
import json

from hypothesis import given, settings
from hypothesis import strategies as st
from live_hub import Site, until
from test_service_hub import Bench

from tankflex.service.live.reports import REPORTS_A_STEP
from tankflex.service.transport import mqtt


class Wire:
    def __init__(self):
        self.data = b""

    def write(self, data):
        self.data += data

    def is_closing(self):
        return False


def on_the_wire(messages):
    sender = mqtt.Connection(None)
    sender.connection_made(wire := Wire())
    sender.publish(messages)
    return wire.data


def read(data, piece_bytes):
    taken = []
    reader = mqtt.Connection(lambda topic, payload, _: taken.append((topic, payload)))
    for start in range(0, len(data), piece_bytes):
        reader.data_received(data[start : start + piece_bytes])
        assert len(reader._rest) <= mqtt.LONGEST_PACKET_BYTES + 5
    return taken


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from([0, 1, 122, 123, 124, 251, 300, 16_378, 16_379]), max_size=5), st.integers(1, 400))
def test_messages_read_the_same_wherever_the_stream_is_cut(sizes, piece_bytes):
    messages = [("t/é"[: 2 + size % 2], bytes([size % 256]) * size) for size in sizes]
    assert read(on_the_wire(messages), piece_bytes) == messages


def test_a_huge_message_is_never_held_whole_and_the_next_one_is_read():
    (_, huge), after = read(on_the_wire([("t", b"x" * 5_000_000), ("u", b"next")]), 65_536)
    assert (len(huge), after) == (mqtt.LONGEST_PACKET_BYTES - 3, ("u", b"next"))


def test_a_flood_is_not_read_but_its_newest_state_and_its_energy_count_across_a_restart():
    bench = Bench(count=2)
    for boot, last_wh in ("b", 700), ("c", 300):
        for energy_wh in range(last_wh + 1):
            bench.report(boot=boot, energy_wh=energy_wh, power_w=energy_wh)
    bench.report(1, power_w=1234)
    bench.hub.step()
    assert bench.seen.power_w.tolist() == [300, 1234]
    assert bench.hub.state.heaters.total_wh[0] == 1000
    assert bench.hub.counts.reports == REPORTS_A_STEP + 4


def test_a_report_that_was_put_aside_does_not_bring_an_offline_device_back():
    bench = Bench()
    for _ in range(2 * REPORTS_A_STEP):
        bench.report()
    bench.hub.handle_message("tankflex/v1/f/00/h0/status", b"offline", False)
    assert bench.hub.step() == []


async def test_all_devices_at_once_beside_a_flood_are_all_heard_and_held(tmp_path, broker):
    site = Site(tmp_path, broker)
    async with site.running():
        ids = [f"h{number}" for number in range(300)]
        rows = "".join(f"{each},455,4500,60,65,1\n" for each in ids)
        await site.http.post("/heaters/import", content="id,volume_l,power_w,low_c,high_c,residents\n" + rows)
        await site.program("none", "peak-limit", limit_w=0)
        await until(lambda: not site.daemon._step_requested.is_set())

        def report(heater_id, energy_wh):
            fields = {"boot": "b", "uptime_ms": energy_wh, "power_w": 4500, "closed": True, "available": True}
            return f"tankflex/v1/f/00/{heater_id}/report", json.dumps(fields | {"energy_wh": energy_wh}).encode()

        counts = site.hub.counts
        for number, heater_id in enumerate(ids[1:]):
            await site.link.send([*(report("h0", 20 * number + each) for each in range(20)), report(heater_id, 7)])
            await asyncio.sleep(0)
        await until(lambda: counts.reports + counts.dropped["flood"] == 299 * 21 - 1)
        site.clock.ticks.put_nowait(None)
        await until(lambda: counts.commands == 300)
        totals_wh = site.hub.state.heaters.total_wh.tolist()
        assert totals_wh == [299 * 20 - 1] + [7] * 299

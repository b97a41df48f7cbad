"""Two days of tools/benchmarks/soak.py on a coarse tick, and proof that its referee can fail."""

from types import SimpleNamespace

import pytest

from benchmarks import soak


async def test_two_days_break_no_rule_and_fit_the_heap(micropython):
    result = await soak.soak(2, tick_ms=10_000)
    assert soak.has_passed(result), result
    assert result["operations"] >= 26


@pytest.mark.parametrize(
    ("moves_s", "lease_end_s", "boost_end_s", "rule"),
    [
        ([0, 905], 900, 0, "2"),
        ([0, 10, 100], 900, 0, "3"),
        (range(0, 5600, 200), 10**6, 0, "3"),
        ([0, 86_500], 10**6, 0, "4"),
        ([5], 900, 60, "5"),
    ],
)
def test_the_referee_catches_each_broken_rule(moves_s, lease_end_s, boost_end_s, rule):
    referee = soak.Referee(1000, lease_end_ms=1000 * lease_end_s, boost_end_ms=1000 * boost_end_s)
    for count, at_s in enumerate(moves_s, 1):
        referee.watch(
            SimpleNamespace(moves_ms=[1000 * at_s], operations=count, closed=count % 2 == 0, uptime_ms=1000 * at_s)
        )
    assert [broken[0] for broken in referee.broken] == [rule]


def test_a_leak_fails_the_soak_and_a_heap_that_only_wavers_does_not():
    wavering = [142_000, 145_000, 143_000] * 10
    leaking = [each + 300 * day for day, each in enumerate(wavering)]
    for heap_bytes, passes in ((wavering, True), (wavering[:2], True), (leaking, False)):
        result = {
            "rules_broken": [],
            "false_alarms": [],
            "failed_allocations": 0,
            "heap_growth_bytes": soak.growth_bytes(heap_bytes),
        }
        assert soak.has_passed(result) == passes

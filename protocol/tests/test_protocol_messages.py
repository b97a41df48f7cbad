import json
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tankflex_protocol import messages, topics
from tankflex_protocol.messages import Command, Info, MessageError, Report

seeded = settings(derandomize=True, deadline=None, database=None)
words = st.text(min_size=1, max_size=32)
short_words = st.text("abc-", min_size=1, max_size=32)
counts = st.integers(0, 2**53)
REPORT = {"boot": "b", "uptime_ms": 5, "power_w": 10, "energy_wh": 7, "closed": True, "available": True}


def report_with(**fields):
    return messages.decode_report(json.dumps(REPORT | fields).encode())


@seeded
@given(st.builds(Command, words, counts, counts, counts))
def test_a_command_survives_the_wire(command):
    assert vars(messages.decode_command(messages.encode_command(command))) == vars(command)


@seeded
@given(
    st.builds(
        Report,
        words,
        counts,
        st.none() | st.integers(0, 100_000),
        counts,
        st.booleans(),
        st.booleans(),
        st.none() | short_words,
        st.none() | st.tuples(counts, counts),
        st.lists(short_words, max_size=7).map(tuple),
        counts,
    )
)
def test_a_report_survives_the_wire(report):
    assert vars(messages.decode_report(messages.encode_report(report))) == vars(report)


def test_info_survives_the_wire():
    info = Info("0.1.0", "esp32", ("ct",), "watchdog")
    assert vars(messages.decode_info(messages.encode_info(info))) == vars(info)


def test_version_1_payloads_read_as_specified_and_unknown_fields_are_ignored():
    command = messages.decode_command(b'{"boot":"5f3a","epoch":7,"n":42,"until_ms":3660000,"later":[{}]}')
    assert vars(command) == {"boot": "5f3a", "epoch": 7, "n": 42, "until_ms": 3_660_000}
    absent = {"why": None, "ack": None, "alarms": (), "dropped": 0, "operations": None, "away_s": 0, "free_bytes": None}
    assert vars(report_with(later=1)) == REPORT | absent | {"droop": None}


@pytest.mark.parametrize("power_w", [math.nan, math.inf, -math.inf])
def test_a_reading_that_is_not_a_number_is_sent_as_null(power_w):
    assert b'"power_w":null' in messages.encode_report(Report(**REPORT | {"power_w": power_w}))


@pytest.mark.parametrize("power_w", [math.nan, math.inf, -1623, 100_001, 10**400])
def test_an_impossible_power_is_no_reading_and_the_other_fields_still_serve(power_w):
    report = report_with(power_w=power_w)
    assert (report.power_w, report.energy_wh) == (None, 7)


@pytest.mark.parametrize(
    ("field", "values"),
    [
        ("boot", [None, "", "x" * 33, 5]),
        ("uptime_ms", [None, -1, 2**53 + 1, 1.0, True, "1"]),
        ("power_w", ["1", True, []]),
        ("closed", [None, 1, "true"]),
        ("ack", [[1], [1, -1], "12"]),
        ("alarms", ["ct-lost", [1], None]),
        ("dropped", [-1]),
    ],
)
def test_a_wrong_field_is_refused_by_name(field, values):
    for value in values:
        with pytest.raises(MessageError, match=field):
            report_with(**{field: value})


def test_the_size_limit_is_1024_bytes():
    assert messages.decode(b"{}".ljust(1024)) == {}
    with pytest.raises(MessageError, match="oversized"):
        messages.decode(b"{}".ljust(1025))


def test_topics_are_as_specified():
    prefix = topics.device_prefix("home", 7, "tank-1")
    assert prefix == "tankflex/v1/home/07/tank-1/"
    assert topics.split(prefix + topics.REPORT) == (prefix, "report")
    assert topics.fleet_filter("home", topics.STATUS) == "tankflex/v1/home/+/+/status"


@pytest.mark.parametrize("name", ["", "A", "a/b", "+", "#", "a.b", "é", "a" * 33, "a\n"])
def test_a_name_cannot_leave_its_topic_level(name):
    with pytest.raises(ValueError, match="1 to 32"):
        topics.device_prefix("home", 0, name)


@pytest.mark.parametrize("part", [-1, 64])
def test_there_are_64_parts(part):
    with pytest.raises(ValueError, match="0 to 63"):
        topics.device_prefix("home", part, "tank")

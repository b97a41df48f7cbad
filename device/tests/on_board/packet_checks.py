"""MQTT packets, against bytes worked out from the 3.1.1 standard."""

from board.waveform import Dice

from bench import error_of
from tankflex_device.mqtt import packets


def connect_asks_for_a_clean_session_and_a_retained_will():
    assert packets.connect("d", 60, ("s", b"x"), "", "") == b"\x10\x13\0\4MQTT\4\x26\0\x3c\0\1d\0\1s\0\1x"
    assert packets.connect("d", 60, ("s", b"x"), "u", "é") == (
        b"\x10\x1a\0\4MQTT\4\xe6\0\x3c\0\1d\0\1s\0\1x\0\1u\0\2\xc3\xa9"
    )


def lengths_are_written_as_in_table_2_4():
    for length, written in ((127, b"\x7f"), (128, b"\x80\x01"), (16_383, b"\xff\x7f"), (16_384, b"\x80\x80\x01")):
        assert packets.publish("t", bytes(length - 3), True).startswith(b"\x31" + written + b"\0\1t")


def a_stream_cut_anywhere_gives_the_same_packets():
    dice = Dice(1)
    for _ in range(150):
        stream, expected = b"", []
        for _ in range(1 + dice.below(5)):
            payload = bytes([dice.below(256)]) * (0, 1, 124, 125, 297, 298, 3000)[dice.below(7)]
            stream += packets.publish("t", payload, False) + b"\xd0\0"
            expected += [(0x30, b"\0\1t" + payload if len(payload) <= 297 else None), (0xD0, b"")]
        parser, found, most = packets.Parser(300), [], 1 + dice.below(300)
        while stream:
            cut = 1 + dice.below(most)
            found += parser.feed(stream[:cut])
            stream = stream[cut:]
        assert found == expected


def a_truncated_packet_gives_nothing():
    packet = packets.publish("t", bytes(200), False)
    for cut in range(len(packet)):
        assert packets.Parser(300).feed(packet[:cut]) == []


def a_packet_far_larger_than_the_heap_is_skipped():
    parser, chunk = packets.Parser(300), bytes(4096)
    assert parser.feed(b"\x31\x80\x80\x80\x08") == []
    for _ in range(2**24 // len(chunk) - 1):
        assert parser.feed(chunk) == []
    assert parser.feed(chunk + b"\xd0\0") == [(0x31, None), (0xD0, b"")]


def impossible_packets_are_protocol_errors():
    error_of(packets.ProtocolError, packets.Parser(300).feed, b"\x30\xff\xff\xff\xff\x01")
    for header, body in ((0x30, b""), (0x30, b"\0"), (0x30, b"\0\5abc"), (0x32, b"\0\1t\0\1")):
        error_of(packets.ProtocolError, packets.split_publish, header, body)

"""Strict JSON. MicroPython's reader takes commas and colons for white space, and any bracket for any other."""

import json

MAX_DEPTH = 8

_SPACE = b" \t\r\n"
_DIGITS = b"0123456789"
_HEX = b"0123456789abcdefABCDEF"


class JsonError(ValueError):
    """The text is not JSON from this line on."""

    def __init__(self, data: bytes, at: int) -> None:
        self.line = data[:at].count(b"\n") + 1
        super().__init__(f"not JSON at line {self.line}")


def loads(data: bytes) -> object:
    """The value in UTF-8 JSON of at most MAX_DEPTH levels. Raises JsonError, or UnicodeError for other encodings."""
    data.decode()  # only to check it: on a board's small heap, no copy is kept
    value, at = _value(data, 0, 0)
    if at != len(data):
        raise JsonError(data, at)
    return value


# Each of these takes the index at which its part starts, and returns the index after it. Two return its value too.


def _value(data: bytes, at: int, depth: int) -> tuple[object, int]:
    start = _any_of(data, at, _SPACE)
    value: object
    if _is(data, start, b"{["):
        value, at = _members(data, start, depth + 1)
    else:
        at = _scalar(data, start)
        if data[start] == 0x22 and data.find(b"\\", start, at) < 0:
            # json.loads would take room for the text twice, and a board's heap has few gaps that are wide enough.
            value = str(memoryview(data)[start + 1 : at - 1], "utf-8")
        else:
            value = json.loads(data[start:at])
    return value, _any_of(data, at, _SPACE)


def _members(data: bytes, at: int, depth: int) -> tuple[object, int]:
    if depth > MAX_DEPTH:
        raise JsonError(data, at)
    is_object = _is(data, at, b"{")
    closer = b"}" if is_object else b"]"
    keys: list[object] = []
    values: list[object] = []
    at = _any_of(data, at + 1, _SPACE)
    while not _is(data, at, closer):
        if values:
            at = _any_of(data, _one_of(data, at, b","), _SPACE)
        if is_object:
            _one_of(data, at, b'"')
            key, at = _value(data, at, depth)
            keys.append(key)
            at = _one_of(data, at, b":")
        value, at = _value(data, at, depth)
        values.append(value)
    return dict(zip(keys, values)) if is_object else values, at + 1


def _scalar(data: bytes, at: int) -> int:
    if _is(data, at, b'"'):
        return _string(data, at)
    if data[at : at + 4] in (b"true", b"null"):
        return at + 4
    return at + 5 if data[at : at + 5] == b"false" else _number(data, at)


def _string(data: bytes, at: int) -> int:
    at = _one_of(data, at, b'"')
    while at < len(data) and data[at] != 0x22:
        if data[at] < 0x20:
            raise JsonError(data, at)
        if data[at] != 0x5C:
            at += 1
        elif _is(data, at + 1, b"u"):
            at += 2
            for _ in range(4):
                at = _one_of(data, at, _HEX)
        else:
            at = _one_of(data, at + 1, b'"\\/bfnrt')
    return _one_of(data, at, b'"')


def _number(data: bytes, at: int) -> int:
    at += _is(data, at, b"-")
    at = at + 1 if _is(data, at, b"0") else _digits(data, at)
    if _is(data, at, b"."):
        at = _digits(data, at + 1)
    if _is(data, at, b"eE"):
        at = _digits(data, at + 1 + _is(data, at + 1, b"+-"))
    return at


def _digits(data: bytes, at: int) -> int:
    return _any_of(data, _one_of(data, at, _DIGITS), _DIGITS)


def _one_of(data: bytes, at: int, allowed: bytes) -> int:
    if not _is(data, at, allowed):
        raise JsonError(data, at)
    return at + 1


def _any_of(data: bytes, at: int, allowed: bytes) -> int:
    while _is(data, at, allowed):
        at += 1
    return at


def _is(data: bytes, at: int, allowed: bytes) -> bool:
    return at < len(data) and data[at : at + 1] in allowed

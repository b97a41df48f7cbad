"""Requests and their replies: everything that a device is asked apart from a lease."""

from .payloads import MAX_REQUEST_BYTES, MessageError, count, decode, encode, word

STATUS = "status"
IDENTITY = "identity"
SETTINGS = "settings"
AWAY = "away"
MEASURE = "measure"
SELF_TEST = "self-test"
OFFER = "update-offer"
CHUNK = "update-chunk"
INSTALL = "update-install"
VALVE = "valve"
SCAN = "sensor-scan"
BENCH = "bench"


class RefusalError(ValueError):
    """The device will not do what it was asked. The text says why, and goes into the reply."""


class Request:
    def __init__(self, payload: bytes) -> None:
        self.fields = decode(payload, MAX_REQUEST_BYTES)
        self.id = word(self.fields.get("id"), "id")
        self.op = word(self.fields.get("op"), "op")
        self.boot = self.fields.get("boot")

    def count(self, name: str) -> int:
        return count(self.fields.get(name), name)

    def text(self, name: str) -> str:
        value = self.fields.get(name)
        if not isinstance(value, str):
            raise MessageError(name + " must be text")
        return value


def encode_request(request_id: str, op: str, boot: str | None, fields: dict[str, object]) -> bytes:
    return encode(dict(fields, id=request_id, op=op, boot=boot))


def encode_reply(request_id: str, fields: dict[str, object], error: str | None = None) -> bytes:
    return encode(dict(fields, id=request_id, error=error and error[:200]))

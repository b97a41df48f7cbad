"""Frequency thresholds, which a hub lends to a device as it does a lease."""

from .payloads import MessageError, count, decode, encode, word

DEFAULT_HOLD_S = 300
# From the nominal frequency. A device measures to 10 mHz, and no grid runs for long 3 Hz out.
MIN_OFFSET_MHZ = 20
MAX_OFFSET_MHZ = 3000


class Droop:
    """Until the uptime `until_ms`: open below `under_mhz`, and close above `over_mhz`. In place of any earlier one."""

    def __init__(
        self,
        boot: str,
        epoch: int,
        n: int,
        until_ms: int,
        under_mhz: int | None = None,
        over_mhz: int | None = None,
        hold_s: int = DEFAULT_HOLD_S,
        opt_out: bool = False,
    ) -> None:
        self.boot = boot
        self.epoch = epoch
        self.n = n
        self.until_ms = until_ms
        self.under_mhz = under_mhz
        self.over_mhz = over_mhz
        self.hold_s = hold_s
        self.opt_out = opt_out

    def suits(self, mains_hz: int) -> bool:
        """Whether a device on this grid would take these thresholds."""
        return all(
            threshold_mhz is None or MIN_OFFSET_MHZ <= side * (threshold_mhz - 1000 * mains_hz) <= MAX_OFFSET_MHZ
            for side, threshold_mhz in ((-1, self.under_mhz), (1, self.over_mhz))
        )


class DroopState:
    """The part of a report that only a device with droop switched on sends."""

    def __init__(
        self,
        mains_hz: int,
        zero_cross: bool = False,
        frequency_mhz: int | None = None,
        under_mhz: int | None = None,
        over_mhz: int | None = None,
        fallback_mhz: int | None = None,
        ack: tuple[int, int] | None = None,
        trips: int = 0,
    ) -> None:
        self.mains_hz = mains_hz
        self.zero_cross = zero_cross
        self.frequency_mhz = frequency_mhz
        self.under_mhz = under_mhz
        self.over_mhz = over_mhz
        self.fallback_mhz = fallback_mhz
        self.ack = ack
        self.trips = trips


def encode_droop(droop: Droop) -> bytes:
    return encode(dict(droop.__dict__))


def decode_droop(payload: bytes) -> Droop:
    fields = decode(payload)
    droop = Droop(
        word(fields.get("boot"), "boot"),
        count(fields.get("epoch"), "epoch"),
        count(fields.get("n"), "n"),
        count(fields.get("until_ms"), "until_ms"),
        optional_count(fields, "under_mhz"),
        optional_count(fields, "over_mhz"),
        count(fields.get("hold_s", DEFAULT_HOLD_S), "hold_s"),
        flag(fields.get("opt_out", False), "opt_out"),
    )
    if not (droop.suits(50) or droop.suits(60)):
        raise MessageError("under_mhz and over_mhz must lie 20 to 3000 mHz under and over 50 or 60 Hz")
    return droop


def optional_count(fields: dict[str, object], name: str) -> int | None:
    value = fields.get(name)
    return None if value is None else count(value, name)


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool):
        raise MessageError(name + " must be true or false")
    return value

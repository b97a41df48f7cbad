"""What a board with lab pins must supply besides."""


class Probes:
    """The lab's sensors. Any call may raise."""

    pulses = 0  # from the flow meter, since boot
    meter_pulses = 0  # from a bench's reference energy meter

    def read_console(self) -> bytes:
        """What has come over the serial line since the last call. It never waits."""
        raise NotImplementedError

    def scan(self) -> list[bytes]:
        raise NotImplementedError

    def convert(self) -> None:
        """Tell every temperature sensor to measure."""
        raise NotImplementedError

    def read_c(self, rom: bytes) -> float:
        raise NotImplementedError

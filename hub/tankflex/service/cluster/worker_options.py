"""What a hub is told, and what its settings must say, for it to join other workers."""

from collections.abc import Sequence
from dataclasses import dataclass

from tankflex.errors import UserError
from tankflex.service.cluster.partition_leases import TERM_S
from tankflex.service.config.settings import BrokerSettings, Settings


@dataclass(frozen=True)
class WorkerOptions:
    url: str | None = None
    """Where the other workers reach this one's API; by default where it listens."""
    spares: Sequence[tuple[str, int]] = ()
    """Further nodes of the broker."""
    term_s: float = TERM_S

    @property
    def keepalive_s(self) -> int:
        """A silent link to the broker is to be noticed about as soon as a silent worker is."""
        return max(round(self.term_s), 5)

    def check(self, settings: Settings) -> None:
        if settings.store.url is None or settings.broker.embedded or settings.http is None:
            raise UserError(
                "Workers share PostgreSQL and a broker, and reach each other's API. In tankflex.toml, give url under "
                "[store], set embedded = false under [broker], and keep the section [http]."
            )
        if settings.home_assistant:
            raise UserError("Home Assistant would see only one worker's heaters. Take out [home_assistant].")
        if self.url is None and settings.http.host in ("0.0.0.0", "::"):
            raise UserError("The other workers cannot tell this one's address. Give it, as in --url https://w1:8080.")
        if self.url is not None and not self.url.startswith(("http://", "https://")):
            raise UserError("--url must begin with https:// or http://.")


def node_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    try:
        node = BrokerSettings(host=host.strip("[]"), port=int(port))
    except ValueError:
        raise UserError(f"--spare-broker is {text[:60]!r}. Give a host and a port, such as nats2:8883.") from None
    return node.host, node.port

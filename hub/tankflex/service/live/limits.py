"""From the limits that are asked of some heaters to the one that a controller or a pool keeps."""

from dataclasses import dataclass

from tankflex.service.live.schedule import Demand, Order, lower


@dataclass(frozen=True)
class Limit:
    order: Order
    room: Order
    """What that leaves for the heaters at this moment."""
    site_w: float | None = None
    """With this, the order is a whole site's limit."""


def limit_of(demand: Demand, site_w: float | None, heaters_w: float) -> Limit | None:
    plain = Limit(demand.limit, demand.limit) if demand.limit else None
    if (site := demand.site_limit) is None:
        return plain
    other_w = 0.0 if site_w is None else site_w - heaters_w
    return both(plain, Limit(site, Order(max(site.amount - other_w, 0.0), site.cause), site_w))


def both(first: Limit | None, second: Limit | None) -> Limit | None:
    """A controller meters one limit. Beside another, a site's counts by the room that it leaves at each moment."""
    if first is None or second is None:
        return first or second
    return Limit(room := lower(first.room, second.room), room)

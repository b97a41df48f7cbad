"""Shares a limit or a target among several controllers, here and in other workers. The leader decides for all."""

from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np

from tankflex.control.pool import Clearing, Offer, Pool, merged, offer, split
from tankflex.model.arrays import Bools, Ints
from tankflex.service.live.groups import Group
from tankflex.service.live.limits import CombinedLimit, tightest
from tankflex.service.live.peers import Levels, Offers, Peers
from tankflex.service.live.schedule import Schedule
from tankflex.service.live.table import HeaterTable
from tankflex.service.programs.precedence import Demand
from tankflex.service.scopes import FLEET, group_scope

LONGEST_MOVE_S = 20  # after this, control goes on with the heaters that can be seen
# A worker counts on its new partitions once it has heard this share of its heaters, or has waited this long.
_HEARD_SHARE, _HEARD_WITHIN_S = 0.97, 10
_LAST = np.finfo(float).max.item()  # the urgency of a group in a load-up, which is held only when all others are


@dataclass(frozen=True)
class Allotment:
    """One group's part of a shared limit or target."""

    hold_w: float
    target_w: float | None
    """What that leaves it, under a target."""
    of_fleet: bool
    """Whether it comes from the fleet's pool, and not the group's own."""


class Sharing:
    """A name of None is the whole fleet."""

    def __init__(self, groups: dict[str, Group], table: HeaterTable, peers: Peers) -> None:
        self.peers = peers
        self.moving = False
        """Whether partitions were moving at the last step, so that its decisions rest on only some of the load."""
        self.spanning: set[str] = set()
        """The groups that another worker has heaters in too."""
        self.allotments: dict[str, Allotment] = {}
        self.shortfalls_w: dict[str, float] = {}
        """By scope."""
        self._groups = groups
        self._table = table
        self._ready_by_s: float | None = None
        self._moving_since_s: float | None = None
        self._parts = peers.own_parts
        self._offered_parts: list[int] | None = None
        self._offers: dict[str, Offer] = {}  # by group; a controller forgets its own when heaters join or leave
        self._watched: set[str] = set()
        self._loading_up: set[str] = set()
        self._curves: dict[str | None, Offer] = {}
        self._pools: dict[str | None, tuple[Pool, CombinedLimit]] = {}
        self._clearings: dict[str, Clearing] = {}
        self._read: dict[str, Clearing] | None = None

    @property
    def ready(self) -> bool:
        """False while a worker has yet to hear the devices of its new partitions."""
        return self._ready_by_s is None

    @property
    def is_alone(self) -> bool:
        """Whether one controller has the whole fleet."""
        return len(self._groups) <= 1 and not self.peers.share_fleet

    @property
    def sees_all(self) -> bool:
        """Whether the last offers, this hub's own included, take in each partition once."""
        return self.ready and self._offered_parts in (None, self.peers.own_parts) and self.peers.cover_the_rest()

    @property
    def is_settled(self) -> bool:
        """Whether no partitions are moving, or the rest have been given up on."""
        return self.ready and not self.moving and self._parts == self.peers.own_parts

    @property
    def can_go_on(self) -> bool:
        """Whether the leader has waited for partitions to move, and need wait no more."""
        return self.moving and self.peers.lead_epoch is not None and self.sees_all

    def is_pooled(self, name: str | None) -> bool:
        """Whether several controllers share these heaters' limits and target."""
        return not self.is_alone if name is None else name in self.spanning

    def rows(self, name: str | None) -> Ints | slice:
        return slice(None) if name is None else self._groups[name].rows if name in self._groups else slice(0)

    def nameplate_w(self, name: str | None) -> float:
        return float(self._table.rated_w[self.rows(name)].sum())

    def share(self, name: str | None) -> float:
        """This hub's share of these heaters, by nameplate power."""
        if others_w := sum(self.peers.nameplates_w(name)):
            return (own_w := self.nameplate_w(name)) / (own_w + others_w)
        return 1.0

    def is_responsible_for(self, name: str | None) -> bool:
        """Whether this is the one hub that plans for these heaters, and raises the alarms about their programs."""
        return not self.peers.share_fleet or (self.sees_all and self.peers.comes_first(name, self.nameplate_w(name)))

    def wait_for_devices(self, now_s: float) -> None:
        self._ready_by_s = now_s + _HEARD_WITHIN_S

    def forget_time(self) -> None:
        self._pools = {}

    def allot(self, schedule: Schedule, heard: Bools, now_s: float, unix_s: float) -> None:
        """Work out each group's allotment, before the controllers step."""
        self.spanning = self.peers.groups() & self._groups.keys()
        self._note_moves(heard, now_s)
        if self.peers.lead_epoch is None:
            levels, self._pools = self.peers.levels(), {}
            self._clearings, self.shortfalls_w = (levels.clearings, levels.shortfalls_w) if levels else ({}, {})
        else:
            self._clearings, self.shortfalls_w = {}, {}
            if not self.moving:
                self._clear(schedule, unix_s)
            for pool, _ in () if self.sees_all else self._pools.values():
                pool.lose_track()
        if self.moving:
            self._read, self.allotments = None, {}
        elif self._read is not self._clearings:  # a level is read once, off the curves that it was set by
            self._read, self.allotments = self._clearings, self._read_levels()

    def offer(self, fleet: Demand) -> None:
        """Collect what each group can hold, after the controllers have stepped."""
        self._offered_parts = self.peers.own_parts if self.ready else []
        groups = {} if self.is_alone else self._groups
        self._offers = {name: offer(group.controller) for name, group in groups.items()}
        self._curves = {name: merged([self._offers[name]]) for name in self.spanning}
        self._watched = {name for name, group in groups.items() if group.demand.watch and not fleet.watch}
        loading_up = {name for name, group in groups.items() if group.demand.load_up} - self._watched
        self._loading_up = set() if fleet.load_up or fleet.target_w is not None else loading_up
        curve = merged(self._fleet_offers(withheld=self._loading_up))
        if last_w := sum(sum(self._offers[name].blocks_w) for name in self._loading_up):
            curve = replace(curve, levels=[*curve.levels, _LAST], blocks_w=[*curve.blocks_w, last_w])
        self._curves[None] = curve

    def for_peers(self) -> list[tuple[str, bytes]]:
        """This worker's curves, and first its levels if it leads."""
        peers = self.peers
        if not peers.share_fleet:
            return []
        curves = {group_scope(name): curve for name, curve in self._curves.items()}
        nameplates_w = {name: self.nameplate_w(name) for name in self._groups}
        offers = peers.pack(Offers(parts=peers.own_parts, ready=self.ready, nameplates_w=nameplates_w, curves=curves))
        if (epoch := peers.lead_epoch) is None:
            return [offers]
        levels = Levels(epoch=epoch, clearings=self._clearings, shortfalls_w=self.shortfalls_w, moving=self.moving)
        return [peers.pack(levels), offers]

    def _note_moves(self, heard: Bools, now_s: float) -> None:
        if self._ready_by_s is not None and (now_s >= self._ready_by_s or heard.sum() >= _HEARD_SHARE * len(heard)):
            self._ready_by_s = None
        if self._parts != (parts := self.peers.own_parts):
            self._parts, self._moving_since_s = parts, None
        moving = not self.sees_all
        if self.peers.lead_epoch is None:
            moving |= (levels := self.peers.levels()) is None or levels.moving
        since_s = now_s if self._moving_since_s is None else self._moving_since_s
        self.moving, self._moving_since_s = moving and now_s - since_s < LONGEST_MOVE_S, since_s if moving else None

    def _fleet_offers(self, withheld: Set[str] = frozenset()) -> list[Offer]:
        """A group that is only watched cannot give anything."""
        offers = dict(self._offers)
        for name in self._loading_up:
            offers[name] = replace(offers[name], levels=[_LAST] * len(offers[name].levels))
        for name in self._watched | set(withheld):
            offers[name] = replace(offers[name], levels=[], blocks_w=[])
        return list(offers.values())

    def _clear(self, schedule: Schedule, unix_s: float) -> None:
        names: list[str | None] = [] if self.is_alone else [None, *(self.spanning | self.peers.pooled_groups())]
        self._pools = {name: self._pools.get(name) or (Pool(), CombinedLimit()) for name in names}
        for name, (pool, combined) in self._pools.items():
            others, demand = self.peers.offers(name), schedule.demand(name, unix_s)
            offers = others + ([self._curves[name]] if name in self._curves else [])
            most_w = sum(each.left_w(0) for each in offers)
            least_w = most_w - sum(sum(each.blocks_w) for each in offers)
            last_w = sum(each.blocks_w[-1] for each in offers if each.levels[-1:] == [_LAST])
            misses_w = [least_w + last_w * (not limit.firm) - limit.room_w for limit in demand.limits]
            misses_w += [] if demand.target_w is None else [least_w - demand.target_w, demand.target_w - most_w]
            self.shortfalls_w[group_scope(name)] = max([0.0, *misses_w])
            # The pool sets a site's power against the offers, which are a step old.
            offered_w = sum(each.running_w + each.background_w for each in offers)
            limit_w, site_w = combined.keywords(demand.limits, offered_w, unix_s)
            clearing = pool.clear(unix_s, offers, limit_w=limit_w, target_w=demand.target_w, site_w=site_w)
            if clearing and clearing.level == _LAST and last_w:  # only a firm limit holds a group in a load-up
                firm = tightest([limit for limit in demand.limits if limit.firm])
                needed = max(least_w + last_w - firm.room_w, 0) / last_w if firm else 0.0
                clearing = replace(clearing, tied_share=min(needed, 1.0))
                pool.lose_track()
            if clearing:
                self._clearings[group_scope(name)] = clearing

    def _read_levels(self) -> dict[str, Allotment]:
        found = {}
        if None in self._curves and (clearing := self._clearings.get(FLEET)):
            taken_w = self._curves[None].taken_w(clearing)
            if taken_w and not clearing.tracking:  # `split` goes to the nearest heater, and a limit must round up
                taken_w += 0.499 * self._curves[None].element_w
            holds_w = split(self._fleet_offers(), taken_w)
            for (name, own), hold_w in zip(self._offers.items(), holds_w, strict=True):
                hold_w = own.taken_w(clearing) if name in self._watched else hold_w  # it shows what it would hold
                found[name] = Allotment(hold_w, own.left_w(hold_w) if clearing.tracking else None, of_fleet=True)
        for scope, curve in self._curves.items():
            if scope is not None and (clearing := self._clearings.get(group_scope(scope))):
                # Under the fleet's limit as well, it holds as much as the stricter one asks.
                fleets = found.get(scope, Allotment(0, None, of_fleet=False))
                hold_w = max(curve.taken_w(clearing), fleets.hold_w)
                tracking = clearing.tracking or fleets.target_w is not None
                found[scope] = Allotment(hold_w, curve.left_w(hold_w) if tracking else None, of_fleet=False)
        return found

"""Steps each group's controller under the group's own orders and the fleet's."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tankflex.control.controller import inside
from tankflex.control.inputs import Clearing
from tankflex.control.pool import Offer, Pool, merged, offer
from tankflex.model.arrays import Floats
from tankflex.plan.regulation import STALE_S as SIGNAL_STALE_S
from tankflex.service.clock import CLOCK_JUMP_S
from tankflex.service.live.fleet import Readings
from tankflex.service.live.groups import Group
from tankflex.service.live.inputs import Inputs
from tankflex.service.live.peers import Levels, Offers, Peers
from tankflex.service.live.roster import Roster
from tankflex.service.live.schedule import Demand, Order, Schedule, lower
from tankflex.service.scopes import FLEET, group_scope

SITE_STALE_S = 180
LONGEST_MOVE_S = 20  # after this, control goes on with the heaters that can be seen


class Estimates:
    """What the controllers made of each heater at the last step."""

    def __init__(self, count: int) -> None:
        self.wish_open = np.zeros(count, dtype=bool)
        self.watched = np.zeros(count, dtype=bool)
        self.mean_c = np.full(count, np.nan)
        self.floor_c = np.full(count, np.nan)
        self.calling = np.zeros(count, dtype=bool)
        self.element_w = np.zeros(count)


@dataclass(frozen=True)
class _Limit:
    """What one controller or pool is to keep under. With `site_w`, that is a whole site's limit."""

    order: Order
    room: Order
    """What that leaves for the heaters at this moment."""
    site_w: float | None = None


def _both(first: _Limit | None, second: _Limit | None) -> _Limit | None:
    """A controller meters one limit. Beside another, a site's counts by the room that it leaves at each moment."""
    if first is None or second is None:
        return first or second
    return _Limit(room := lower(first.room, second.room), room)


class Steering:
    def __init__(
        self, groups: dict[str, Group], roster: Roster, estimates: Estimates, inputs: Inputs, peers: Peers
    ) -> None:
        self.peers = peers
        self.groups = groups
        self.estimates = estimates
        self.demand = Demand()
        """The whole fleet's."""
        self.problems: dict[str, str] = {}
        """By program, why it cannot do its work just now."""
        self.ready = True
        """False while a worker has yet to hear the devices of its new parts."""
        self.moving = False
        """Whether parts were moving at the last step, so that its decisions rest on only some of the load."""
        self._offset_s = math.nan
        self._moving_since_s: float | None = None
        self._offered_parts: list[int] | None = None
        self._roster = roster
        self._inputs = inputs
        self._pools: dict[str | None, Pool] = {}
        self._spanning: set[str] = set()
        """The groups that another worker has heaters in too."""
        self._offered: dict[str | None, Offer] = {}
        self._clearings: dict[str, Clearing] = {}
        self._allotments_w: dict[str, float] = {}
        self._parts: list[int] = []
        self._shortfalls_w: dict[str, float] = {}

    def step(self, schedule: Schedule, readings: Readings, now_s: float, unix_s: float) -> dict[str, Exception]:
        """Returns the error of each group whose controller has failed."""
        self._follow_clock(unix_s - now_s)
        self.problems, self.demand, errors = {}, schedule.demand(None, unix_s), {}
        for group in self.groups.values():
            group.demand = schedule.demand(group.name, unix_s)
            self.estimates.watched[group.rows] = group.demand.watch
        fleet, self._spanning = (
            self._limit(self.demand, readings.power_w, now_s),
            self.peers.groups() & set(self.groups),
        )
        try:
            self._clear_all(schedule, readings.power_w, now_s, unix_s)
        except Exception as error:
            errors = dict.fromkeys(self.groups, error)
        for group in self.groups.values():
            try:
                self._step_group(group, fleet, readings, now_s, unix_s)
            except Exception as error:
                errors[group.name], group.decision = error, None
                self.estimates.wish_open[group.rows] = False
        return errors

    def site_w(self, demand: Demand, now_s: float) -> float | None:
        pushed = self._inputs.readings.get(demand.site_limit.cause.id) if demand.site_limit else None
        return pushed.value if pushed and now_s - pushed.steady_s < SITE_STALE_S else None

    def target_w(self, name: str | None) -> float | None:
        if name is not None:
            group = self.groups.get(name)
            return None if group is None else group.demand.target_w if group.target_w is None else group.target_w
        targets_w = [group.target_w for group in self.groups.values() if group.target_w is not None]
        return sum(targets_w) if targets_w and len(targets_w) == len(self.groups) else self.demand.target_w

    def shortfall_w(self, name: str | None) -> float:
        groups = self.groups.values() if name is None else [self.groups[name]] if name in self.groups else []
        own_w = sum(group.decision.shortfall_w for group in groups if group.decision)
        return max(own_w, self._shortfalls_w.get(group_scope(name), 0.0))

    def share(self, name: str | None) -> float:
        """This hub's part of a group or of the fleet, by nameplate power."""
        return self.peers.share(name, self.nameplate_w(name)) if self.peers.share_fleet else 1.0

    def nameplate_w(self, name: str | None) -> float:
        return float(self._roster.power_w[slice(None) if name is None else self.groups[name].rows].sum())

    def for_peers(self) -> list[tuple[str, bytes]]:
        """Call this after each step. It gives this worker's curves, and first its levels if it leads."""
        parts = self.peers.own_parts
        self._offered_parts = parts if self.ready else []
        if not self.peers.share_fleet:
            self._offered = {}
            return []
        self._offered = {name: merged([offer(self.groups[name].controller)]) for name in self._spanning}
        self._offered[None] = merged(self._fleet_offers())
        curves = {group_scope(name): curve for name, curve in self._offered.items()}
        nameplates_w = {name: self.nameplate_w(name) for name in self.groups}
        outgoing = [self.peers.pack(Offers(parts=parts, ready=self.ready, nameplates_w=nameplates_w, curves=curves))]
        if (epoch := self.peers.lead_epoch) is not None:
            levels = Levels(epoch=epoch, clearings=self._clearings, shortfalls_w=self._shortfalls_w, moving=self.moving)
            outgoing.insert(0, self.peers.pack(levels))
        return outgoing

    def sees_all(self) -> bool:
        """Whether the last offers, this hub's own included, take in each part once."""
        return self.ready and self._offered_parts in (None, self.peers.own_parts) and self.peers.cover_the_rest()

    def _follow_clock(self, offset_s: float) -> None:
        """A controller would spread one step's energy over the whole jump, and a pool would correct for that."""
        jump_s, self._offset_s = offset_s - self._offset_s, offset_s
        if abs(jump_s) > CLOCK_JUMP_S:
            self._pools = {}
            for group in self.groups.values():
                inside(group.controller)[1].last_s += jump_s

    def _note_moves(self, now_s: float) -> None:
        if self._parts != (parts := self.peers.own_parts):
            self._parts, self._moving_since_s = parts, None
        if self.peers.lead_epoch is None:
            moving = not self.ready or (levels := self.peers.levels()) is None or levels.moving
        else:
            moving = not self.sees_all()
        since_s = now_s if self._moving_since_s is None else self._moving_since_s
        self.moving, self._moving_since_s = moving and now_s - since_s < LONGEST_MOVE_S, since_s if moving else None

    def _fleet_offers(self) -> list[Offer]:
        """A group that is only watched cannot give anything."""
        return [
            replace(offer(group.controller), levels=[], offered_w=[])
            if group.demand.watch and not self.demand.watch
            else offer(group.controller)
            for group in self.groups.values()
        ]

    def _clear_all(self, schedule: Schedule, power_w: Floats, now_s: float, unix_s: float) -> None:
        """Share out the orders that span controllers. Among workers, the leader does that for all."""
        levels = self.peers.levels() if self.peers.lead_epoch is None else None
        if levels is None or levels.clearings is not self._clearings:
            self._allotments_w = {}
        self._clearings, self._shortfalls_w = {}, {}
        self._note_moves(now_s)
        if self.peers.lead_epoch is None:
            self._pools = {}
            if levels:
                self._clearings, self._shortfalls_w = levels.clearings, levels.shortfalls_w
            return
        if self.moving:
            return
        names: list[str | None] = [] if self._is_alone() else [None, *(self._spanning | self.peers.pooled_groups())]
        self._pools = {name: self._pools.get(name) or Pool() for name in names}
        for name, pool in self._pools.items():
            own = [self._offered[name]] if name in self._offered else self._fleet_offers() if name is None else []
            offers, demand = own + (others := self.peers.offers(name)), schedule.demand(name, unix_s)
            rows = slice(None) if name is None else self.groups[name].rows if name in self.groups else slice(0)
            all_w = np.append(power_w[rows], [each.running_w + each.background_w for each in others])
            limit, target_w = self._limit(demand, all_w, now_s), demand.target_w
            most_w = sum(each.calling_w + each.background_w for each in offers)
            least_w = most_w - sum(each.offered_w[-1] for each in offers if each.offered_w)
            misses_w = [0.0] + ([least_w - limit.room.amount] if limit else [])
            misses_w += [] if target_w is None else [least_w - target_w, target_w - most_w]
            self._shortfalls_w[group_scope(name)] = max(misses_w)
            limit_w, site_w = (limit.order.amount, limit.site_w) if limit else (None, None)
            if clearing := pool.clear(unix_s, offers, limit_w=limit_w, target_w=target_w, site_w=site_w):
                self._clearings[group_scope(name)] = clearing

    def _is_alone(self) -> bool:
        """Whether one controller has the whole fleet."""
        return len(self.groups) <= 1 and not self.peers.share_fleet

    def _step_group(
        self,
        group: Group,
        fleet: _Limit | None,
        readings: Readings,
        now_s: float,
        unix_s: float,
    ) -> None:
        rows, alone, wait = group.rows, self._is_alone(), group.demand.wait
        power_w = readings.power_w[rows]
        own_limit, spans = self._limit(group.demand, power_w, now_s), group.name in self._spanning
        limit = _both(None if spans else own_limit, fleet if alone else None)
        of_fleet, of_group = self._clearings.get(FLEET), self._clearings.get(group_scope(group.name)) if spans else None
        clearing = of_fleet or of_group
        if of_fleet and of_group:
            clearing = Clearing(max(of_fleet.level, of_group.level), of_fleet.tracking or of_group.tracking)
        target = self._target(group, float(np.nansum(power_w)), now_s, unix_s)
        group.target_w = target.amount if target else None
        target_w = group.target_w
        if target is None and clearing and clearing.tracking:
            target_w, clearing = self._allotted_w(group, clearing), None
        elif self.moving and (self.demand.target or group.demand.target):
            target_w = float(np.nansum(power_w))
        group.decision = decision = group.controller.step(
            unix_s,
            power_w,
            energy_wh=readings.energy_wh[rows],
            closed=readings.closed[rows],
            available=readings.available[rows],
            limit_w=limit.order.amount if limit else None,
            site_w=limit.site_w if limit else None,
            target_w=target_w,
            wait_l_per_kwh_h=wait.amount if wait else None,
            clearing=clearing,
        )
        estimates, thermostats = self.estimates, inside(group.controller)[1].thermostats
        estimates.wish_open[rows] = ~decision.closed
        estimates.mean_c[rows], estimates.floor_c[rows] = decision.mean_c, decision.floor_c
        estimates.calling[rows], estimates.element_w[rows] = thermostats.calling, thermostats.element_w

        own, shared = (each.order if each else None for each in (limit or own_limit, fleet))
        binds = limit is not None and thermostats.element_w @ thermostats.calling > limit.room.amount
        pooled = (group.demand.target or own) if of_group else (self.demand.target or shared) if of_fleet else None
        order = target or (own if binds else None) or pooled or wait or own or shared
        group.cause = order.cause if order else None

    def _allotted_w(self, group: Group, clearing: Clearing) -> float:
        """Urgencies have moved since the offer, most of all in a new fleet. The watts that the level meant have not."""
        if group.name not in self._allotments_w:
            self._allotments_w[group.name] = offer(group.controller).left_w(clearing.level)
        return self._allotments_w[group.name]

    def _target(self, group: Group, power_w: float, now_s: float, unix_s: float) -> Order | None:
        """An event's target comes first, then a reserve, then regulation. The group's own come before the fleet's."""
        own, fleet, services = group.demand, self.demand, group.services
        share = self.nameplate_w(group.name) / self.nameplate_w(None) * self.share(None) if fleet.is_split else 1.0
        own_share = self.share(group.name) if own.is_split else 1.0
        reserve, regulation = own.reserve or fleet.reserve, own.regulation or fleet.regulation
        if own.target or fleet.target or reserve or own.load_up:
            regulation = None
        signal = None
        if regulation:
            signal = self._inputs.signal(regulation[0].id, regulation[1].file is not None, now_s, unix_s)
            if signal is None or unix_s - signal[0] > SIGNAL_STALE_S:
                self.problems[regulation[0].id] = "It has had no signal for a minute, so the heaters are let go."
        wanted = regulation and (regulation[0].id, regulation[1])
        target_w = services.regulation_w(
            group.controller, wanted, own_share if own.regulation else share, signal, power_w, unix_s
        )
        if own.target or fleet.target:
            return None if group.name in self._spanning else own.target or (fleet.target if self._is_alone() else None)
        if reserve:
            target_w = services.reserve_w(
                group.controller, reserve[1], own_share if own.reserve else share, power_w, unix_s
            )
        service = reserve or regulation
        return Order(target_w, service[0]) if service and target_w is not None else None

    def _limit(self, demand: Demand, power_w: Floats, now_s: float) -> _Limit | None:
        plain = _Limit(demand.limit, demand.limit) if demand.limit else None
        if (site := demand.site_limit) is None:
            return plain
        if (site_w := self.site_w(demand, now_s)) is None:
            self.problems[site.cause.id] = "The site's meter is silent, so only the heaters count against the limit."
        other_w = 0.0 if site_w is None else site_w - float(np.nansum(power_w))
        return _both(plain, _Limit(site, Order(max(site.amount - other_w, 0.0), site.cause), site_w))

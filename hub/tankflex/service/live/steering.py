"""Steps each group's controller under the group's own orders and the fleet's."""

import math
from collections import deque

import numpy as np

from tankflex.plan.regulation import STALE_S as SIGNAL_STALE_S
from tankflex.service.clock import CLOCK_JUMP_S
from tankflex.service.live.fleet import Readings
from tankflex.service.live.grid_services import Hour, Part
from tankflex.service.live.groups import Group
from tankflex.service.live.inputs import Inputs
from tankflex.service.live.limits import Limit, both, limit_of
from tankflex.service.live.schedule import Demand, Order, Schedule
from tankflex.service.live.sharing import Sharing
from tankflex.service.scopes import group_scope

_MOST_UNSAVED_HOURS = 100_000


class Estimates:
    """What the controllers made of each heater at the last step."""

    def __init__(self, count: int) -> None:
        self.met = np.zeros(count, dtype=bool)
        """Whether this hub has had a reading of it."""
        self.wish_open = np.zeros(count, dtype=bool)
        self.watched = np.zeros(count, dtype=bool)
        self.mean_c = np.full(count, np.nan)
        self.floor_c = np.full(count, np.nan)
        self.calling = np.zeros(count, dtype=bool)
        self.element_w = np.zeros(count)


class Steering:
    def __init__(self, groups: dict[str, Group], estimates: Estimates, inputs: Inputs, sharing: Sharing) -> None:
        self.groups = groups
        self.estimates = estimates
        self.sharing = sharing
        self.demand = Demand()
        """The whole fleet's."""
        self.problems: dict[str, str] = {}
        """By program, why it cannot do its work just now."""
        self.scored: deque[Hour] = deque(maxlen=_MOST_UNSAVED_HOURS)
        """Hours of regulation that have ended, to be saved."""
        self._offset_s = math.nan
        self._inputs = inputs

    def step(self, schedule: Schedule, readings: Readings, now_s: float, unix_s: float) -> dict[str, Exception]:
        """Returns the error of each group whose controller has failed."""
        self._follow_clock(unix_s - now_s)
        self.problems, self.demand, errors = {}, schedule.demand(None, unix_s), {}
        for group in self.groups.values():
            group.demand = schedule.demand(group.name, unix_s)
            self.estimates.watched[group.rows] = group.demand.watch
        fleet = self._limit(self.demand, float(np.nansum(readings.power_w)), now_s)
        try:
            self.sharing.allot(schedule, readings.heard, readings.power_w, now_s, unix_s)
        except Exception as error:
            errors = dict.fromkeys(self.groups, error)
        for group in self.groups.values():
            try:
                self._step_group(group, fleet, readings, now_s, unix_s)
            except Exception as error:
                errors[group.name], group.decision = error, None
                self.estimates.wish_open[group.rows] = False
        self.sharing.offer(self.demand.watch)
        return errors

    def target_w(self, name: str | None) -> float | None:
        if name is not None:
            group = self.groups.get(name)
            return None if group is None else group.demand.target_w if group.target_w is None else group.target_w
        targets_w = [group.target_w for group in self.groups.values() if group.target_w is not None]
        return sum(targets_w) if targets_w and len(targets_w) == len(self.groups) else self.demand.target_w

    def shortfall_w(self, name: str | None) -> float:
        groups = self.groups.values() if name is None else [self.groups[name]] if name in self.groups else []
        own_w = sum(group.decision.shortfall_w for group in groups if group.decision)
        return max(own_w, self.sharing.shortfalls_w.get(group_scope(name), 0.0))

    def bids(self) -> list[Hour]:
        """The hours of regulation that are running."""
        return [bid for group in self.groups.values() if (bid := group.services.bid)]

    def _follow_clock(self, offset_s: float) -> None:
        """A controller would spread one step's energy over the whole jump, and a pool would correct for that."""
        jump_s, self._offset_s = offset_s - self._offset_s, offset_s
        if abs(jump_s) > CLOCK_JUMP_S:
            self.sharing.forget_time()
            for group in self.groups.values():
                group.controller.shift_clock(jump_s)

    def _step_group(self, group: Group, fleet: Limit | None, readings: Readings, now_s: float, unix_s: float) -> None:
        rows, sharing, estimates, wait = group.rows, self.sharing, self.estimates, group.demand.wait
        power_w, energy_wh, closed = readings.power_w[rows], readings.energy_wh[rows], readings.closed[rows]
        available, view = readings.available[rows], group.controller.view
        measured_w, group.since_s = float(np.nansum(power_w)), min(group.since_s, unix_s)
        # An earlier hub held these since its last save, so they call for heat unseen. They are shown as cutting in
        # now. Otherwise all would be let go together.
        if (new := ~estimates.met[rows] & ~np.isnan(power_w)).any():
            inherited = new & available & ~closed & ~view.calling
            power_w[inherited], energy_wh[inherited] = view.element_w[inherited], 0
            estimates.met[rows] |= new

        own_limit = self._limit(group.demand, measured_w, now_s)
        limit = both(None if group.name in sharing.spanning else own_limit, fleet if sharing.is_alone else None)
        allotment = sharing.allotments.get(group.name)
        held_w = float(view.element_w @ (available & ~closed))
        target = None if sharing.moving else self._target(group, measured_w, held_w, now_s, unix_s)
        target_w = group.target_w = target.amount if target else None
        hold_w = allotment.hold_w if allotment else 0.0
        if sharing.moving and (self.demand.is_tracked or group.demand.is_tracked):
            target_w, hold_w = measured_w, 0.0
        elif target is None and allotment and allotment.target_w is not None:
            target_w, hold_w = allotment.target_w, 0.0
        group.decision = decision = group.controller.step(
            unix_s,
            power_w,
            energy_wh=energy_wh,
            closed=closed,
            available=available,
            limit_w=limit.order.amount if limit else None,
            site_w=limit.site_w if limit else None,
            target_w=target_w,
            wait_l_per_kwh_h=wait.amount if wait else None,
            hold_w=hold_w,
        )
        estimates.wish_open[rows] = ~decision.closed
        estimates.mean_c[rows], estimates.floor_c[rows] = decision.mean_c, decision.floor_c
        estimates.calling[rows], estimates.element_w[rows] = view.calling, view.element_w

        own, shared = (each.order if each else None for each in (limit or own_limit, fleet))
        binds = limit is not None and view.element_w @ view.calling > limit.room.amount
        pooled = allotment and ((self.demand.target or shared) if allotment.of_fleet else (group.demand.target or own))
        order = target or (own if binds else None) or pooled or wait or own or shared
        group.cause = order.cause if order else None

    def _target(self, group: Group, power_w: float, held_w: float, now_s: float, unix_s: float) -> Order | None:
        """An event's target comes first, then a reserve, then regulation. The group's own come before the fleet's."""
        own, fleet, services = group.demand, self.demand, group.services
        reserve, regulation = own.reserve or fleet.reserve, own.regulation or fleet.regulation
        order = None
        if regulation and not (own.target or fleet.target or reserve or own.load_up):
            cause, program = regulation
            signal = self._inputs.signal(cause.id, program.file is not None, now_s, unix_s)
            if signal is None or unix_s - signal[0] > SIGNAL_STALE_S:
                self.problems[cause.id] = "It has had no signal for a minute, so the heaters are let go."
            part = self._part(group, of_fleet=own.regulation is None)
            target_w = services.regulation_w(group.controller, cause.id, program, part, signal, power_w, unix_s)
            order = None if target_w is None else Order(target_w, cause)
        else:
            services.rest(group.controller, power_w, unix_s)
        self.scored.extend(services.take_scored())
        if own.target or fleet.target:
            alone = self.sharing.is_alone
            return None if group.name in self.sharing.spanning else own.target or (fleet.target if alone else None)
        if reserve:
            cause, event = reserve
            uncut_w = power_w + held_w * (group.since_s > event.start.timestamp())  # an earlier hub may have begun it
            part = self._part(group, of_fleet=own.reserve is None)
            return Order(services.reserve_w(group.controller, event, part, uncut_w, unix_s), cause)
        return order

    def _part(self, group: Group, of_fleet: bool) -> Part:
        sharing, own_w = self.sharing, self.sharing.nameplate_w(group.name)
        share = own_w / sharing.nameplate_w(None) * sharing.share(None) if of_fleet else sharing.share(group.name)
        return Part(own_w, share)

    def _limit(self, demand: Demand, heaters_w: float, now_s: float) -> Limit | None:
        if (site_w := self._inputs.site_w(demand, now_s)) is None and (site := demand.site_limit):
            self.problems[site.cause.id] = "The site's meter is silent, so only the heaters count against the limit."
        return limit_of(demand, site_w, heaters_w)

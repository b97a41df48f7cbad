"""The fleet or a group, as a running hub sees it now. A name of None is the whole fleet."""

from collections import defaultdict
from datetime import date

import numpy as np

from tankflex.control.limit import QUARTER_S
from tankflex.model.arrays import Ints
from tankflex.plan import battery
from tankflex.plan.quarters import day_starts_s
from tankflex.service import views
from tankflex.service.config import programs
from tankflex.service.config.records import NotFoundError, moment
from tankflex.service.live.groups import Group
from tankflex.service.live.hub import Hub
from tankflex.service.live.peers import Figures
from tankflex.service.scopes import group_scope
from tankflex.service.views.heater_views import STATES, states

_SCORES = ("accuracy", "delay", "precision")
_SUMMED = (
    "heaters",
    "online",
    "heating",
    "held",
    "power_w",
    "baseline_w",
    "up_w",
    "down_w",
    "droop_w",
    "would_hold",
    "would_hold_w",
)


def members(hub: Hub, name: str | None) -> list[Group]:
    if name is not None and name not in hub.groups:
        if name in hub.peers.groups():
            return []
        raise NotFoundError(f"No heater is in the group {name[:100]!r}.")
    return list(hub.groups.values()) if name is None else [hub.groups[name]]


def rows_in(hub: Hub, name: str | None) -> Ints:
    if name is None:
        return np.arange(len(hub.places))
    return next((group.rows for group in members(hub, name)), np.arange(0))


def currency(hub: Hub, name: str | None) -> str:
    """For the fleet, a group's tariff will do."""
    nearest = hub.schedule.nearest(name, programs.Tariff)
    tariffs = [nearest[1]] if nearest else [each for each in hub.schedule.programs.values() if name is None]
    return next((each.currency for each in tariffs if isinstance(each, programs.Tariff)), "")


def group_views(hub: Hub, names: list[str | None]) -> list[views.GroupView]:
    """With the other workers' heaters, as they last told of them."""
    return [_with_others(hub, own) for own in own_views(hub, names)]


def _with_others(hub: Hub, own: views.GroupView) -> views.GroupView:
    if not (others := hub.peers.figures(own.group)):
        return own
    shares: list[views.GroupView | Figures] = [own, *others]
    fields = {name: sum(getattr(each, name) for each in shares) for name in _SUMMED}
    for name, weight in ("up_s", "up_w"), ("down_s", "down_w"), ("charge", "heaters"):
        fields[name] = _mean([(getattr(each, name), getattr(each, weight)) for each in shares])
    targets_w = [each.target_w for each in shares if each.target_w is not None]
    ordered_w = hub.schedule.demand(own.group, hub.clock.unix_s()).target_w
    fields["target_w"] = sum(targets_w) if targets_w and ordered_w is None else ordered_w
    return own.model_copy(update=fields | {"shortfall_w": max(each.shortfall_w for each in shares)})


def own_views(hub: Hub, names: list[str | None]) -> list[views.GroupView]:
    unix_s, readings = hub.clock.unix_s(), hub.fleet.peek(hub.clock.steady_s())
    codes, power_w = states(hub, readings), np.nan_to_num(readings.power_w)
    baseline_w = hub.accounts.tallies.baseline_w(power_w)
    would_hold = hub.estimates.wish_open & hub.estimates.watched & readings.heard
    found = []
    for name in names:
        rows, demand = rows_in(hub, name), hub.schedule.demand(name, unix_s)
        decisions = [group.decision for group in members(hub, name) if group.decision]
        batteries = [(battery(group.controller), len(group.rows)) for group in members(hub, name)]
        acting = [group for group in members(hub, name) if not group.demand.watch]
        counts = dict(zip(STATES, np.bincount(codes[rows], minlength=len(STATES)).tolist(), strict=True))
        view = views.GroupView(
            group=name,
            heaters=len(rows),
            online=len(rows) - counts["offline"],
            heating=counts["heating"],
            held=counts["held"],
            power_w=round(power_w[rows].sum()),
            baseline_w=round(baseline_w[rows].sum()),
            limit_w=demand.limit_w,
            site_limit_w=demand.site_limit.amount if demand.site_limit else None,
            site_w=hub.inputs.site_w(demand, hub.clock.steady_s()),
            target_w=hub.steering.target_w(name),
            per_kwh=hub.schedule.per_kwh(name, unix_s),
            currency=currency(hub, name),
            up_w=round(sum(decision.up_w for decision in decisions)),
            down_w=round(sum(decision.down_w for decision in decisions)),
            up_s=_mean([(each.up_s, each.up_w) for each, _ in batteries]),
            down_s=_mean([(each.down_s, each.down_w) for each, _ in batteries]),
            charge=_mean([(each.level, count) for each, count in batteries]),
            droop_w=round(sum(each.services.commitment.capacity_w for each in acting if each.services.commitment)),
            shortfall_w=round(hub.steering.shortfall_w(name)),
            watch_only=demand.watch,
            would_hold=int(would_hold[rows].sum()),
            would_hold_w=round(float(power_w[rows] @ would_hold[rows])),
        )
        found.append(view)
    return found


def live_view(hub: Hub, name: str | None) -> views.Live:
    members(hub, name)
    points = [
        views.LivePoint(
            at=moment(at_s), power_w=round(power_w), baseline_w=round(base_w), limit_w=limit_w, target_w=aim_w
        )
        for at_s, power_w, base_w, limit_w, aim_w in hub.accounts.live.get(group_scope(name), ())
    ]
    return views.Live(points=points)


def program_view(hub: Hub, program_id: str) -> views.ProgramView:
    if (program := hub.schedule.programs.get(program_id)) is None:
        raise NotFoundError(f"There is no program {program_id[:40]!r}.")
    alarm = hub.alarms.active.get((f"program:{program_id}", "not-working"))
    problem = alarm.text if alarm else hub.peers.problem(program_id)
    return views.ProgramView(id=program_id, program=program, problem=problem, hours=_regulation_hours(hub, program_id))


def _regulation_hours(hub: Hub, program_id: str) -> list[views.RegulationHour]:
    """Where workers share a group, their bands are added, and their scores are weighted by those."""
    running = [*hub.steering.bids(), *(bid for sums in hub.peers.sums() for bid in sums.bids)]
    shares = defaultdict(list)
    for each in [*hub.hours, *running]:
        if each.program == program_id:
            shares[each.group, each.start_s].append(each)
    hours = []
    for (group, start_s), found in sorted(shares.items()):
        scored = [each for each in found if each.accuracy is not None]
        parts = {name: _mean([(getattr(each, name), each.band_w) for each in scored]) for name in _SCORES if scored}
        score, band_w = round(sum(parts.values()) / 3, 3) if parts else None, sum(each.band_w for each in found)
        hours.append(views.RegulationHour(group=group, start=moment(start_s), band_w=band_w, score=score, **parts))
    return hours


def _mean(weighted: list[tuple[float, float]]) -> float:
    return round(sum(value * weight for value, weight in weighted) / max(sum(weight for _, weight in weighted), 1), 3)


def next_step(hub: Hub) -> str | None:
    if not hub.places and not hub.peers.groups():
        return "Add a heater: flash a board with `tankflex flash`, or import a list with `tankflex heaters import`."
    if not any(hub.meters.boots) and not any(each.online for each in hub.peers.figures(None)):
        return "No heater has reported yet. Power a board, and run `tankflex doctor` if it does not appear."
    if not hub.schedule.programs and not hub.schedule.program_set.events:
        return "The hub is learning, and holds no heater. Add a program, such as a peak limit or a tariff."
    return None


def plan_view(hub: Hub, name: str | None, day: date) -> views.PlanView:
    schedule, groups = hub.schedule, members(hub, name)
    plan, starts_s = schedule.plan(name, day), day_starts_s(day, schedule.zone).tolist()
    share = hub.sharing.share(name) if groups else 1
    hours_s = [] if plan else starts_s[::4]
    usual_w = [sum(group.controller.view.usual_w(start_s) for group in groups) / share for start_s in hours_s]
    quarters = []
    for place, start_s in enumerate(starts_s):
        demand = schedule.demand(name, start_s + QUARTER_S / 2)
        quarter = views.PlannedQuarter(
            start=moment(start_s),
            forecast_w=round(plan.forecast_w[place] if plan else usual_w[place // 4]),
            planned_w=round(plan.planned_w[place]) if plan else None,
            limit_w=demand.limit_w,
            target_w=demand.target_w,
            per_kwh=schedule.per_kwh(name, start_s),
            waits_for_price=demand.wait is not None,
        )
        quarters.append(quarter)
    wanted = schedule.own(name, programs.ComfortBudget) or any(each.per_kwh is not None for each in quarters)
    pending = groups and wanted and schedule.is_planned(name) and day in schedule.days_to_plan(hub.clock.unix_s())
    return views.PlanView(
        status="ready" if plan else "pending" if pending else "none",
        extra_cold=plan.extra_cold if plan else None,
        quarters=quarters,
    )

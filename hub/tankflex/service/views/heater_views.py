"""One heater, or a page of them, as a running hub sees it now."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tankflex.model.arrays import Amount, Floats, Ints
from tankflex.model.tank import COLD_C, INLET_C
from tankflex.service import views
from tankflex.service.config.records import FOREVER_S, HeaterRecord, NotFoundError, moment
from tankflex.service.live.fleet import Readings
from tankflex.service.live.hub import Hub
from tankflex.service.store.history import Reading
from tankflex_protocol.messages import WHY_TEST, WHY_TRIP

SHOWER_L = 40
STATES: tuple[views.HeaterState, ...] = ("offline", "held", "heating", "idle")
_HEATING_SHARE = 0.1  # of the nameplate's power
_REASONS = {
    "peak-limit": "to keep under a peak limit",
    "comfort-budget": "to keep under the day's planned peak",
    "tariff": "until energy is cheaper",
    "site-limit": "to keep the site under its limit",
    "shed": "for a demand-response event",
    "target": "to follow a power target",
    "regulation": "to help balance the grid",
    "reserve": "as a reserve for the grid",
    "frequency": "because the grid's frequency has dropped",
    "away": "while the household is away",
    "test": "for the device's self-test",
    "recovery": "until its turn, as held heaters come back one after another",
}


def showers(mean_c: Amount, volume_l: Amount) -> Floats:
    """The heat above 40 °C, in showers at 40 °C."""
    return np.asarray(volume_l * np.maximum(mean_c - COLD_C, 0) / (COLD_C - INLET_C) / SHOWER_L)


def row_of(hub: Hub, heater_id: str) -> int:
    if heater_id not in hub.places:
        raise NotFoundError(f"There is no heater {heater_id[:40]!r}.")
    return hub.places[heater_id]


def states(hub: Hub, readings: Readings) -> Ints:
    """Each heater's place in STATES."""
    heating = readings.power_w > _HEATING_SHARE * hub.roster.power_w
    return np.select([~readings.heard, ~readings.closed, heating], [0, 1, 2], 3)


def heater_views(hub: Hub, rows: Sequence[int]) -> list[views.HeaterView]:
    readings = hub.fleet.peek(hub.clock.steady_s())
    codes, alarms = states(hub, readings), hub.alarms.by_heater()
    return [_view(hub, row, readings, STATES[codes[row]], alarms) for row in rows]


def heater_page(
    hub: Hub,
    rows: Ints,
    state: views.HeaterState | None,
    search: str,
    order: views.HeaterOrder,
    offset: int,
    limit: int | None,
) -> views.HeaterPage:
    records, readings = hub.roster.records, hub.fleet.peek(hub.clock.steady_s())
    found = (rows if state is None else rows[states(hub, readings)[rows] == STATES.index(state)]).tolist()
    if search := search.casefold():
        found = [row for row in found if search in records[row].id or search in records[row].name.casefold()]
    found.sort(key=lambda row: records[row].id)
    if order in ("name", "group"):
        found.sort(key=lambda row: getattr(records[row], order).casefold())
    elif order != "id":
        figures = -readings.power_w if order == "power" else showers(hub.estimates.mean_c, hub.roster.volume_l)
        found.sort(key=np.where(readings.heard & ~np.isnan(figures), figures, np.inf).tolist().__getitem__)
    return views.HeaterPage(total=len(found), heaters=heater_views(hub, found[offset:][:limit]))


def habits(hub: Hub, row: int) -> views.Habits:
    record = hub.roster.records[row]
    group = hub.groups[record.group]
    home = group.controller.view.home(int(np.flatnonzero(group.rows == row)[0]))
    hourly_l = [round(each, 2) for each in home.l_per_h.tolist()]
    return views.Habits(
        weekday_l=hourly_l[:24],
        weekend_l=hourly_l[24:],
        learned_days=round(home.learned_days, 1),
        element_w=round(home.element_w),
        nobody_home=home.nobody_home,
    )


def history(record: HeaterRecord, readings: Sequence[Reading]) -> views.HeaterHistory:
    return views.HeaterHistory(
        readings=[
            views.HeaterReading(
                start=moment(each.start_s),
                showers=_showers(each.mean_c, record),
                showers_low=_showers(each.floor_c, record),
                **each._asdict(),
            )
            for each in readings
        ]
    )


def _showers(mean_c: float, record: HeaterRecord) -> float:
    return round(float(showers(mean_c, record.volume_l)), 2)


def _view(
    hub: Hub, row: int, readings: Readings, state: views.HeaterState, alarms: dict[str, list[str]]
) -> views.HeaterView:
    record, estimates, unix_s = hub.roster.records[row], hub.estimates, hub.clock.unix_s()
    mean_c, floor_c = float(estimates.mean_c[row]), float(estimates.floor_c[row])
    power_w, total_wh = float(readings.power_w[row]), float(hub.meters.saved_wh[row])
    water = None
    if state != "offline" and not math.isnan(mean_c):
        water = views.HotWater(
            showers=_showers(mean_c, record),
            showers_low=_showers(floor_c, record),
            showers_full=_showers(record.high_c, record),
            mean_c=round(mean_c, 1),
            floor_c=round(floor_c, 1),
        )
    would_hold = state != "offline" and estimates.watched[row] and estimates.wish_open[row]
    ends: dict[str, Any] = {
        name: moment(until_s) if unix_s < (until_s := getattr(record, name + "_s")) < FOREVER_S else None
        for name in ("boost_until", "away_until", "opt_out_until")
    }
    heard_s = unix_s - hub.clock.steady_s() + float(hub.fleet.heard_s[row])
    return views.HeaterView(
        **{name: getattr(record, name) for name in ("id", "name", "group", "part", "volume_l", "low_c", "high_c")},
        rated_power_w=record.power_w,
        residents=record.residents,
        state=state,
        power_w=None if math.isnan(power_w) else power_w,
        energy_kwh=None if math.isnan(total_wh) else total_wh / 1000,
        last_heard=moment(heard_s) if hub.fleet.boots[row] else None,
        hot_water=water,
        hold=_hold(hub, row, state == "held") if state == "held" or would_hold else None,
        watch_only=bool(estimates.watched[row]),
        refusal=hub.fleet.whys[row] if state in ("heating", "idle") else None,
        opted_out=unix_s < record.opt_out_until_s,
        alarms=alarms.get(record.id, []),
        **ends,
    )


def _hold(hub: Hub, row: int, held: bool) -> views.Hold:
    unix_s, cause = hub.clock.unix_s(), hub.groups[hub.roster.records[row].group].cause
    until_s, named = None, {}
    if held and hub.fleet.whys[row] in (WHY_TRIP, WHY_TEST):
        reason = "frequency" if hub.fleet.whys[row] == WHY_TRIP else "test"
    elif held and unix_s < hub.roster.off_until_s[row]:
        reason, until_s = "away", float(hub.roster.off_until_s[row])
    elif cause is not None:
        reason, until_s, named = cause.kind, cause.until_s, {str(cause.source): cause.id}
    else:
        reason = "recovery"
    left_s = hub.leases.left_s(row, hub.clock.steady_s())
    return views.Hold(
        reason=reason,
        text=f"{'Held' if held else 'Would be held'} {_REASONS[reason]}.",
        until=None if until_s is None else moment(until_s),
        lease_ends=moment(unix_s + left_s) if held and left_s else None,
        **named,
    )

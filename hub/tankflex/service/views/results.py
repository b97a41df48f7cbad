"""What control achieved in a month or an event, from the stored quarter-hours."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, tzinfo
from statistics import fmean

from tankflex.control.limit import QUARTER_S
from tankflex.service import views
from tankflex.service.config.records import moment
from tankflex.service.live.accounts import BASELINE_METHOD, RISK_METHOD, Quarter


def fleet_history(quarters: Sequence[Quarter]) -> views.FleetHistory:
    return views.FleetHistory(
        baseline_method=BASELINE_METHOD,
        quarters=[
            views.FleetQuarter(
                start=moment(each.start_s),
                watched_s=round(each.watched_s, 1),
                power_w=round(_mean_w(each, "energy_wh")),
                baseline_w=round(_mean_w(each, "baseline_wh")),
                would_hold_w=round(_mean_w(each, "would_hold_wh")),
                limit_w=each.limit_w,
                held=round(each.held_s / each.watched_s, 2),
            )
            for each in quarters
        ],
    )


def month_results(quarters: Sequence[Quarter], zone: tzinfo, currency: str) -> views.MonthList:
    """The latest month comes first."""
    months: dict[str, dict[int, list[Quarter]]] = defaultdict(lambda: defaultdict(list))
    for quarter in quarters:
        local = datetime.fromtimestamp(quarter.start_s, zone)
        months[f"{local:%Y-%m}"][local.day].append(quarter)
    return views.MonthList(
        months=[
            views.MonthResults(month=month, **dict(_results(list(days.values()), [], currency)))
            for month, days in reversed(months.items())
        ]
    )


def event_results(
    event: views.EventView, during: Sequence[Quarter], after: Sequence[Quarter], currency: str
) -> views.EventResults:
    results = _results([during], after, currency)
    return views.EventResults(event=event, rebound_peak_w=_peak_w(after, "energy_wh"), **dict(results))


def _results(days: Sequence[Sequence[Quarter]], after: Sequence[Quarter], currency: str) -> views.Results:
    during = [quarter for day in days for quarter in day]

    def total(name: str, with_after: bool = False) -> float:
        return sum(getattr(each, name) for each in ([*during, *after] if with_after else during))

    peak_w, baseline_peak_w = _mean_peaks_w(days)
    priced, heard_s = total("priced_s", True) > 0, total("heard_s", True)
    return views.Results(
        watched_h=total("watched_s") / 3600,
        energy_kwh=total("energy_wh") / 1000,
        baseline_kwh=total("baseline_wh") / 1000,
        would_hold_kwh=total("would_hold_wh") / 1000,
        peak_w=peak_w,
        baseline_peak_w=baseline_peak_w,
        peak_cut=_cut(peak_w, baseline_peak_w),
        highest_w=_peak_w(during, "energy_wh"),
        baseline_highest_w=_peak_w(during, "baseline_wh"),
        cost=total("cost", True) if priced else None,
        money_saved=total("baseline_cost", True) - total("cost", True) if priced else None,
        currency=currency,
        held_h=total("held_s", True) / 3600,
        risk_h=total("risk_s", True) / 3600,
        comfort_risk=total("risk_s", True) / heard_s if heard_s else None,
        baseline_method=BASELINE_METHOD,
        risk_method=RISK_METHOD,
    )


def _mean_w(quarter: Quarter, name: str) -> float:
    return float(getattr(quarter, name)) * 3600 / quarter.watched_s


def _peak_w(quarters: Sequence[Quarter], name: str) -> float | None:
    """A quarter-hour of which under half was watched counts only where there is no better."""
    enough_s = min(QUARTER_S / 2, max((each.watched_s for each in quarters), default=0))
    return max((round(_mean_w(each, name)) for each in quarters if each.watched_s >= enough_s), default=None)


def _mean_peaks_w(days: Sequence[Sequence[Quarter]]) -> tuple[float | None, float | None]:
    if not any(days):
        return None, None
    measured, baseline = ([_peak_w(day, name) or 0 for day in days if day] for name in ("energy_wh", "baseline_wh"))
    return fmean(measured), fmean(baseline)


def _cut(peak_w: float | None, baseline_w: float | None) -> float | None:
    return 1 - peak_w / baseline_w if peak_w is not None and baseline_w else None

"""Section 3.5 of the relay-control thesis, and what each further cut costs in cold water."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated

import numpy as np
import typer

from tankflex_sim.fleets import THESIS_HEATERS
from tankflex_sim.page import Headline
from tankflex_sim.studies import options
from tankflex_sim.studies.contest import (
    EVENING_H,
    FREE,
    LEARNING_DAYS,
    LEARNING_STEP_MIN,
    METHODS,
    OURS,
    THERMOMETER,
    THESIS,
    Contest,
    ratio,
)
from tankflex_sim.studies.foresight import has_bound, least_cold_l
from tankflex_sim.studies.peak_plots import BOUND, SEER, Curves, curve_plot, load_plot, zone_plot
from tankflex_sim.studies.report import Report, Row, Show, Steps
from tankflex_sim.trial import Outcome

CUT, EVENING_CUT = 0.24, 0.313
CURVE_HEATERS = 1_000
CURVE_CUTS = 0.25, 0.4, 0.5, 0.6

# Nova Scotia Power's time-of-day periods, with its winter prices in dollars a kWh. The thesis gives no prices.
_PERIODS = {
    "07:00 to 12:00": (range(7, 12), 0.23337),
    "12:00 to 16:00": (range(12, 16), 0.18759),
    "16:00 to 23:00": (range(16, 23), 0.23337),
    "23:00 to 07:00": (range(-1, 7), 0.11482),
}
# Table 3.3: MWh in those periods on each of three days.
_TABLE_3_3 = {
    FREE: ((56.26, 11.77, 53.05, 20.58), (55.15, 12.42, 52.34, 21.47), (55.45, 12.22, 52.43, 21.50)),
    THESIS: ((54.40, 16.11, 42.57, 19.87), (53.70, 12.67, 43.33, 32.00), (53.70, 12.57, 43.22, 32.55)),
    THERMOMETER: ((54.81, 17.79, 41.70, 19.59), (54.59, 17.72, 41.79, 23.38), (54.63, 18.50, 41.71, 27.38)),
}


def run(
    show: Show,
    *,
    heaters: Annotated[int, typer.Option(min=10, max=200_000, help="The fleet's size.")] = THESIS_HEATERS,
    days: Annotated[int, typer.Option(min=1, max=28, help="Days to judge, after eight of learning.")] = 3,
    seed: options.Seed = options.SEED,
    fleet: options.FleetKind = "standard",
    households: options.Households = None,
    crest_tables: options.CrestFolder = None,
    california: options.CaliforniaFolder = None,
) -> Report:
    """Cut a fleet's peak by the thesis's method, by thermometers and by tankflex, and count the cold water."""
    world = options.choose_world(seed, fleet, households, crest_tables, california)
    few = min(heaters, CURVE_HEATERS)
    small = (few + 1_000) / (heaters + 1_000)  # a step's fixed cost is about that of 1,000 heaters
    learning, judging = LEARNING_DAYS - 1, len(METHODS) * days
    steps = Steps(show, learning + judging + small * (learning * (few < heaters) + judging * len(CURVE_CUTS) + days))

    contest = Contest(world, heaters, days, steps.of(f"{heaters:,} heaters learn"))
    cases = {FREE: contest.free}
    for method in METHODS:
        cases[method] = contest.shave(method, CUT, EVENING_CUT, steps.of(f"Shaving: {method}"))
    smaller = contest if few == heaters else Contest(world, few, days, steps.of(f"{few:,} heaters learn", small))
    curves = _curves(smaller, steps.of("Trying deeper cuts", small))

    cut, cold = contest.cut(cases[OURS]), {name: _cold_ratio(contest, case) for name, case in cases.items()}
    return Report(
        "Peak shaving",
        f"{heaters:,} simulated heaters: {world.about}. Each method is asked for the thesis's cuts, {CUT:.0%} of the "
        f"day's peak and {EVENING_CUT:.1%} of the evening's, and is judged over {days} day{'s' * (days > 1)}.",
        [*_load_rows(contest, cases), *_comfort_rows(contest, cases), *_curve_rows(curves)],
        [
            Headline("Peak cut, tankflex", f"{cut:.1%}", f"{contest.cut(cases[OURS], *EVENING_H):.1%} in the evening"),
            *(Headline(f"Cold water, {name}", _times(cold[name]), "against no control") for name in METHODS[::-1]),
        ],
        [
            ("Fleet power, in quarter-hour means", load_plot(cases)),
            (f"What a deeper cut costs, on {few:,} heaters", curve_plot(curves)),
            ("Tanks under their cut-in, hour by hour", zone_plot(cases)),
        ],
        _notes(heaters, few, BOUND in curves),
    )


def _cold_ratio(contest: Contest, case: Outcome) -> float:
    return contest.cold_ratio(float(case.cold_l.sum()))


def _times(value: float) -> str:
    return f"×{value:.2f}" if np.isfinite(value) else "none to compare"


def _curves(contest: Contest, on_day: Callable[[], None]) -> Curves:
    curves: Curves = {}
    for method in METHODS:
        cases = {cut: contest.shave(method, cut, None, on_day) for cut in CURVE_CUTS}
        curves[method] = {cut: (contest.cut(case), _cold_ratio(contest, case)) for cut, case in cases.items()}
    if has_bound(contest.fleet.specs):
        curves[SEER] = dict(zip(CURVE_CUTS, contest.shave_with_foresight(CURVE_CUTS), strict=True))
        limits_w, cold_l = [(1 - cut) * contest.free.peak_w() for cut in CURVE_CUTS], np.zeros(len(CURVE_CUTS))
        for day in contest.judged:
            cold_l += least_cold_l(contest.fleet.specs, contest.days(day), limits_w)
            on_day()
        curves[BOUND] = {cut: (cut, contest.cold_ratio(litres)) for cut, litres in zip(CURVE_CUTS, cold_l, strict=True)}
    return curves


def _rows(
    figure: str, values: Mapping[str, float], unit: str, decimals: int = 1, published: Mapping[str, float] | None = None
) -> list[Row]:
    return [
        Row(f"{figure}, {name}", ours, (published or {}).get(name), unit, decimals) for name, ours in values.items()
    ]


def _load_rows(contest: Contest, cases: dict[str, Outcome]) -> Iterator[Row]:
    mw_per_w = THESIS_HEATERS / len(contest.fleet.heaters) / 1e6
    for label, hours, published_mw, cut in (
        ("Peak", (0, 24), {FREE: 21.8}, 24.0),
        ("Evening peak", EVENING_H, {FREE: 9.6, THESIS: 6.6}, 31.3),
    ):
        peaks_mw = {name: case.peak_w(*hours) * mw_per_w for name, case in cases.items()}
        yield from _rows(label, peaks_mw, "MW", 1, published_mw)
        cuts = {name: 100 * contest.cut(cases[name], *hours) for name in METHODS}
        yield from _rows(f"{label} cut", cuts, "%", 1, {THESIS: cut, OURS: cut})

    cost = dict.fromkeys(cases, 0.0)
    for place, (period, (period_h, price)) in enumerate(_PERIODS.items()):
        mwh = {}
        for name, case in cases.items():
            mwh[name] = float(case.power_w.reshape(-1, 24, 60).mean(axis=(0, 2))[list(period_h)].sum()) * mw_per_w
            cost[name] += mwh[name] * 1000 * price
        published = {name: round(float(np.mean(table, axis=0)[place]), 2) for name, table in _TABLE_3_3.items()}
        yield from _rows(f"Energy {period}", mwh, "MWh a day", 2, published)
    yield from _rows("Cost", cost, "$ a day", 0, {FREE: 25_000})
    savings = {name: cost[FREE] - cost[name] for name in METHODS}
    yield from _rows("Saving", savings, "$ a day", 0, {THESIS: 1_000, THERMOMETER: 1_000})


def _comfort_rows(contest: Contest, cases: dict[str, Outcome]) -> Iterator[Row]:
    def each(measure: Callable[[Outcome], float], names: tuple[str, ...] = (FREE, *METHODS)) -> dict[str, float]:
        return {name: float(measure(cases[name])) for name in names}

    yield from _rows("Cold litres", each(lambda c: 100 * ratio(c.cold_l.sum(), c.drawn_l.sum())), "% of litres", 2)
    yield from _rows("Cold litres against no control", each(lambda c: _cold_ratio(contest, c), METHODS), "×", 2)
    yield from _rows("Zone 1", each(lambda c: 100 * (1 - c.zone_2_share - c.zone_3_share).mean()), "% of time")
    yield from _rows("Zone 2", each(lambda c: 100 * c.zone_2_share.mean()), "% of time")
    yield from _rows("Zone 3", each(lambda c: 100 * c.zone_3_share.mean()), "% of time", 2)
    yield from _rows("Opens", each(lambda c: c.opens_a_day, METHODS), "a heater and day", 2)
    blind = tuple(name for name in (THESIS, OURS) if cases[name].held_min.any())
    yield from _rows("floor_c too warm", each(lambda c: 100 * c.floor_too_warm_share, blind), "% of held time")
    yield from _rows("floor_c from the truth", each(lambda c: c.floor_gap_k, blind), "K")


def _curve_rows(curves: Curves) -> Iterator[Row]:
    for asked in CURVE_CUTS:
        label = f"Asked for {asked:.0%}"
        yield from _rows(f"{label}: cut", {name: 100 * curves[name][asked][0] for name in curves if name != BOUND}, "%")
        yield from _rows(f"{label}: cold litres", {name: curve[asked][1] for name, curve in curves.items()}, "×", 2)


def _notes(heaters: int, few: int, bounded: bool) -> list[str]:
    bound = (
        "Two lines bracket the best that foresight allows. The relays with foresight know every temperature and every "
        "coming draw, obey the thermostats, and have no cap on openings. Their distance from a method is the cost of "
        "not knowing. The bound is a linear programme that may also heat without a thermostat's call, which no relay "
        "can, so no controller has fewer cold litres. Where it is flat, the limit is not what makes water cold: those "
        "litres are cold even from a tank kept always full."
    )
    notes = [
        "The thesis's own draws are not to hand. Ours are stand-ins, so peaks and energies differ: compare the cuts.",
        "Each limit is set from the uncontrolled peak of the judged days, so the study tests keeping a limit and not "
        "choosing one. A method misses its limit where its comfort rule forbids a hold.",
        "The evening's heat is only put off. It comes back after 23:00, when the day's limit alone applies.",
        "Cold litres are drawn under 40 °C. A tank's mean temperature is in zone 1 above its cut-in, in zone 2 up to "
        "5 K under it, and in zone 3 below that. The thesis gives zones only as plots, and no cold litres.",
        "The thesis's method learns each home's hourly pattern from its runs, as a hub must. The thesis gives it "
        "patterns from the draw model. The thermometer feeds the same groups with true mean temperatures.",
        "Published energies are the means of Table 3.3's three days. The thesis's cost is \"about\" and its saving "
        '"more than" the figure shown, at prices that it does not give. Ours are 23.3, 18.8 and 11.5 cents a kWh.',
        f"Controllers step every minute on the judged days, and every {LEARNING_STEP_MIN} on the days before.",
        f'The rows "Asked for" and the curve come from {few:,} heaters, with one limit all day.',
        bound if bounded else "The two lines for perfect foresight are left out: they hold only for mixed tanks.",
    ]
    if heaters != THESIS_HEATERS:
        notes.append(f"Powers, energies and costs in the table are scaled to the thesis's {THESIS_HEATERS:,} heaters.")
    return notes

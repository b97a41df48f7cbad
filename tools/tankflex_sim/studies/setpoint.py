"""The 2014 set-point paper's five cases and six goals, and what a relay alone makes of the same week."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
import typer

from tankflex import Controller
from tankflex.model.arrays import Bools, Floats
from tankflex.model.draws import HOURLY_SHARE
from tankflex_sim.devices import Devices
from tankflex_sim.fleets import Fleet
from tankflex_sim.households.events import Days, is_weekend
from tankflex_sim.households.generated import generated_days
from tankflex_sim.page import Headline
from tankflex_sim.studies import options
from tankflex_sim.studies.methods import set_points as paper
from tankflex_sim.studies.methods.stand_ins import wander
from tankflex_sim.studies.panels import Lines, panels
from tankflex_sim.studies.report import Report, Row, Show, Steps
from tankflex_sim.trial import MONDAY_S

SETTLING_H, JUDGED_H = 24, 168
INTERVAL_S, CONTROL_S = 30, 5
PAPER_HEATERS = 1_000
MEAN_DEMAND_W = 452  # the paper's input is a lost figure, so this is Table VII's total for case 0
RESERVE_W, RESERVE_MEMORY_S = 200, 5400  # for each heater; its 30-second changes are of the size seen in Fig. 6


@dataclass(frozen=True)
class Case:
    off_peak_c: float = paper.USUAL_C
    tariff: bool = False
    reserve: bool = False
    relay: bool = False


CASES = {
    "case 0": Case(),
    "case 1": Case(reserve=True),
    "case 2A": Case(tariff=True),
    "case 2B": Case(paper.HIGHEST_C, tariff=True),
    "case 3": Case(tariff=True, reserve=True),
    "relay, tariff": Case(tariff=True, relay=True),
    "relay, tariff and reserve": Case(tariff=True, reserve=True, relay=True),
}
_PUBLISHED = {
    "share": {"case 0": 30.07, "case 1": 17.24, "case 2A": 24.54, "case 2B": 0.26, "case 3": 1.43},
    "peak": {"case 0": 1.26, "case 1": 1.148, "case 3": 1.26},
    "energy": {"case 0": 273.37, "case 1": 279.66, "case 2A": 273.11, "case 2B": 289.7, "case 3": 286.22},
    "cost": {"case 0": 8.89, "case 3": 4.92},
    "matched": {"case 1": 93.17, "case 3": 75.92},
}


@dataclass(frozen=True)
class Week:
    """A value for each judged interval. Power and litres are means for one heater."""

    power_w: Floats
    mean_c: Floats
    least_c: Floats
    cold_l: Floats
    matched: Floats  # the share of its steps within half an element of the wanted reserve
    opens: Floats


def run(
    show: Show,
    *,
    heaters: Annotated[int, typer.Option(min=10, max=10_000, help="The fleet's size.")] = PAPER_HEATERS,
    households: Annotated[
        Literal["smooth", "generated"], typer.Option(help="The paper's steady trickle, or taps, showers and baths.")
    ] = "smooth",
    seed: options.Seed = options.SEED,
) -> Report:
    """Shift load and supply balancing reserve by moving thermostats' set points, and by a relay alone."""
    rng = np.random.default_rng(seed)
    fleet = paper.paper_fleet(heaters, rng)
    smooth = households == "smooth"
    days = _smooth_days(rng.uniform(0.5, 1.5, heaters)) if smooth else generated_days(fleet.residents, seed)
    hours = np.arange(-SETTLING_H * 3600, JUDGED_H * 3600, INTERVAL_S) / 3600
    reserve_w = np.diff(wander(rng, len(hours) + 1, RESERVE_MEMORY_S / INTERVAL_S)) * RESERVE_W * heaters
    steps = Steps(show, len(CASES) * (SETTLING_H + JUDGED_H))
    weeks = {
        name: _live(case, fleet, lru_cache(1)(days), hours, reserve_w, seed, steps.of(name))
        for name, case in CASES.items()
    }
    hours = hours[hours >= 0]
    rows = list(_rows(weeks, np.asarray(paper.is_on_peak(hours), dtype=bool)))
    ours = {row.figure: row.ours for row in rows}
    shown = {name: weeks[name] for name in ("case 0", "case 2B", "case 3", "relay, tariff")}

    def quarters(series: Floats) -> Floats:
        return np.asarray(series.reshape(-1, 900 // INTERVAL_S).mean(axis=1)[: 3 * 96])

    lines: Lines = {
        "kW a heater": {name: quarters(week.power_w) / 1000 for name, week in shown.items()},
        "Mean tank, °C": {name: quarters(week.mean_c) for name, week in shown.items()},
    }
    return Report(
        "Set-point control",
        f"{heaters:,} heaters with mixing valves and {households} draws, for a week. Case 0 has no control, case 1 "
        "supplies reserve, cases 2A and 2B follow a tariff with 130 °F and 160 °F off-peak, and case 3 does both.",
        rows,
        [
            Headline(f"On-peak share, {name}", f"{ours[f'Goal 2: on-peak share, {name}']:.1f}%", detail)
            for name, detail in (
                ("case 0", "published: 30.07%"),
                ("case 3", "published: 1.43%"),
                ("relay, tariff", "with the thermostat untouched"),
            )
        ],
        [("The first days, in quarter-hour means", panels("Hours from Monday", quarters(hours), lines))],
        _NOTES,
    )


def _smooth_days(size: Floats) -> Days:
    """Eqs. 5 and 6: every home draws all the time, in proportion to the mean demand."""
    minute_l = size / size.mean() * MEAN_DEMAND_W * 24 / paper.WH_PER_TAP_L / 60
    hours, middles = np.arange(1440) / 60, np.arange(24) + 0.5
    return lambda day: np.outer(np.interp(hours, middles, HOURLY_SHARE[int(is_weekend(day))], period=24), minute_l)


def _live(
    case: Case, fleet: Fleet, days: Days, hours: Floats, reserve_w: Floats, seed: int, on_hour: Callable[[], None]
) -> Week:
    rng, tanks, count = np.random.default_rng(seed), fleet.tanks(), len(fleet.heaters)
    devices, controller = Devices(fleet, rng), Controller(fleet.heaters)
    steering = case.reserve and not case.relay
    step_s = CONTROL_S if steering else INTERVAL_S
    set_c = rng.uniform(paper.LOWEST_C, paper.HIGHEST_C, count) if steering else np.full(count, case.off_peak_c)
    energy_wh: Floats = np.zeros(count)
    judged = []

    def power_w() -> float:
        return float(paper.ELEMENT_W * np.count_nonzero(tanks.calling & devices.closed))

    # Eq. 9 counts from the power as it was last steered. Counted from the power a step later, the reserve would
    # leak away, as thermostats' own switching in that step would never be made good.
    steered_w = power_w()
    for hour, less_w in zip(hours.tolist(), reserve_w.tolist(), strict=True):
        now_s, opens = round(hour * 3600), devices.opens.sum()
        drawn_l = days(now_s // 86_400 % 7)[now_s // 60 % 1440] * step_s / 60
        shifting, wanted_w = case.tariff and paper.is_on_peak(hour), steered_w - less_w
        if case.relay:
            decision = controller.step(
                MONDAY_S + now_s,
                devices.power_w(tanks),
                energy_wh=energy_wh,
                closed=devices.closed,
                available=devices.available,
                limit_w=0 if shifting else None,
                target_w=max(wanted_w, 0) if case.reserve and not shifting else None,
            )
            devices.command(MONDAY_S + now_s, step_s, decision.closed, tanks.calling)
        else:
            if shifting or not steering:
                set_c[:] = paper.LOWEST_C if shifting else case.off_peak_c
            tanks.set_band(set_c - paper.BAND_K, set_c)
        sums = np.zeros(3)
        for _ in range(INTERVAL_S // step_s):
            if steering and not shifting:
                paper.steer(tanks, set_c, wanted_w, rng)
            steered_w = power_w()
            matched = not shifting and abs(steered_w - wanted_w) <= paper.ELEMENT_W / 2
            energy_wh, cold_l = tanks.step(step_s, drawn_l, devices.closed)
            sums += energy_wh.sum() * 3600 / INTERVAL_S / count, cold_l.sum() / count, matched * step_s / INTERVAL_S
        if hour >= 0:
            water_c = tanks.sensor_c
            judged.append((sums[0], water_c.mean(), water_c.min(), *sums[1:], (devices.opens.sum() - opens) / count))
        if now_s % 3600 == 0:
            on_hour()
    return Week(*np.transpose(judged))


def _rows(weeks: dict[str, Week], on_peak: Bools) -> Iterator[Row]:
    def kwh(week: Week, when: Bools) -> float:
        return float(week.power_w[when].sum()) * INTERVAL_S / 3.6e6

    peak_begins = np.flatnonzero(on_peak & ~np.roll(on_peak, 1))
    measures: list[tuple[str, str, str, int, Callable[[Week], float]]] = [
        ("Goal 1: coolest tank", "", "°C", 1, lambda week: week.least_c.min()),
        ("Goal 1: cold litres", "", "L a heater", 1, lambda week: week.cold_l.sum()),
        ("Goal 2: on-peak share", "share", "%", 2, lambda w: 100 * w.power_w[on_peak].sum() / w.power_w.sum()),
        ("Goal 2: mean tank as a peak begins", "", "°C", 1, lambda week: week.mean_c[peak_begins].mean()),
        ("Goal 3: highest power", "peak", "MW", 2, lambda week: week.power_w.max() * PAPER_HEATERS / 1e6),
        ("Goal 4: energy", "energy", "GJ", 1, lambda week: week.power_w.sum() * INTERVAL_S * PAPER_HEATERS / 1e9),
        ("Goal 5: cost", "cost", "$ a heater", 2, lambda week: paper.cost(kwh(week, on_peak), kwh(week, ~on_peak))),
    ]
    for label, key, unit, decimals, measure in measures:
        for name, week in weeks.items():
            yield Row(f"{label}, {name}", measure(week), _PUBLISHED.get(key, {}).get(name), unit, decimals)
    for name, week in weeks.items():
        if CASES[name].reserve:
            matched = 100 * float(week.matched.mean())
            yield Row(f"Goal 6: reserve matched, {name}", matched, _PUBLISHED["matched"].get(name), "% of time", 2)
    for name, week in weeks.items():
        if CASES[name].relay:
            yield Row(f"Opens, {name}", week.opens.sum() * 24 / JUDGED_H, None, "a heater and day", 2)


_NOTES = [
    "Two inputs are stand-ins. Draws follow the CREST model's hours, which are more peaked than the paper's, so more "
    "energy falls on-peak. Smooth draws take the paper's whole mean demand, so case 0's energy is no result: it is "
    "the published one and our standing loss. The reserve signal is random, where the paper had the Bonneville Power "
    "Administration's.",
    "The published costs do not follow from the paper's own prices: its Table VII at its Tables III and IV gives "
    "$3.10 for case 0 and $2.24 for case 3. Ours use those prices. On-peak is 06:00 to 10:00 and 17:00 to 20:00 on "
    "weekdays.",
    "Reserve is a change from the power at the start of each 30 seconds, and is matched within 2.25 kW.",
    "Case 3 shifts less than published, and both stand-ins are why. Our draws from 06:00 to 10:00 take 4.4 kWh, and a "
    "mean tank holds 4.3 between 160 °F and 116 °F, so even case 2B heats on-peak. And nothing in case 3 fills the "
    "tanks: its power is the running sum of the signal, so that decides how warm they are as a peak begins.",
    "Hotter tanks lose less than published. Table I's insulation gives about 0.7 W/K, so 15 K more costs 11 W, or 2%.",
    "The paper's comfort floor is 46.7 °C (116 °F). A relay cannot store extra heat, and these tanks are small for "
    "their draws. tankflex is asked for no power on-peak, but releases a tank once a bath could run cold, so it shifts "
    "little. It steps every 30 seconds, keeps the device's caps, and has one day to learn.",
    "A relay can raise the load only by releasing heaters that it holds, so it matches the reserve far less often.",
    "The highest power is a 30-second mean. Powers and energies are scaled to 1,000 heaters.",
]

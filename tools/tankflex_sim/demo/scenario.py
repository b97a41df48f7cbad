"""The demo's fleet, its draws and its limit."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tankflex import Controller
from tankflex.errors import UserError
from tankflex.model.arrays import Bools, Floats, Ints
from tankflex_sim.fleets import Fleet, standard_fleet
from tankflex_sim.households import day_draws
from tankflex_sim.households.events import MINUTES
from tankflex_sim.measures import peak_w, quarter_hour_means_w
from tankflex_sim.profiles import DrawProfile, read_profile
from tankflex_sim.tanks import Tanks
from tankflex_sim.trial import MONDAY_S

STEP_S = 60
FIRMWARE_DEVICES = 3
LONG_HOLD_MINUTES = 20
QUARTER = 15
LIMIT_CUT = 0.30
WARM_UP_DAYS = 2  # tanks that start evenly spread over their band have forgotten it by then
OTHER_DAYS = 10  # their mean strays a third as far as one day does
LEAD_MINUTES = 120  # the hub starts this long before the load usually passes the limit
TAIL_MINUTES = 30
MOST_SHIFT_MINUTES = 60


@dataclass(frozen=True)
class Scenario:
    """Minutes count from `MONDAY_S`, the first warm-up day's midnight, so every day of the run is a weekday."""

    fleet: Fleet
    drawn_l: Floats  # (minutes, heaters)
    usual_peak_w: float
    limit_w: float
    start: int
    earliest_end: int
    notes: list[str]

    def dry_run(self, tanks: Tanks, end: int) -> Iterator[tuple[Bools, Floats]]:
        """Under the limit, with a controller but no hub or devices. Gives each minute's relays and cold litres."""
        controller, count = Controller(self.fleet.heaters), len(self.fleet.heaters)
        energy_wh: Floats = np.zeros(count)
        closed = np.ones(count, dtype=bool)
        for minute in range(self.start, end):
            power_w, now_s = tanks.element_w * tanks.calling * closed, MONDAY_S + minute * STEP_S
            closed = controller.step(now_s, power_w, energy_wh=energy_wh, limit_w=self.limit_w).closed
            energy_wh, cold_l = tanks.step(STEP_S, self.drawn_l[minute], closed)
            yield closed, cold_l

    def firmware_heaters(self, tanks: Tanks) -> Bools:
        """Those that run the real firmware: the first that a dry run holds for long, so that their relays get work."""
        held_minutes = np.zeros(len(self.fleet.heaters))
        for closed, _ in self.dry_run(tanks, self.earliest_end):
            held_minutes += ~closed
            if np.count_nonzero(held_minutes >= LONG_HOLD_MINUTES) >= FIRMWARE_DEVICES:
                break
        return np.isin(np.arange(len(held_minutes)), np.argsort(held_minutes, kind="stable")[-FIRMWARE_DEVICES:])

    def warm_tanks(self) -> Tanks:
        """Tanks as they are at the start, after days without control."""
        tanks = self.fleet.tanks()
        _uncontrolled_w(tanks, self.drawn_l[: self.start])
        return tanks


def build_scenario(heaters: int, seed: int, draws_path: Path | None) -> Scenario:
    fleet_rng, other_rng, judged_rng = np.random.default_rng(seed).spawn(3)
    fleet = standard_fleet(heaters, fleet_rng)
    profile = None if draws_path is None else _read_draws(draws_path)

    def days(count: int, rng: np.random.Generator) -> Floats:
        residents = fleet.residents
        each = [day_draws(residents, rng) if profile is None else _deal(profile, residents, rng) for _ in range(count)]
        return np.concatenate(each)

    other_w = _uncontrolled_w(fleet.tanks(), days(WARM_UP_DAYS + OTHER_DAYS, other_rng))
    other_w = other_w.reshape(-1, MINUTES)[WARM_UP_DAYS:]
    usual_peak_w = peak_w(other_w)
    limit_w = (1 - LIMIT_CUT) * usual_peak_w
    usual_w = quarter_hour_means_w(other_w).mean(axis=0)
    busy = np.flatnonzero(usual_w >= min(limit_w, usual_w.max())) * QUARTER + WARM_UP_DAYS * MINUTES
    notes = [f"The limit is {LIMIT_CUT:.0%} under the mean peak of {OTHER_DAYS} other simulated days."]
    if profile is None:
        notes.append("The draws are a weekday from the built-in household generator. Nothing saw them in advance.")
    else:
        assert draws_path
        notes += _file_notes(profile, draws_path, heaters)
    return Scenario(
        fleet,
        days(WARM_UP_DAYS + 2, judged_rng),  # the run may pass the judged day's midnight
        usual_peak_w,
        limit_w,
        start=int(busy[0]) - LEAD_MINUTES,
        earliest_end=int(busy[-1]) + QUARTER + TAIL_MINUTES,
        notes=notes,
    )


def _read_draws(path: Path) -> DrawProfile:
    try:
        profile = read_profile(path)
    except UserError as error:
        if " --" not in str(error):
            raise
        cure = "That option belongs to `tankflex profile show`, whose --save writes a file that needs none."
        raise UserError(f"{error}\n{cure}") from None
    if not profile.hot_l.any():
        raise UserError(f"{path} has no hot-water draws at all. Give a file that has some.")
    return profile


def _uncontrolled_w(tanks: Tanks, drawn_l: Floats) -> Floats:
    closed = np.ones(drawn_l.shape[1], dtype=bool)
    return np.array([tanks.step(STEP_S, litres, closed)[0].sum() * 3600 / STEP_S for litres in drawn_l])


def _deal(profile: DrawProfile, residents: Ints, rng: np.random.Generator) -> Floats:
    """Give each heater one of the file's days, the heavier ones to the larger tanks.

    A day is used once as written. Its further copies are shifted, or a hundred homes would shower in the same minute.
    """
    count, pool = len(residents), profile.hot_l.shape[1]
    litres = profile.hot_l[:, np.resize(rng.permutation(pool), count)]
    for copy in range(pool, count):
        litres[:, copy] = np.roll(litres[:, copy], rng.integers(-MOST_SHIFT_MINUTES, MOST_SHIFT_MINUTES + 1))
    dealt = np.empty_like(litres)
    dealt[:, np.lexsort((rng.random(count), residents))] = litres[:, np.argsort(litres.sum(axis=0))]
    return dealt


def _file_notes(profile: DrawProfile, path: Path, heaters: int) -> list[str]:
    pool = profile.hot_l.shape[1]
    notes = [f"The draws replay {path.name}. Homes: {profile.homes}. Days over all homes: {pool}.", *profile.notes]
    if pool < heaters:
        notes.append(
            f"That is too few for {heaters} heaters, so each day is copied and shifted by up to {MOST_SHIFT_MINUTES} "
            f"minutes. The result describes the households of this file, and not a real fleet."
        )
    notes.append("The other days are dealt from the same file, so the limit is not blind to the judged day's draws.")
    return notes

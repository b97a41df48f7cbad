"""The demo's fleet, its draws and its limit."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tankflex import Controller
from tankflex.errors import UserError
from tankflex.model.arrays import Bools, Floats, Ints
from tankflex_sim.fleets import Fleet, field_fleet
from tankflex_sim.households.events import MINUTES
from tankflex_sim.households.habits import HabitDays
from tankflex_sim.measures import peak_w, quarter_hour_means_w
from tankflex_sim.profiles import DrawProfile, read_profile
from tankflex_sim.tanks import Tanks
from tankflex_sim.trial import MONDAY_S

STEP_S = 60
FIRMWARE_DEVICES = 3
LONG_HOLD_MINUTES = 20
QUARTER = 15
LIMIT_CUT = 0.50
LEARNING_DAYS = 4  # Monday to Thursday. The first is left out of the usual peak, as the tanks start evenly spread.
LEARNING_STEP_MIN = 5
LEAD_MINUTES = 60  # the hub starts this long before the load usually passes the limit
TAIL_MINUTES = 30
MOST_SHIFT_MINUTES = 60


@dataclass(frozen=True)
class Scenario:
    """Minutes count from `MONDAY_S`, the first learning day's midnight."""

    fleet: Fleet
    drawn_l: Floats  # (minutes, heaters), from the judged day's midnight
    tanks: Tanks  # as they are at the start, and so is the next
    learned: Controller
    usual_peak_w: float
    limit_w: float
    start: int
    earliest_end: int
    notes: list[str]

    def draws_at(self, minute: int) -> Floats:
        return np.asarray(self.drawn_l[(minute - LEARNING_DAYS * MINUTES) % len(self.drawn_l)])

    def dry_run(self, end: int) -> Iterator[tuple[Bools, Floats]]:
        """Under the limit, with a controller but no hub or devices. Gives each minute's relays and cold litres."""
        tanks, controller = copy.deepcopy((self.tanks, self.learned))
        energy_wh: Floats = np.zeros(len(self.fleet.heaters))
        closed = np.ones(len(energy_wh), dtype=bool)
        for minute in range(self.start, end):
            power_w, now_s = tanks.element_w * tanks.calling * closed, MONDAY_S + minute * STEP_S
            closed = controller.step(now_s, power_w, energy_wh=energy_wh, limit_w=self.limit_w).closed
            energy_wh, cold_l = tanks.step(STEP_S, self.draws_at(minute), closed)
            yield closed, cold_l

    def firmware_heaters(self) -> Bools:
        """Those that run the real firmware: the first that a dry run holds for long, so that their relays get work."""
        held_minutes = np.zeros(len(self.fleet.heaters))
        for closed, _ in self.dry_run(self.earliest_end):
            held_minutes += ~closed
            if np.count_nonzero(held_minutes >= LONG_HOLD_MINUTES) >= FIRMWARE_DEVICES:
                break
        return np.isin(np.arange(len(held_minutes)), np.argsort(held_minutes, kind="stable")[-FIRMWARE_DEVICES:])


def build_scenario(heaters: int, seed: int, draws_path: Path | None) -> Scenario:
    fleet_rng, draws_rng = np.random.default_rng(seed).spawn(2)
    fleet = field_fleet(heaters, fleet_rng)
    profile, habits = None if draws_path is None else _read_draws(draws_path), HabitDays(fleet.residents, seed)

    def draws(day: int) -> Floats:
        return habits(day) if profile is None else _deal(profile, fleet.residents, draws_rng)

    watcher = _Watcher(fleet)
    earlier_w = np.array([watcher.live(draws(day)) for day in range(LEARNING_DAYS)])[1:]
    usual_peak_w = peak_w(earlier_w, 60 * LEARNING_STEP_MIN)
    limit_w = (1 - LIMIT_CUT) * usual_peak_w
    usual_w = quarter_hour_means_w(earlier_w, 60 * LEARNING_STEP_MIN).mean(axis=0)
    busy = np.flatnonzero(usual_w >= min(limit_w, usual_w.max())) * QUARTER
    drawn_l = np.concatenate([draws(LEARNING_DAYS), draws(LEARNING_DAYS + 1)])  # the run may pass midnight
    watcher.live(drawn_l[: max(int(busy[0]) - LEAD_MINUTES, 0)])
    notes = [f"The limit is {LIMIT_CUT:.0%} under the mean peak of the {LEARNING_DAYS - 1} days before."]
    if profile is None:
        notes.append("The draws are a weekday of simulated homes with routines. Nothing saw them in advance.")
    else:
        assert draws_path
        notes += _file_notes(profile, draws_path, heaters)
    earliest_end = LEARNING_DAYS * MINUTES + int(busy[-1]) + QUARTER + TAIL_MINUTES
    return Scenario(
        fleet, drawn_l, watcher.tanks, watcher.controller, usual_peak_w, limit_w, watcher.minute, earliest_end, notes
    )


class _Watcher:
    """A controller that learns from tanks, and holds none."""

    def __init__(self, fleet: Fleet) -> None:
        self.tanks, self.controller, self.minute = fleet.tanks(), Controller(fleet.heaters), 0

    def live(self, drawn_l: Floats) -> Floats:
        """Returns the fleet's power in each step."""
        tanks, power_w, closed = self.tanks, [], np.ones(drawn_l.shape[1], dtype=bool)
        for litres in drawn_l.reshape(-1, LEARNING_STEP_MIN, len(closed)).sum(axis=1):
            energy_wh = tanks.step(60 * LEARNING_STEP_MIN, litres, closed)[0]
            self.minute += LEARNING_STEP_MIN
            self.controller.step(MONDAY_S + 60 * self.minute, tanks.element_w * tanks.calling, energy_wh=energy_wh)
            power_w.append(energy_wh.sum() * 60 / LEARNING_STEP_MIN)
        return np.array(power_w)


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


def _deal(profile: DrawProfile, residents: Ints, rng: np.random.Generator) -> Floats:
    """Give each heater one of the file's days, the heavier ones to the larger tanks.

    A day is used once as written. Its further copies are shifted, or a hundred homes would shower in the same minute.
    """
    count, pool = len(residents), profile.hot_l.shape[1]
    litres = profile.hot_l[:, np.resize(rng.permutation(pool), count)]
    for home in range(pool, count):
        litres[:, home] = np.roll(litres[:, home], rng.integers(-MOST_SHIFT_MINUTES, MOST_SHIFT_MINUTES + 1))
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
    notes.append("The earlier days are dealt from the same file, so the limit is not blind to the judged day's draws.")
    return notes

"""Options that several studies share, and the fleet and households that they choose."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer

from tankflex.errors import UserError
from tankflex.model.arrays import Ints
from tankflex_sim.fleets import Fleet, field_fleet, standard_fleet
from tankflex_sim.households.california import CaliforniaDays, read_california
from tankflex_sim.households.crest import CrestDays
from tankflex_sim.households.crest_tables import read_crest_tables
from tankflex_sim.households.events import Days, remembered
from tankflex_sim.households.generated import generated_days
from tankflex_sim.households.habits import HabitDays

SEED = 2  # the controller's constants were chosen on seed 1

Seed = Annotated[int, typer.Option(min=0, help="Chooses all that is random, such as tanks and draws.")]
FleetKind = Annotated[
    Literal["standard", "field"],
    typer.Option(help="Mixed tanks true to their nameplates, or stratified ones that stray."),
]
Households = Annotated[
    Literal["generated", "habits"] | None,
    typer.Option(help="Built-in households. By default, generated for the standard fleet and habits for the field."),
]
CrestFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Households from the CREST model, with its sheets as CSV files here.")
]
CaliforniaFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Households that replay the California days in draw_events.csv.")
]


@dataclass(frozen=True)
class World:
    """Makes fleets of any size, each with its draws."""

    about: str
    seed: int
    make_fleet: Callable[[int, np.random.Generator], Fleet]
    make_days: Callable[[Ints, int], Days]

    def populate(self, heaters: int) -> tuple[Fleet, Days]:
        fleet = self.make_fleet(heaters, np.random.default_rng(self.seed))
        return fleet, remembered(self.make_days(fleet.residents, self.seed))


def choose_world(
    seed: int,
    fleet: FleetKind = "standard",
    households: Households = None,
    crest_tables: Path | None = None,
    california: Path | None = None,
) -> World:
    """Reads any files at once, so that a mistake shows before the long work. Only homes with habits have weekends."""
    if sum(source is not None for source in (households, crest_tables, california)) > 1:
        raise UserError("Households come from one source. Give only one of --households, --crest-tables, --california.")

    def world(about: str, make_days: Callable[[Ints, int], Days]) -> World:
        make_fleet = field_fleet if fleet == "field" else standard_fleet
        return World(f"the {fleet} fleet with {about}, seed {seed}", seed, make_fleet, make_days)

    if crest_tables is not None:
        tables = read_crest_tables(crest_tables)
        return world("CREST weekdays", lambda homes, seed: CrestDays(tables, homes, seed, weekends=False))
    if california is not None:
        days = read_california(california)
        return world("California weekdays", lambda homes, seed: CaliforniaDays(days, homes, seed, weekends=False))
    if households == "habits" or (households is None and fleet == "field"):
        return world("households that have habits", HabitDays)
    return world("generated weekdays", lambda homes, seed: generated_days(homes, seed, weekends=False))

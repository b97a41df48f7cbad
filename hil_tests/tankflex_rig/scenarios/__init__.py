"""The scenarios. Each is a function of a bench, and leaves its checks and figures in the bench's log."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from tankflex.errors import UserError
from tankflex_rig.bench import Bench
from tankflex_rig.bench_file import BenchFile
from tankflex_rig.scenarios import (
    characterise,
    clamp,
    day,
    endurance,
    interlocks,
    load_shift,
    losses,
    night_tariff,
    pouring,
)


@dataclass(frozen=True)
class Scenario:
    run: Callable[[Bench], Awaitable[None]]
    hours: Callable[[BenchFile], float]  # roughly, on a real bench
    needs: tuple[str, ...] = ()  # parts that a person is too slow to work
    standard: bool = False

    @property
    def summary(self) -> str:
        return (self.run.__doc__ or "").splitlines()[0]


SCENARIOS = {
    "interlocks": Scenario(interlocks.interlocks, lambda _: 0.1, ("valve", "power_meter"), standard=True),
    "draws": Scenario(pouring.draws, lambda _: 0.1, standard=True),
    "clamp": Scenario(clamp.clamp, lambda _: 0.3, standard=True),
    "hub-loss": Scenario(losses.hub_loss, lambda _: 0.3, ("power_meter",), standard=True),
    "network-loss": Scenario(losses.network_loss, lambda _: 0.3, ("power_meter",), standard=True),
    "power-loss": Scenario(losses.power_loss, lambda _: 0.1, ("power_meter",), standard=True),
    "characterise": Scenario(characterise.characterise, lambda file: file.plan.rest_h + 3),
    "day": Scenario(day.day, lambda file: file.plan.day_h + 1, ("valve",)),
    "load-shift": Scenario(
        load_shift.load_shift, lambda file: 50 - file.plan.shift_from / 30, ("valve", "power_meter")
    ),
    "night-tariff": Scenario(night_tariff.night_tariff, night_tariff.hours, ("valve", "power_meter")),
    "endurance": Scenario(endurance.endurance, endurance.hours, ("power_meter",)),
}


def choose(names: Sequence[str], file: BenchFile) -> list[str]:
    """With no name, the standard set; with `all`, everything. Both leave out what this bench cannot do."""
    names = [name.lower().replace("_", "-") for name in names]
    if not names or names == ["all"]:
        return [name for name, each in SCENARIOS.items() if (names or each.standard) and not lacks(name, file)]
    for name in names:
        if name not in SCENARIOS:
            raise UserError(f"There is no scenario {name[:40]}. Give `all` alone, or any of {', '.join(SCENARIOS)}.")
        if parts := lacks(name, file):
            raise UserError(f'{name} cannot be worked by hand. It needs {parts[0]}.driver = "lab".')
    return list(dict.fromkeys(names))


def lacks(name: str, file: BenchFile) -> list[str]:
    return [part for part in SCENARIOS[name].needs if part in file.manual_parts]

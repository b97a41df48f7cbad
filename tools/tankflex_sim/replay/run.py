"""From a log to what is reported of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tankflex import Heater
from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.tables.tariffs import Tariff
from tankflex_sim.replay import prices, saving
from tankflex_sim.replay.history import History
from tankflex_sim.replay.learning import Learned, Progress, learn

USUAL_VOLUME_L = 200
FIRM_DAYS = 14


@dataclass(frozen=True)
class Replay:
    history: History
    heater: Heater
    learned: Learned
    per_kwh: Floats
    """By (day, quarter-hour)."""
    example_prices: bool
    lived: saving.Lived
    notes: list[str]

    @property
    def kwh_a_day(self) -> float:
        return float(np.nanmean(self.history.power_w)) * 24 / 1000

    @property
    def cost_a_year(self) -> float:
        """Of the measured power, at these prices."""
        per_kwh = np.repeat(self.per_kwh, 15, axis=1)
        return float(np.nanmean(self.history.power_w * per_kwh)) * 24 * 365 / 1000

    @property
    def saved_a_year(self) -> Floats:
        """In each case."""
        return np.asarray((self.lived.cost[saving.FREE] - self.lived.cost) / self.history.days * 365)

    @property
    def most_saved_a_year(self) -> float:
        """If all heat could be bought at each day's lowest price, which no tank allows."""
        lowest = self.per_kwh.min(axis=1, keepdims=True)
        return self.cost_a_year - float(np.nanmean(self.history.power_w * lowest)) * 24 * 365 / 1000

    @property
    def cold_l_a_day(self) -> Floats:
        """In each case."""
        return self.lived.cold_l / self.history.days


def nameplate(
    history: History, volume_l: float | None, setpoint_c: float | None, residents: int | None
) -> tuple[Heater, list[str]]:
    """The heater, and a note for each figure that had to be assumed."""
    assumed = {
        f"a tank of {USUAL_VOLUME_L} L (--volume)": volume_l,
        f"a thermostat at {Heater.high_c} °C (--setpoint)": setpoint_c,
    }
    unknown = " and ".join(text for text, given in assumed.items() if given is None)
    high_c = Heater.high_c if setpoint_c is None else setpoint_c
    if not 42 <= high_c <= 95:
        raise UserError(f"--setpoint is {high_c:g} °C, but must be from 42 to 95.")
    try:
        heater = Heater(
            "replayed",
            USUAL_VOLUME_L if volume_l is None else volume_l,
            history.element_w,
            high_c - (Heater.high_c - Heater.low_c),
            high_c,
            Heater.residents if residents is None else residents,
        )
    except ValueError as error:
        raise UserError(f"{str(error).partition(': ')[2]}. Check --volume, --power and --residents.") from None
    return heater, [f"The log cannot tell, so this assumes {unknown}. The saving depends much on that."] * bool(unknown)


def run_replay(
    history: History, heater: Heater, tariff: Tariff | None, budget: dict[str, Any], show: Callable[[float, str], None]
) -> Replay:
    """`budget` holds `comfort` or `extra_cold`."""

    def stage(start: float, end: float, text: str) -> Progress:
        show(start, text)
        return lambda share: show(start + share * (end - start), text)

    if tariff is None:
        per_kwh = np.tile(prices.EXAMPLE_PER_KWH, (len(history.power_w) + 1, 1))
        notes = ["The prices are an example: 0.36 per kWh from 16:00 to 21:00, and else 0.12. --prices takes yours."]
    else:
        per_kwh, note = prices.daily_prices(tariff, history)
        notes = [*tariff.notes, note]
        if tariff.start_s is None and (tariff.per_kwh != tariff.per_kwh[0]).any():
            notes.append(
                "The tariff changes with the season, but the yearly figures take the log's months for the whole year. "
                "Replay a log of each season."
            )
    if history.days < FIRM_DAYS - 1:
        notes.append(f"With under {FIRM_DAYS} days, the habits still lean on a typical household's, and all is rough.")
    learned = learn(history, heater, stage(0, 0.25, "Learning the household's habits"))
    tanks, drawn_l = saving.learned_tanks(heater, learned.loss_w), saving.tap_draws_l(history, learned.loss_w)
    progress = stage(0.25, 1, "Replaying with control")
    lived = saving.live_again(tanks, drawn_l, history, learned, per_kwh, budget, progress)
    return Replay(history, heater, learned, per_kwh[:-1], tariff is None, lived, notes + history.notes)

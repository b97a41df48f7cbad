"""From a log to what is reported of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tankflex import Heater
from tankflex.errors import UserError
from tankflex.model.arrays import Floats
from tankflex.plan import DayPlan
from tankflex.tables.tariffs import Tariff
from tankflex_sim.replay import saving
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
    """On a weekday and at the weekend, with shape (2, 96)."""
    example_prices: bool
    plans: list[DayPlan]
    lived: saving.Lived
    notes: list[str]

    @property
    def kwh_a_day(self) -> float:
        return float(np.nanmean(self.history.power_w)) * 24 / 1000

    @property
    def cost_a_year(self) -> float:
        """Of the measured power, at these prices."""
        per_kwh = np.repeat(self.per_kwh[self.history.weekend * 1], 15, axis=1)
        return float(np.nanmean(self.history.power_w * per_kwh)) * 24 * 365 / 1000

    @property
    def saved_a_year(self) -> float:
        return float(self.lived.cost[0] - self.lived.cost[1]) / self.history.days * 365

    @property
    def most_saved_a_year(self) -> float:
        """If all heat could be bought at each day's lowest price, which no tank allows."""
        lowest = self.per_kwh.min(axis=1)[self.history.weekend * 1, None]
        return self.cost_a_year - float(np.nanmean(self.history.power_w * lowest)) * 24 * 365 / 1000

    @property
    def cold_l_a_day(self) -> Floats:
        """Without control, and with it."""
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
    history: History, heater: Heater, tariff: Tariff | None, extra_cold: float, show: Callable[[float, str], None]
) -> Replay:
    def stage(third: int, text: str) -> Progress:
        show(third / 3, text)
        return lambda share: show((third + share) / 3, text)

    if tariff is None:
        per_kwh = np.tile(saving.EXAMPLE_PER_KWH, (2, 1))
        notes = ["The prices are an example: 0.36 per kWh from 16:00 to 21:00, and else 0.12. --prices takes yours."]
    else:
        per_kwh, note = saving.usual_prices(tariff, history)
        notes = [*tariff.notes, note]
        if tariff.start_s is None and (tariff.per_kwh != tariff.per_kwh[0]).any():
            notes.append(
                "The tariff changes with the season, but the yearly figures take the log's months for the whole year. "
                "Replay a log of each season."
            )
    if history.days < FIRM_DAYS - 1:
        notes.append(f"With under {FIRM_DAYS} days, the habits still lean on a typical household's, and all is rough.")
    learned = learn(history, heater, stage(0, "Learning the household's habits"))
    plans = saving.plan_days(learned, history, per_kwh, extra_cold, stage(1, "Planning for the prices"))
    tanks, drawn_l = saving.learned_tanks(heater, learned), saving.tap_draws_l(history, learned.loss_w)
    lived = saving.live_twice(tanks, drawn_l, history, learned, plans, per_kwh, stage(2, "Replaying with control"))
    return Replay(history, heater, learned, per_kwh, tariff is None, plans, lived, notes + history.notes)

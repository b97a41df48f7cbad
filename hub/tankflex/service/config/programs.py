"""What an operator can ask of the heaters: standing programs, and one-off events. docs/programs.md explains each."""

from datetime import datetime, time, timedelta
from typing import Annotated, Literal, Self, get_args

from pydantic import ConfigDict, Field, TypeAdapter, model_validator

from tankflex.plan.prices import Period
from tankflex.service.config.fields import ClockTime, GroupName, Label, Name, Number, Section, Watts, Whole
from tankflex.service.config.records import Moment

LONGEST_EVENT_S = 7 * 86_400
LONGEST_RESERVE_S = 4 * 3600
INPUTS_FOLDER = "inputs"

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAYS: tuple[Day, ...] = get_args(Day)


Price = Annotated[Number, Field(ge=-1e6, le=1e6)]
FileName = Annotated[str, Field(pattern=r"^\w[\w .()-]{0,99}$", description="A file in the hub's folder `inputs`.")]
ExtraCold = Annotated[Number, Field(ge=0, le=5, description="Cold litres allowed beyond those without control.")]


class Window(Section):
    """Daily hours in local time. One that passes midnight belongs to the day on which it opens."""

    model_config = ConfigDict(serialize_by_alias=True)

    opens: ClockTime = Field(default="00:00", alias="from")
    closes: ClockTime = Field(default="24:00", alias="to")
    days: list[Day] = Field(default=list(DAYS), min_length=1, max_length=7)

    def covers(self, local: datetime) -> bool:
        at, weekday = f"{local.hour:02d}:{local.minute:02d}", local.weekday()
        if self.opens < self.closes:
            return self.opens <= at < self.closes and DAYS[weekday] in self.days
        return (at >= self.opens and DAYS[weekday] in self.days) or (
            at < self.closes and DAYS[weekday - 1] in self.days
        )

    def end_s(self, local: datetime) -> float | None:
        """When the window that covers this time closes. None if it lasts all day."""
        if (self.opens, self.closes) == ("00:00", "24:00"):
            return None
        tomorrow = self.closes == "24:00" or f"{local:%H:%M}" >= self.closes
        closes = datetime.combine(local.date() + timedelta(days=tomorrow), self.times()[1], local.tzinfo)
        return closes.replace(fold=local.fold).timestamp()

    def times(self) -> tuple[time, time]:
        opens, closes = (time(int(text[:2]) % 24, int(text[3:])) for text in (self.opens, self.closes))
        return opens, closes

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.opens == self.closes or (self.opens, self.closes) == ("24:00", "00:00"):
            raise ValueError("from and to are the same time. Leave both out for all day")
        return self


class _Program(Section):
    name: Label = ""
    group: GroupName | None = Field(default=None, description="By default, all heaters together.")
    enabled: bool = True


class PeakLimit(_Program, Window):
    """Keep the heaters' mean power in each clock quarter-hour under a limit."""

    kind: Literal["peak-limit"]
    limit_w: Watts


class ComfortBudget(_Program, Window):
    """Plan each day's lowest peak limit that stays within a budget of cold water."""

    kind: Literal["comfort-budget"]
    extra_cold: ExtraCold = 0.1
    demand_charge_per_kw: Annotated[Price, Field(gt=0)] | None = None


class PriceWindow(Window):
    per_kwh: Price


class _FromFile(Section):
    file: FileName | None = None
    column: Label | None = Field(default=None, description="The file's column, if it has several.")
    unit: Label | None = Field(default=None, description="Such as EUR/MWh, if the file names none.")


class Tariff(_Program, _FromFile):
    """Heat when energy is cheap. Prices that were pushed, or read from `file`, override the fixed ones."""

    kind: Literal["tariff"]
    currency: Label = ""
    base_per_kwh: Price | None = None
    windows: list[PriceWindow] = Field(default=[], max_length=48, description="A later one overrides an earlier one.")
    extra_cold: ExtraCold = 0.1


class SiteLimit(_Program, Window):
    """Keep a whole site under a limit. Its meter's readings, heaters included, are pushed to the hub."""

    kind: Literal["site-limit"]
    limit_w: Watts


class Regulation(_Program, Window, _FromFile):
    """Follow a regulation signal. It is pushed to the hub, or else `file` is replayed over and over."""

    kind: Literal["regulation"]
    band_w: Watts | None = Field(default=None, description="The most to bid. By default, the widest that is safe.")
    baseline: Literal["own", "uncontrolled"] = "own"


class Droop(_Program, Window):
    """Give devices thresholds, so that the load falls in a straight line as the grid's frequency does."""

    kind: Literal["droop"]
    nominal_hz: Literal[50, 60] = 50
    start_hz: Number = Field(default=0.2, ge=0.02, le=3, description="The deviation at which shedding starts.")
    full_hz: Number = Field(default=0.8, ge=0.02, le=3, description="And at which it is complete.")
    hold_s: Whole = Field(default=300, ge=30, le=600, description="How long a device that has tripped stays open.")

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.start_hz >= self.full_hz:
            raise ValueError("start_hz must be under full_hz")
        return self


class Watch(_Program):
    """Learn, and show what the other programs would do, but never open a relay."""

    kind: Literal["watch-only"]


Program = Annotated[
    PeakLimit | ComfortBudget | Tariff | SiteLimit | Regulation | Droop | Watch, Field(discriminator="kind")
]
PROGRAM: TypeAdapter[Program] = TypeAdapter(Program)


class PricePeriod(Section):
    start: Moment
    end: Moment
    per_kwh: Price | None = Field(description="null is a price that is not known. It never counts as 0.")


class PushedPrices(Section):
    prices: list[PricePeriod] = Field(max_length=40_000)

    def periods(self) -> list[Period]:
        return [(each.start, each.end, each.per_kwh) for each in self.prices]


class _Event(Section):
    kind: Literal["shed", "load-up", "target", "reserve", "price"] = Field(
        default="shed",
        description="shed: keep under `power_w`, by default 0. load-up: set other limits and prices aside, so that "
        "held heaters heat. target: follow `power_w`. reserve: keep `power_w` under the baseline, for up to 4 hours. "
        "price: `per_kwh` overrides the tariff.",
    )
    name: Label = ""
    group: GroupName | None = None
    power_w: Watts | None = None
    per_kwh: Price | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if (self.kind == "price") != (self.per_kwh is not None):
            raise ValueError("a price event needs per_kwh, and no other kind takes it")
        if self.kind in ("target", "reserve") and self.power_w is None:
            raise ValueError(f"a {self.kind} needs power_w")
        if self.kind in ("load-up", "price") and self.power_w is not None:
            raise ValueError(f"a {self.kind} event takes no power_w")
        return self


class Event(_Event):
    id: Name
    start: Moment
    end: Moment
    cancelled: bool = False

    def runs_at(self, unix_s: float) -> bool:
        return self.start.timestamp() <= unix_s < self.end.timestamp()


class NewEvent(_Event):
    start: Moment | None = Field(default=None, description="By default, now.")
    end: Moment | None = None
    duration_s: Annotated[Number, Field(gt=0)] | None = Field(default=None, description="Up to 7 days.")

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        if (self.end is None) == (self.duration_s is None):
            raise ValueError("give either end or duration_s")
        return self

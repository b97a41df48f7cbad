"""One heater's two days, as each kind of logger would export them. The layouts are theirs, and the readings made up."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tankflex.errors import UserError
from tankflex.tables import Hints
from tankflex.tables.power_log import read_power_log
from tankflex.tables.series import spread

ZONE = ZoneInfo("America/New_York")
MIDNIGHT = datetime(2025, 1, 20, tzinfo=ZONE)
POWER_W = np.zeros(2880)
POWER_W[420:465] = POWER_W[1200:1230] = POWER_W[1860:1920] = 4500
METER_KWH = np.concatenate([[0], np.cumsum(POWER_W)]) / 60_000
CHANGES = [0, *(np.flatnonzero(np.diff(POWER_W)) + 1), 2879]


def local(minute):
    return MIDNIGHT + timedelta(minutes=int(minute))


def utc(minute):
    return local(minute).astimezone(UTC)


def rows(header, row, minutes=range(2880)):
    return "\n".join([header, *map(row, minutes)])


def history(entity, state, minutes):
    return rows(
        "entity_id,state,last_changed", lambda m: f"{entity},{state(m)},{utc(m):%Y-%m-%dT%H:%M:%S}.000Z", minutes
    )


WHILE_HEATING = sorted({*CHANGES, *np.flatnonzero(POWER_W)})
LOGS = {
    "plain": rows("time,power_w", lambda m: f"{local(m):%Y-%m-%d %H:%M},{POWER_W[m]}"),
    "newest first": rows(
        "Zeit;Leistung (kW)", lambda m: f"{local(m):%d.%m.%Y %H:%M};{'4,5' if POWER_W[m] else 0}", range(2879, -1, -1)
    ),
    "a reversed clamp": rows("time,W", lambda m: f"{local(m).isoformat()},{-POWER_W[m]}"),
    "thousands": rows("time,W", lambda m: f'{local(m).isoformat()},"{POWER_W[m]:,.0f}"'),
    "Home Assistant, W": history("sensor.boiler_power", POWER_W.__getitem__, CHANGES),
    "Home Assistant, kW, among others": history("sensor.boiler_power", lambda m: POWER_W[m] / 1000, WHILE_HEATING)
    + "\n"
    + history("sensor.boiler_energy", METER_KWH.__getitem__, CHANGES)
    + "\n"
    + history("switch.boiler", lambda m: "on", [0]),
    "Home Assistant, after a switch": history("switch.boiler", lambda m: "on", range(300))
    + "\n"
    + history("sensor.boiler_power", POWER_W.__getitem__, CHANGES),
    "Home Assistant, a meter": history("sensor.boiler_energy", lambda m: 812 + METER_KWH[m], WHILE_HEATING),
    "a meter that resets daily": rows(
        "time,today_kwh", lambda m: f"{local(m).isoformat()},{METER_KWH[m] - METER_KWH[m // 1440 * 1440]:.4f}"
    ),
    "Shelly EM": rows(
        "Date/time UTC,Active energy Wh,Returned energy Wh,Min V,Max V",
        lambda m: f"{utc(m):%Y-%m-%d %H:%M},{POWER_W[m] / 60:.2f},0.00,229.1,231.0",
    ),
    "Shelly Pro": rows(
        "timestamp,total_act_energy,total_act_ret_energy,max_act_power,min_act_power,avg_voltage",
        lambda m: f"{utc(m).timestamp():.0f},{POWER_W[m] / 60},0,{POWER_W[m]},0,230",
    ),
    "Emporia": rows(
        "Time Bucket (America/New_York),Home-Mains_A (kWhs),Home-Water Heater (kWhs),Home-Other_3 (kWhs)",
        lambda m: f"{local(m):%m/%d/%Y %H:%M:%S},2.0000,{METER_KWH[m + 15] - METER_KWH[m]:.4f},No CT",
        range(0, 2880, 15),
    ),
    "a column of units": rows(
        "Name,A. Customer\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        lambda m: f"Electric,{local(m):%Y-%m-%d,%H:%M},{local(m + 14):%H:%M},{METER_KWH[m + 15] - METER_KWH[m]},kWh,$0",
        range(0, 2880, 15),
    ),
    "a utility's periods": rows(
        "Date,Hour ending,kWh",
        lambda m: f"{local(m):%Y-%m-%d},{m % 1440 // 60 + 1},{METER_KWH[m + 60] - METER_KWH[m]:.4f}",
        range(0, 2880, 60),
    ),
}


def read(folder, text, **hints):
    (folder / "log.csv").write_text(text)
    return read_power_log(folder / "log.csv", Hints(**hints))


@pytest.mark.parametrize("logger", LOGS)
def test_every_logger_gives_the_same_hours(tmp_path, logger):
    log = read(tmp_path, LOGS[logger], timezone=ZONE.key)
    starts_s = log.starts_s - MIDNIGHT.replace(tzinfo=UTC).timestamp()
    hourly_wh = spread(starts_s, starts_s + log.lengths_s, log.power_w * log.lengths_s / 3600, 3600, 48)
    assert hourly_wh == pytest.approx(POWER_W.reshape(48, 60).mean(axis=1), abs=0.5)
    assert log.lengths_s.sum() >= 2879 * 60


def test_an_outage_is_left_out_and_never_read_as_heating_or_rest(tmp_path):
    gap = rows("time,power_w", lambda m: f"{local(m).isoformat()},{POWER_W[m]}", [*range(430), *range(1000, 2880)])
    states = {0: 0, 420: 4500, 430: "unavailable", 1000: 0, 2880: 0}
    for text in (gap, history("sensor.boiler_power", states.get, states)):
        log = read(tmp_path, text)
        assert log.lengths_s.sum() == (2880 - 570) * 60
        assert not (
            (log.starts_s + log.lengths_s)[log.starts_s < log.starts_s[0] + 60_000] > log.starts_s[0] + 25_800
        ).any()


def test_a_meter_that_blinks_to_zero_has_not_used_its_total_again(tmp_path):
    log = read(
        tmp_path, history("sensor.boiler_energy", lambda m: 0 if m == 430 else 812 + METER_KWH[m], WHILE_HEATING)
    )
    assert log.power_w.max() == pytest.approx(4500)


def test_what_was_inferred_is_said(tmp_path):
    notes = " ".join(read(tmp_path, LOGS["Home Assistant, kW, among others"]).notes)
    assert all(text in notes for text in ("'sensor.boiler_power' is read", "Only in kW", "in UTC"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (history("sensor.plug_3", POWER_W.__getitem__, CHANGES), "names no unit.*--unit"),
        (LOGS["plain"].replace("power_w", "power_kw"), r"read in kW.*no water heater's power"),
        (LOGS["plain"].replace("power_w", "current_a"), "names no unit"),
        (LOGS["plain"].replace("power_w", "flow_l_per_min"), "is in L/min, which is no power or energy"),
        (LOGS["Emporia"].replace("Water Heater", "Other_2"), "--column"),
        (LOGS["plain"].replace("4500.0", "0"), "always 0"),
        (rows("date,kWh", lambda day: f"2025-01-{day},{day % 3 + 5}", range(10, 30)), "every 24 h"),
    ],
    ids=range(7),
)
def test_an_unclear_log_is_refused_with_the_cure(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, text)

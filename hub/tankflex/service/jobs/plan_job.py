"""Plans one day. Standard input has a line of JSON and then a saved controller; the plan goes to standard output."""

import json
import os
import sys
from datetime import date, time

from tankflex import Controller
from tankflex.control.limit import QUARTER_S
from tankflex.plan import Prices, plan_day
from tankflex.service.config.records import moment

if __name__ == "__main__":
    os.nice(5)
    wishes = json.loads(sys.stdin.buffer.readline())
    periods = [(moment(start_s), moment(start_s + QUARTER_S), price) for start_s, price in wishes["prices"]]
    opens, closes = map(time.fromisoformat, wishes.get("window", ["00:00", "00:00"]))
    plan = plan_day(
        Controller.restore(sys.stdin.buffer.read()),
        date.fromisoformat(wishes["day"]),
        extra_cold=wishes["extra_cold"],
        prices=Prices.from_periods(periods) if periods else None,
        demand_charge_per_kw=wishes.get("demand_charge_per_kw"),
        paid_peak_w=wishes["paid_peak_w"],
        peak_window=(opens, closes),
    )
    print(plan.to_json())

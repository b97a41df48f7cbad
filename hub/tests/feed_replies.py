"""Replies in each source's form, with made-up prices. Each function takes (start_s, end_s, per_kwh) periods."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo


def iso(at_s, zone=UTC):
    return datetime.fromtimestamp(at_s, zone).isoformat().replace("+00:00", "Z")


def energy_charts(periods):
    starts, prices = [start for start, _, _ in periods], [price * 1000 for _, _, price in periods]
    return json.dumps({"license_info": "CC BY 4.0", "unix_seconds": starts, "price": prices, "unit": "No Unit"})


def awattar(periods):
    rows = [{"start_timestamp": s * 1000, "end_timestamp": e * 1000, "marketprice": p * 1000} for s, e, p in periods]
    return json.dumps({"data": rows})


def octopus(periods, link=None):
    rows = [{"valid_from": iso(s), "valid_to": e and iso(e), "value_inc_vat": p * 100} for s, e, p in periods]
    dearer = [row | {"value_inc_vat": 99, "payment_method": "NON_DIRECT_DEBIT"} for row in rows]
    return json.dumps({"next": link, "results": dearer + rows[::-1]})


def tibber(periods, homes=("home-1",)):
    rows = [{"startsAt": iso(s, ZoneInfo("Europe/Oslo")), "total": p, "currency": "NOK"} for s, _, p in periods]
    subscription = {"priceInfo": {"today": rows, "tomorrow": []}}
    listed = [{"id": "sold", "currentSubscription": None}]
    listed += [{"id": home, "currentSubscription": subscription} for home in homes]
    return json.dumps({"data": {"viewer": {"homes": listed}}})


def amber(periods):
    return json.dumps(
        [
            {"type": "ForecastInterval", "channelType": channel, "duration": (end - start) // 60, "perKwh": 77}
            | {"startTime": iso(start + 1), "endTime": iso(end), "advancedPrice": {"predicted": price * scale}}
            for channel, scale in (("feedIn", -50), ("general", 100))
            for start, end, price in periods
        ]
    )


def comed(periods):
    clocks = [(datetime.fromtimestamp(s, ZoneInfo("America/Chicago")), p) for s, _, p in periods]
    rows = [f"[Date.UTC({t.year},{t.month - 1},{t.day},{t.hour},0,0), {p * 100:.1f}]" for t, p in clocks if not t.fold]
    return f"[{', '.join(rows)}]"


def entsoe_series(periods, sequence=1):
    """A point with the price of the one before is left out, as in curve type A03."""
    points = "".join(
        f"<Point><position>{at + 1}</position><price.amount>{price * 1000}</price.amount></Point>"
        for at, (_, _, price) in enumerate(periods)
        if not at or price != periods[at - 1][2]
    )
    name = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><curveType>A03</curveType><{name}>{sequence}</{name}>"
        f"<Period><timeInterval><start>{iso(periods[0][0])}</start><end>{iso(periods[-1][1])}</end></timeInterval>"
        f"<resolution>PT{(periods[0][1] - periods[0][0]) // 60}M</resolution>{points}</Period></TimeSeries>"
    )


def entsoe_document(*series):
    return f'<Publication_MarketDocument xmlns="urn:example">{"".join(series)}</Publication_MarketDocument>'


def entsoe_refusal(reason):
    return f"<Acknowledgement_MarketDocument><Reason><text>{reason}</text></Reason></Acknowledgement_MarketDocument>"


def entsoe(periods):
    if not periods:
        return entsoe_refusal("No matching data found for Data item")
    return entsoe_document(entsoe_series([(s, e, 0.999) for s, e, _ in periods], sequence=2), entsoe_series(periods))


WRITERS = {
    "energy-charts": energy_charts,
    "entsoe": entsoe,
    "awattar": awattar,
    "octopus": octopus,
    "tibber": tibber,
    "amber": amber,
    "comed": comed,
}

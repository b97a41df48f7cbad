import pytest

from tankflex import Heater
from tankflex.errors import UserError
from tankflex.service.config.settings import HeaterSettings
from tankflex.tables.heater_list import read_heaters


def heaters(folder, text, encoding="utf-8"):
    (folder / "heaters.csv").write_bytes(text.encode(encoding))
    return read_heaters(folder / "heaters.csv")


@pytest.mark.parametrize(
    "text",
    [
        "id,volume_l,power_w\na,189.27,4500\n",
        "Block C\n\nName;Tank size (US gal);Power [kW]\na;50;4,5\n;;\nTotal;50;4,5\n",
        "ID,Gallons,Watts\na,50,4500\n",
        "id;volume_l;power_w\na;189,27;4.500\n",
        'id,volume_l,power_w\na,189.27,"4,500"\n',
        "id,volume,power\n,L,kW\na,189.27,4.5\n",
        "id,volume,power\na,50 gal,4.5 kW\n",
        "id,volume_l,power_w\na,189.27,4.5kW\na,189.27,4500\n",
        "id,volume (imp gal),powerKW\na,41.634,4.5\n",
    ],
)
def test_one_heater_in_many_spellings(tmp_path, text):
    (listed,) = heaters(tmp_path, text)
    assert listed.fields == {"id": "a", "volume_l": pytest.approx(189.27, abs=0.01), "power_w": 4500}


def test_optional_figures_may_be_left_empty_and_fit_the_settings(tmp_path):
    text = "id,volume_l,power_w,Set point (°F),occupants,part\na,200,3000,140,2.0,7\nb,160,2000,,,\n"
    first, second = heaters(tmp_path, text, "cp1252")
    assert (first.heater, second.heater) == (Heater("a", 200, 3000, 55, 60, 2), Heater("b", 160, 2000))
    assert HeaterSettings(**first.fields).part == 7


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            "a,200,4.5,,",
            "line 2: power_w is 4.5, too small for a heater. If that is kilowatts, name the column power_kw",
        ),
        ("a,200,3000,140,", "line 2: high_c is 140.*name the column high_f"),
        ("a,200,3000,,2.5", "line 2: residents is 2.5"),
        ("a,,3000,,", "line 2: volume_l is empty"),
        ("a,2,3000,,", "line 2: .*volume_l is 2"),
        (",200,3000,,", "line 2: id is ''"),
        ("a,200,3000,,\nA,160,3000,,", "line 3: 'A' is on line 2 too"),
        ("Küche,200,3000,,", "line 2: .*UTF-8"),
        ("", "no heaters"),
    ],
)
def test_a_wrong_row_is_refused_with_the_cure(tmp_path, rows, message):
    with pytest.raises(UserError, match=message):
        heaters(tmp_path, f"id,volume_l,power_w,high_c,residents\n{rows}\n", "cp1252")


@pytest.mark.parametrize(
    ("header", "message"),
    [("id,volume,power_w", "'volume' names no unit"), ("id,size (L),capacity (gal),power_w", "could each be volume_l")],
)
def test_a_unit_is_never_assumed(tmp_path, header, message):
    with pytest.raises(UserError, match=message):
        heaters(tmp_path, f"{header}\na,50,3000\n")

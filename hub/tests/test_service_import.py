import pytest

from tankflex.service.config.heater_import import read_entries
from tankflex.tables import Hints


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("id,name,group,volume_l,power_w\na,Süd 1,007,279,4500\nb,,,279,4500\n", [("Süd 1", "007"), (None, "rest")]),
        ("Name;Feeder;Volume (l);Power (W)\na;F 2;279;4500\n", [(None, "F 2")]),
        ('id,name,group,volume_l,power_w\na,"Su\u0308d\n1",Block\xa0 A,279,4500\n', [("Süd 1", "Block A")]),
        ("id,volume_l,power_w\na,279,4500\n", [(None, "rest")]),
    ],
)
def test_names_and_groups_arrive_with_an_imported_list(tmp_path, text, labels):
    (path := tmp_path / "heaters.csv").write_text(text, encoding="utf-8")
    assert [(each.name, each.group) for each in read_entries(path, Hints(), "rest")] == labels

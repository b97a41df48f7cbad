"""One table, saved in the ways that editors and spreadsheets save it."""

import zipfile

import openpyxl
import pytest

from tankflex.errors import UserError
from tankflex.tables import Hints, headers, read_table, sheets, spreadsheet_text

CLEAN = "name,size\nKitchen,1.5\nBath,1200\n"


def sizes(path, **hints):
    return read_table(path, ["name", "size"], "a table", hints=Hints(**hints)).numbers("size")


def save(folder, text, encoding="utf-8"):
    (folder / "t.csv").write_bytes(text.encode(encoding))
    return folder / "t.csv"


def workbook(folder, **pages):
    book = openpyxl.Workbook()
    for title, rows in pages.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(tmp_path, encoding, line_end):
    text = CLEAN.replace("Kitchen", "Küche").replace("\n", line_end)
    assert sizes(save(tmp_path, text, encoding)) == [1.5, 1200]


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\nSIZE;NAME\n1,5;Kitchen\n1.200;Bath\n;\n",
        "My rooms, 2025\n\nGroup,Values\nName ,Size \n-,-\nKitchen,1.5\n\n  \nBath,1.2E+03\nTotal,1201.5",
        "# exported\nname\tsize\nKitchen\t1,5\n# a remark\nname\tsize\nBath\t1 200\n",
        'name,size\n"Kitchen,\nsmall","1.5"\nBath,"1,200"\n',
        '"name,size"\n"Kitchen,1.5"\n"Bath,""1,200"""\n',
        "name   size\nKitchen  1.5\nBath  1200\n",
        "name;size;other\nKitchen;1,500;0,5\nBath;1200;1\n",
    ],
)
def test_any_layout(tmp_path, text):
    assert sizes(save(tmp_path, text)) == [1.5, 1200]


def test_the_decimal_option_settles_what_the_file_cannot(tmp_path):
    path = save(tmp_path, "name;size\nBath;1,200\n")
    with pytest.raises(UserError, match="--decimal"):
        sizes(path)
    assert (sizes(path, decimal="comma"), sizes(path, decimal="point")) == ([1.2], [1200])


def test_accountants_negatives(tmp_path):
    assert sizes(save(tmp_path, "name,size\na,($0.25)\nb,3-\nc,-€2\n")) == [-0.25, -3, -2]


def test_a_stray_quote_cannot_swallow_rows(tmp_path):
    with pytest.raises(UserError, match="line 2: a quote is never closed"):
        sizes(save(tmp_path, 'size,name\n1,"Kitchen\n2,Bath\n'))


def test_a_workbook_is_searched_for_the_table_whatever_the_file_is_called(tmp_path):
    rows = [["Rooms"], [], [None, "name", "size"], [None, "a", 1.234], [None, "b", 1200, None, "check"]]
    assert sizes(workbook(tmp_path, Notes=[["none"]], Data=rows).rename(tmp_path / "t.csv")) == [1.234, 1200]


def test_a_csv_file_pasted_into_one_column_of_a_workbook(tmp_path):
    assert sizes(workbook(tmp_path, Data=[[line] for line in CLEAN.splitlines()])) == [1.5, 1200]


def test_two_sheets_that_fit_need_the_sheet_option(tmp_path):
    path = workbook(tmp_path, Old=[["name", "size"], ["a", 1]], New=[["name", "size"], ["a", 2]])
    with pytest.raises(UserError, match=r"'Old', 'New'.*--sheet"):
        sizes(path)
    assert sizes(path, sheet="new") == [2]


def test_a_damaged_workbook_is_named_as_one(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "<")
    with pytest.raises(UserError, match="damaged workbook"):
        sizes(tmp_path / "t.xlsx")


def test_a_workbook_is_limited_by_its_unpacked_size(tmp_path, monkeypatch):
    path = workbook(tmp_path, Data=[["name", "size"], *[["a", 1]] * 500])
    monkeypatch.setattr(sheets, "MAX_TABLE_BYTES", 2 * path.stat().st_size)
    with pytest.raises(UserError, match="unpacks to"):
        sizes(path)


def test_too_many_rows_are_refused_before_any_is_parsed(tmp_path):
    with pytest.raises(UserError, match="limit of 5,300,000"):
        sizes(save(tmp_path, "not even a header\n" + "1\n" * sheets.MAX_ROWS))


def test_too_many_values_and_endless_lines_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(headers, "MAX_CELLS", 3)
    with pytest.raises(UserError, match="more values than the limit"):
        sizes(save(tmp_path, CLEAN))
    with pytest.raises(UserError, match="a line of over"):
        sizes(save(tmp_path, "1," * 1_000_000))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1"])
def test_text_for_a_csv_cell_is_never_a_formula(text):
    assert (spreadsheet_text(text), spreadsheet_text("flat-1")) == (f"'{text}", "flat-1")

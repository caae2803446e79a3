import io
import math
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.errors import InputError
from connectors.tables import TableOptions, read_table, write_csv
from connectors.values import NOTHING

CLEAN = "asset,cycles,crack (mm)\nÜ-3,1000,1.5\nB,1250000,2.25\n"
SEMICOLONS = "asset;cycles;crack (mm)\nÜ-3;1.000;1,5\nB;1.250.000;2,25\n"
SAVED = {
    "clean": CLEAN,
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": SEMICOLONS,
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "grouped thousands": CLEAN.replace("1000", '"1,000"').replace("1250000", '"1,250,000"'),
    "title": "Rig 4, week 2\n\nRate,100\n" + CLEAN,
    "comments": "# exported\n# " + CLEAN.replace("B,", "# paused\nB,"),
    "group names": "id,values,values\n" + CLEAN,
    "units row": CLEAN.replace(" (mm)\n", "\n,-,mm\n"),
    "units in cells": CLEAN.replace("1.5", "0.15 cm"),
    "letter case": CLEAN.replace("asset,cycles,crack (mm)", " ASSET , Cycles [-],Crack [MM]"),
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,\n \n"),
    "totals and a footer": CLEAN + "Total,1251000,3.75\nPage 1 of 1\n",
    "two files joined": CLEAN.replace("B,", "asset,cycles,crack (mm)\nB,"),
    "aligned with spaces": "asset  cycles crack(mm)\n Ü-3     1000  1.5\n B    1250000  2.25\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "json lines": '// rig 4\n{"asset": "Ü-3", "cycles": 1000, "crack": 1.5}\n\n'
    '{"Crack": "2.25", "asset": "B", "cycles": 1.25e6}',
    "json array": '[{"asset": "Ü-3", "cycles": 1000, "crack": 1.5},\n'
    '{"asset": "B", "cycles": 1250000, "crack (cm)": 0.225}]',
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TableOptions(**options))

    return read


def assert_clean(table):
    assert table.texts("asset") == ["Ü-3", "B"]
    assert table.numbers("cycles") == [1000, 1_250_000]
    assert table.numbers("crack", "mm") == [1.5, 2.25]


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_saved_gives_the_clean_files_result(read, form):
    assert_clean(read(SAVED[form]))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Ü-3,1000,1.5\nB,1250000,2.25\n", {"header": ["asset", "cycles", "crack"]}),
        ("asset,Ü-3,B\ncycles,1000,1250000\ncrack,1.5,2.25\n", {"transpose": True}),
        (",1000,1250000\nÜ-3,1.5,\nB,,2.25\n", {"wide": ("cycles", "crack")}),
        (
            "Name,N,a\nÜ-3,1,0.15\nB,1250,0.225\n",
            {
                "columns": {"asset": "1", "N": "cycles", "crack (cm)": "a"},
                "scales": {"cycles": 1e3},
            },
        ),
        (CLEAN.encode("cp850"), {"encoding": "cp850"}),
    ],
)
def test_options_say_what_a_file_cannot(read, content, options):
    assert_clean(read(content, **options))


def test_an_asset_named_like_a_total_keeps_its_rows(read):
    assert read("asset,x\nA,1\nMax,2\nMax,3\nTotal,6\n").numbers("x") == [1, 2, 3]


def test_skipped_lines_are_reported(read):
    assert "lines 1, 5: skipped" in read(f"Title\n{CLEAN}Total,1,2\n").notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a;x\n1;1.500\n", "line 2: x: .* could be 1.500 or 1500.*--decimal"),
        ('a,x\n1,"1,500"\n', "could be 1500 or 1.500"),
        ("a,x\n1,2\n1,2,5\n", "line 3 has 3 cells"),
        ("x,note\n1,\n2,5,\n", "line 3 has 3 cells"),
        ('a,x\n1,"2\n3,4\n', "line 2: a quote is not closed"),
        ("a,x\n1,about 5\n", 'line 2: x: "about 5" is not a number'),
        ("a,x\n1,5 mm\n2,1 in\n", "unit in the header"),
        ("a,x\n1,<0.5\n", "is not a number"),
        ("a,x (mm)\n-,in\n1,2\n", "in here but in mm"),
        ("1,2\n3,4\n", "--header"),
        ("a,x\n", "no rows"),
        ("\n", "empty"),
        ('{"x": 1}\n{"x": \n', "line 2: this is not JSON"),
        (b"PK\x03\x04junk", "damaged"),
        (b"\xd0\xcf\x11\xe0", "Save it as xlsx"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content).numbers("x")


@pytest.mark.parametrize(("mark", "value"), [(".", 1.5), (",", 1500)])
def test_the_decimal_mark_can_be_stated(read, mark, value):
    assert read("a;x\n1;1.500\n", decimal=mark).numbers("x") == [value]


def test_one_date_settles_the_order_for_its_column(read):
    first = read("t,x\n01/02/2025,1\n01/13/2025,2\n").times("t")[0]
    assert first == datetime(2025, 1, 2, tzinfo=UTC).timestamp()


def test_bare_years_are_not_read_as_seconds(read):
    with pytest.raises(InputError, match="years or seconds"):
        read("t,x\n2005,1\n2010,2\n").times("t")


def test_spreadsheet_dates_need_their_unit(read):
    with pytest.raises(InputError, match="spreadsheet dates or seconds"):
        read("t,x\n45659.5,1\n").times("t")
    noon = datetime(2025, 1, 2, 12, tzinfo=UTC).timestamp()
    assert read("t (days),x\n45659.5,1\n").times("t") == [noon]


def test_flags_are_read_in_words_or_digits(read):
    assert read("x,f\n1,Failed\n2,0\n3,1.0\n4,censored\n").flags("f") == [True, False, True, False]


def workbook(rows, merge=None):
    openpyxl = pytest.importorskip("openpyxl")
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(saved)
    return saved.getvalue()


def test_a_workbook_is_read_with_its_dates_and_merged_names(read):
    day = datetime(2025, 1, 2)
    rows = [["Report"], [], ["asset", "t", "x"], [7.0, day, 1.5], [None, day, "2,5"]]
    table = read(workbook(rows, merge="A4:A5"))
    assert (table.texts("asset"), table.numbers("x")) == (["7", "7"], [1.5, 2.5])
    assert table.times("t") == [day.replace(tzinfo=UTC).timestamp()] * 2
    assert 'read the sheet "Data"' in table.notes[0]


def test_a_formula_that_was_never_calculated_is_not_read_as_empty(read):
    with pytest.raises(InputError, match="B2 holds a formula"):
        read(workbook([["a", "x"], [1, "=A2*2"]]))


def test_written_text_is_no_formula_and_reads_back_the_same(tmp_path):
    names = ["=A1", "+1", "-x", "@a", "'=A1", "'tis", 'a"b', "a,b;c", "../x", "Pumpe Ü-3", "007"]
    values = [-0.1, 1 / 3, 1e-300, NOTHING, math.nan, 1.234, 1.0, 2.0, 3.0, 4.0, 5.0]
    write_csv(path := tmp_path / "t.csv", ["asset", "x"], zip(names, values, strict=True))
    assert not any(line[0] in "=+-@" for line in path.read_text(encoding="utf-8").splitlines())
    table = read_table(path)
    assert table.texts("asset") == names
    assert table.values("x") == [None if math.isnan(value) else value for value in values]


@settings(max_examples=200)
@given(text=st.text('ax1,;.\t"\n #{}:-', max_size=30), turned=st.booleans())
def test_any_text_is_read_or_refused(tmp_path_factory, text, turned):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text, encoding="utf-8")
    try:
        table = read_table(path, TableOptions(transpose=turned))
        for column in table.columns:
            assert len(table.values(column.name)) == len(table)
    except InputError as error:
        assert str(error).startswith(str(path))

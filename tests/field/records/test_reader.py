import io
import subprocess
import sys
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leaklab.errors import InputError
from leaklab_field.records import files

CLEAN = "time,007,Peña\n0,38.5,1041.25\n300,,1040\n600,-0.5,1039.75\n"
EXPECTED = pd.DataFrame(
    {"007": [38.5, np.nan, -0.5], "Peña": [1041.25, 1040, 1039.75]},
    index=pd.Index([0.0, 300, 600], name="time"),
)
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
FORMS = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",,", ",NaN,").replace(",", "   "),
    "quoted decimal commas": 'time,007,Peña\n0,"38,5","1.041,25"\n300,,1.040\n600,"-0,5","1039,75"',
    "thousands": 'time,007,Peña\n0,38.5,"1,041.25"\n300,,"1,040"\n600,−0.5,1 039.75',
    "title": "Logger export; zone 3\nDate,2024-01-01\nSerial,4711\n\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "numpy header": "# " + CLEAN,
    "comments and footer": HEADER + "# restarted\n" + "".join(ROWS) + "End of export\n",
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "margin": "".join("," + line for line in CLEAN.splitlines(keepends=True)),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "unsorted and repeated": HEADER + ROWS[2] + ROWS[0] + ROWS[1] + ROWS[0],
    "joined files": HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    "a row per logger": HEADER + "0,38.5,\n0,,1041.25\n" + ROWS[1] + ROWS[2],
    "pandas index": EXPECTED.reset_index().to_csv(),
    "time last": EXPECTED.reset_index()[["007", "Peña", "time"]].to_csv(index=False),
    "minutes": CLEAN.replace("time", "t [min]").replace("300", "5").replace("600", "10"),
    "row of units": HEADER + "s,m,m\n" + "".join(ROWS),
    "id kept as text": CLEAN.replace("007", '"=""007"""').replace("Peña", "'Peña"),
    "remarks": CLEAN.replace("a\n", "a,Remarks\n").replace("1040", "1040,checked"),
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]).values, EXPECTED)


@pytest.mark.parametrize(
    ("heading", "metres"),
    [
        ("J1 (m)", 10),
        ("J1 [ft]", 3.048),
        ("J1_psi", 7.0307),
        ("J1, bar", 101.972),
        ("Pressure J1 (kPa)", 1.01972),
    ],
)
def test_a_unit_in_the_header_wins_over_the_option(read, heading, metres):
    values = read(f'time,"{heading}",J2\n0,10,10\n', ids=["J1", "J2"], unit="ft").values
    assert values.loc[0].to_dict() == pytest.approx({"J1": metres, "J2": 3.048}, rel=1e-5)


def test_the_networks_ids_settle_headings(read):
    series = read("time,7,T(2),tank_m,j4,1.1\n0,1,2,3,4,5\n", ids=["007", "T(2)", "tank_m", "J4"])
    assert list(series.values) == ["007", "T(2)", "tank_m", "J4", "1.1"]
    assert len(series.notes) == 2


def test_numeric_ids_beside_an_unnamed_time_column(read):
    assert read(",12,21\n0,1.5,2\n5,2.5,3\n").values.to_dict("list") == {
        "12": [1.5, 2.5],
        "21": [2, 3],
    }


@pytest.mark.parametrize(
    ("text", "message", "option", "expected"),
    [
        ("time;J1\n0;1,234\n", "line 2.*--decimal", {"decimal": "comma"}, 1.234),
        ("time;J1\n0;1,234\n", "line 2.*--decimal", {"decimal": "point"}, 1234),
        ("time,J1\n0,1\n0,3\n", "lines 2 and 3.*--repeats", {"repeats": "mean"}, 2),
        ("time,J1\n0,1\n0,3\n", "lines 2 and 3.*--repeats", {"repeats": "last"}, 3),
        ("time,J1\n0,4\n1,-9999\n", "line 3.*--missing=-9999", {"missing": [-9999]}, 4),
        ("time,J1\n0,4\n1,Bad\n", "line 3.*--missing", {"missing": ["Bad"]}, 4),
        ("Range: 200 ft\ntime,J1\n0,10\n", "--unit ft", {"unit": "ft"}, 3.048),
        ("time,Узел\n0,4\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, 4),
    ],
)
def test_doubt_is_refused_with_the_option_that_settles_it(read, text, message, option, expected):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **option).values.iloc[:, 0].mean() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time;J1\n0;38,140\n", 38.14),
        ("time;J1 (bar)\n0;1,000\n", 10.1972),
        ("time,J1\n0,1.234\n", 1.234),
    ],
)
def test_three_decimals_are_not_taken_for_thousands(read, text, expected):
    assert read(text).values.iloc[0, 0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of data"),
        ("time,J1\n", "no rows of data"),
        ("0,1.5\n1,2.5\n", "line 1: no header"),
        ("time,J1\n0,38,5\n", "line 2: 3 cells under 2 headings"),
        ("time,J1,J1\n0,1,2\n", "second column for 'J1'"),
        ("time,J1 (psia)\n0,1\n", "'psia' is not a unit of pressure"),
        ("time;J1\n0;1,5\n1;2.5\n", "line 3.*decimal comma"),
        ("time,J1\n0,1\n1,inf\n", "line 3.*not a number"),
        ("time,J1\n0,1\n1,1e999\n", "line 3.*too large"),
        ("time,J1\n0,1\n,2\n", "line 3: values without a time"),
        ("time,J1\nabout 0,1.5\n1,2.5\n", "line 2.*'about 0'"),
        ("time,J1\n#REF!,1.5\n1,2.5\n", "line 2.*'#REF!'"),
        ("tag,0:00,1:00\nJ1,1.5,2.5\n", "line 1: the times run along a row"),
        (b"\xd0\xcf\x11\xe0rest", "Save it as .xlsx"),
        (b"PK\x03\x04rest", "not an .xlsx workbook"),
    ],
)
def test_bad_files_name_the_place_and_the_cause(read, text, message):
    with pytest.raises(InputError, match="día 1.csv.*" + message):
        read(text)


@pytest.mark.parametrize("option", ["unit", "decimal", "date_order", "timezone", "encoding"])
def test_a_bad_option_is_named(read, option):
    with pytest.raises(InputError, match="'nonsense'"):
        read(CLEAN, **{option: "nonsense"})


@pytest.mark.parametrize(("limit", "word"), [("MAX_ROWS", "rows"), ("MAX_CELLS", "cells")])
def test_limits(read, monkeypatch, limit, word):
    monkeypatch.setattr(files, limit, 2)
    with pytest.raises(InputError, match=f"limit of 2 {word}"):
        read(CLEAN)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("headings", "times"),
    [
        (["When"], lambda m: [datetime(2024, 2, 1, 0, m)]),
        (["Date", "Time"], lambda m: [datetime(2024, 2, 1), time(0, m)]),
        (["Elapsed"], lambda m: [timedelta(minutes=m)]),
        (["time"], lambda m: [m * 60]),
    ],
)
def test_workbooks(read, headings, times):
    values = [[38.5, "1041,25"], [None, 1040], [-0.5, 1039.75]]
    rows = [["Export"], [], [*headings, "007", "Peña"]]
    rows += [times(minute) + row for minute, row in zip((0, 5, 10), values, strict=True)]
    series = read(workbook(about=[["Made by", "a logger"]], data=rows))
    pd.testing.assert_frame_equal(series.values, EXPECTED)


def test_several_sheets_with_data_need_a_choice(read):
    content = workbook(a=[["time", 12], [0, 1.234]], b=[["time", 12], [0, 2.345]])
    with pytest.raises(InputError, match="--sheet"):
        read(content)
    assert read(content, sheet="b").values.loc[0, "12"] == 2.345


@given(
    values=st.lists(st.tuples(*[st.integers(-9_000, 90_000)] * 2), min_size=1, max_size=8),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "gbk"]),
    random=st.randoms(use_true_random=False),
)
def test_what_pandas_writes_is_read_back(read, values, marks, encoding, random):
    index = pd.Index(np.arange(len(values)) * 0.25, name="time")
    table = pd.DataFrame(np.array(values) / 100, index=index, columns=["节点 1", "010"])
    shuffled = table.iloc[random.sample(range(len(table)), len(table))]
    text = shuffled.to_csv(sep=marks[0], decimal=marks[1])
    pd.testing.assert_frame_equal(read(text.encode(encoding)).values, table)


@pytest.mark.slow
@settings(max_examples=400)
@given(
    st.sampled_from(
        [CLEAN, "Date;Time;J1\n13/01/2024;10:00;1,5\n13/01/2024;10:05;2\n", "t,a\n0:05,1\n0:10,2"]
    ),
    st.lists(
        st.tuples(st.integers(0, 60), st.integers(0, 9), st.text('019,;.:/-"\n e#(', max_size=4))
    ),
)
def test_a_damaged_file_is_read_or_refused(read, text, edits):
    for at, length, new in edits[:3]:
        text = text[:at] + new + text[at + length :]
    try:
        values = read(text).values
    except InputError as error:
        assert "día 1.csv" in str(error)
    else:
        assert values.index.is_monotonic_increasing and values.index.is_unique
        assert np.isfinite(values.index).all() and not np.isinf(values).any(axis=None)


def test_reading_does_not_import_matplotlib(tmp_path):
    (path := tmp_path / "J1.csv").write_text("time,J1\n0,40.1\n300,40.2\n")
    script = "import sys, leaklab; print(leaklab.read_series(sys.argv[1]), *sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    assert output.startswith("1 sensor") and "matplotlib" not in output.split()

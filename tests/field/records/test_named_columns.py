"""The options that name columns, the refusals that propose them, and columns of flags."""

import argparse
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from leaklab.errors import InputError
from leaklab_field.options import add_series_arguments, series_options
from leaklab_field.records.reader import read_series

BRISTOL = Path(__file__).parents[4] / "shared" / "reference" / "bristol"
TOWN = ["J72", "J50", "J32", "J64", "J94"]
LONG = """time,logger's name,district,min,mean,Quality
2025-03-14 00:00,PRV (inlet),7.0,50.5,51.5,Good
2025-03-14 01:00,PRV (inlet),7.0,52.5,53.5,Bad
2025-03-14 00:00,PRV (outlet),8.0,30.5,31.5,Good
2025-03-14 01:00,PRV (outlet),8.0,32.5,33.5,Good
"""


def table(header, *rows):
    return "\n".join([header, *(f"2025-03-14 0{at}:00,{row}" for at, row in enumerate(rows))])


def filled(series):
    return series.values.fillna(0).to_dict("list")


def proposed(read, source):
    """The options with which a refusal ends, as the command line parses them."""
    with pytest.raises(InputError, match="give: ") as refusal:
        read(source)
    parser = argparse.ArgumentParser()
    add_series_arguments(parser)
    return series_options(parser.parse_args(shlex.split(str(refusal.value).split("give: ")[1])))


def test_a_refusal_proposes_options_that_work(read):
    series = read(LONG, **proposed(read, LONG))
    assert filled(series) == {"PRV (inlet)": [51.5, 0], "PRV (outlet)": [31.5, 33.5]}


def test_a_refusal_says_what_the_options_would_leave(read):
    with pytest.raises(InputError, match=r"--value-column mean .*would remain: .*--missing"):
        read(LONG.replace("31.5", "oops"))


def test_other_columns_are_ignored_but_bad_flags_get_a_note(read):
    series = read(LONG, id_column="Logger's  Name", value_column="MIN")
    assert filled(series) == {"PRV (inlet)": [50.5, 52.5], "PRV (outlet)": [30.5, 32.5]}
    [note] = series.notes
    assert note.endswith("give --flag-column Quality.")


def test_a_no_break_space_makes_no_second_sensor(read):
    text = LONG.replace("PRV (", "PRV\xa0(", 1)
    assert len(read(text, id_column="logger's name", value_column="mean").values.columns) == 2


def test_values_are_chosen_among_sensors(read, network):
    text = table("time,J1,J2 max (bar),12", "1.5,2,oops", "2.5,3,4")
    series = read(text, network=network, value_column=["J1", "J2 max (bar)"])
    assert filled(series) == {"J1": [1.5, 2.5], "J2": pytest.approx([20.394, 30.591], abs=1e-3)}


def test_units_and_quantities_in_the_rows_still_count(read):
    text = "time,at,parameter,x,unit\n" + "".join(
        f"{time},7,pressure,2,bar\n{time},7,temperature,9,°C\n" for time in (0, 900)
    )
    series = read(text, id_column="at", value_column="x")
    assert filled(series) == {"7": pytest.approx([20.394] * 2, abs=1e-3)}


def test_a_remark_in_a_heading_is_no_unit(read, network):
    text = table("time,J1 (corrected)", "1.5", "2.5")
    with pytest.raises(InputError, match=r"--value-column 'J1 \(corrected\)' with --unit"):
        read(text, network=network)
    series = read(text, network=network, value_column="J1 (corrected)", unit="m")
    assert filled(series) == {"J1": [1.5, 2.5]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value_column": "avg"}, "no column for --value-column avg. Its headings are 'time', "),
        ({"id_column": "tag"}, "no column for --id-column tag.*'mean', 'Quality'"),
        ({"flag_column": "q c"}, "no column for --flag-column 'q c'"),
        ({"id_column": "mean", "value_column": "Mean"}, "named by two options"),
        ({"value_column": "time"}, "seems to hold times"),
    ],
)
def test_columns_that_cannot_be_meant(read, options, message):
    with pytest.raises(InputError, match=message):
        read(LONG, **options)


def test_a_flag_column_with_any_heading(read):
    text = table("time,J1,chk", "1.5,0", "2.5,3", "3.5,0")
    assert filled(read(text, flag_column="chk")) == {"J1": [1.5, 0, 3.5]}


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Good", "True", "False"),
        ("IsGood", "1", "0"),
        ("Valid", "yes", "no"),
        ("Gültig", "WAHR", "FALSCH"),
        ("J1 ok", "1.0", "0.0"),
        ("Questionable", "FALSE", "TRUE"),
        ("Not valid", "0", "1"),
        ("ErrorCode", "0", "17"),
        ("Quality", "192.0", "24.0"),
    ],
)
def test_flags_hold_though_most_readings_are_bad(read, heading, good, bad):
    text = table(f"time,J1,{heading}", f"1.5,{bad}", f"2.5,{good}", f"3.5,{bad}")
    assert filled(read(text)) == {"J1": [0, 2.5, 0]}


def test_flags_of_a_column_that_is_not_chosen(read):
    text = table("time,J1,Quality,J2,Quality", "1.5,Good,2.5,Bad", "3.5,Bad,4.5,Good")
    assert filled(read(text, value_column="J1", flag_column="Quality")) == {"J1": [1.5, 0]}


def test_flags_after_a_column_that_is_left_out(read):
    rows = (f"{tag},1.5,Good,1.5,{code}" for tag, code in (("A", 192), ("B", 24), ("A", 24)))
    series = read(table("time,tag,Value,Quality,vValue,QualityDetail", *rows))
    assert series.values.count().to_dict() == {"A": 1, "B": 0}


def test_the_fault_of_a_pump_is_no_flag(read):
    series = read(table("time,J1,Pump fault", "1.5,True", "2.5,False"))
    assert filled(series) == {"J1": [1.5, 2.5]}
    assert "--flag-column 'Pump fault'" in series.notes[0]
    assert read(table("time,J1,Pump fault status", "1.5,1", "2.5,0")).values.J1.count() == 2


@pytest.mark.parametrize(
    ("header", "row", "gaps"),
    [
        ("J1,J2,Quality,Status", "1.5,2.5,Bad,OK", ["J1", "J2"]),
        ("J1,J1 max,Quality,J2,J2 max,Quality", "1.5,2.5,Bad,3.5,4.5,Good", ["J1"]),
        ("Quality,J1 max,J1,Quality,J2 max,J2", "Good,1.5,2.5,Bad,3.5,4.5", ["J2"]),
        ("J1,Temp,Status,J2,Temp,Status", "1.5,2.5,Bad,3.5,4.5,Good", ["J1"]),
        ("J1 avg,J1 max,J2,J1 quality", "1.5,2.5,3.5,Bad", ["J1"]),
    ],
)
def test_what_flags_speak_of(read, network, header, row, gaps):
    values = read(table(f"time,{header}", row, row.replace("Bad", "Good")), network=network).values
    assert list(values.columns[values.isna().any()]) == gaps


@pytest.mark.parametrize("folder", ["two-quality-columns", "pi-good-column"])
def test_historians_flags(cases, folder):
    values = read_series(cases / folder / "during.csv", ids=TOWN).values
    assert (list(values), values.isna().sum().sum()) == (TOWN, 40)


def test_flags_beside_extremes(cases):
    series = read_series(cases / "two-quality-columns/avg_min_max.csv", ids=TOWN)
    assert series.values.min().to_dict() == {"J72": 24.32}


@pytest.mark.parametrize("ids", [TOWN, ()])
@pytest.mark.parametrize("name", ["hobo-heading/J72.csv", "toa5-with-battery/J72.dat"])
def test_loggers_own_files(cases, name, ids):
    values = read_series(cases / name, ids=ids).values
    assert values.iloc[0].to_dict() == {"J72": pytest.approx(39.09, abs=0.005)}


def test_an_annotated_query(cases):
    path = cases / "influx-annotated/query.csv"
    values = read_series(path, **proposed(read_series, path)).values
    assert (list(values), len(values), values.J72.iloc[0]) == (TOWN, 48, 39.09)


@pytest.mark.skipif(not BRISTOL.is_dir(), reason="these records are not part of the project")
def test_a_utilitys_export():
    pressures, flows = BRISTOL / "export_pressure.csv.gz", BRISTOL / "export_flow.csv.gz"
    options = proposed(read_series, pressures) | {"flow_unit": "L/s"}
    for path, read in (
        (pressures, read_series(pressures, **options).values),
        (flows, read_series(flows, **options).flows * 1000),
    ):
        right = pd.read_csv(path).pivot(index="datetime", columns="bwfl_id", values="mean")
        assert sorted(read) == sorted(right)
        np.testing.assert_allclose(read[right.columns], right)

"""`time_column`, and the refusals that lead to it."""

from datetime import datetime

import pytest

from leaklab.errors import InputError
from leaklab_field.records.reader import read_series


@pytest.mark.parametrize(
    ("header", "row", "named"),
    [
        ("Sent,Read,J1", "2025-03-15 0{h}:30,2025-03-14 1{h}:00,{value}", "Read"),
        ("Date,Sent,Read,J1", "2025-03-14,0{h}:30,1{h}:00,{value}", ["Date", "Read"]),
        ("Saa,J1,Siku", "1{h}00,{value},20250314", ["Siku", "Saa"]),
        ("Date,Time,x,J1", "3/14/2025,1{h}:00,AM,{value}", ["Date", "Time"]),
        ("Date,Time,ms,J1", "2025-03-14,1{h}:00:00,0,{value}", ["Date", "Time", "ms"]),
        ("Year,Month,Day,Hour,J1", "2025,3,14,1{h},{value}", ["Year", "Month", "Day", "Hour"]),
        ("time,J1,when", "{h},{value},2025031410", "when"),
    ],
)
def test_named_time_columns(read, header, row, named):
    rows = [row.replace("1410", f"141{h}").format(h=h, value=40.5 + h) for h in (0, 1)]
    series = read("\n".join([header, *rows]), time_column=named)
    assert series.start == datetime(2025, 3, 14, 10)
    assert series.values.to_dict() == {"J1": {0: 40.5, 3600: 41.5}}


def test_a_local_and_a_utc_time_for_each_sensor(read):
    text = "Time,UTC,J1,Time,UTC,J2\n" + "2025-03-14 10:00,2025-03-14 09:00,40.5," * 2
    with pytest.raises(InputError, match="--time-column"):
        read(text)
    series = read(text, time_column="Time")
    assert (series.start, list(series.values)) == (datetime(2025, 3, 14, 10), ["J1", "J2"])


def test_an_absent_heading(read):
    with pytest.raises(InputError, match=r"no column for --time-column when.*Time.*J1"):
        read("Time,J1\n0,40.5\n", time_column="when")


@pytest.mark.parametrize("named", [["Site"], ["Time", "Site"]])
def test_a_named_column_without_times(read, named):
    with pytest.raises(InputError, match="--time-column"):
        read("Time,Site,J1\n0,North,40.5\n300,North,40.6\n", time_column=named)


def test_winccs_own_rows_are_left_out(cases):
    series = read_series(cases / "wincc-log/log_with_footer.csv")
    assert series.values.equals(read_series(cases / "wincc-log/log.csv").values)


def test_a_zones_name_in_the_heading(read):
    text = "Time (Europe/Madrid),J1\n2025-03-30 00:00,40.5\n2025-03-30 06:00,40.6\n"
    assert read(text).values.index.tolist() == [0, 5 * 3600]  # summer time began in between
    with pytest.raises(
        InputError, match="names the zone Europe/Madrid, but the record is read in UTC"
    ):
        read(text, timezone="UTC")

"""Zones in headings, parts of a time in columns of their own, and times that do not belong."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from leaklab.errors import InputError
from leaklab_field.locate.locator import locate_leak
from leaklab_field.records.reader import read_series


def table(heading, times, sensor="J1"):
    return f"{heading};{sensor}\n" + "".join(f"{t};{row}.5\n" for row, t in enumerate(times))


@pytest.mark.parametrize("names", [("logger", "scada"), ("scada", "logger")])
def test_files_in_two_zones_share_the_local_clock(cases, names):
    series = read_series([cases / f"zone-in-heading/before_{name}.csv" for name in names])
    assert (series.start, series.end) == (datetime(2025, 3, 4), datetime(2025, 3, 4, 23, 45))
    assert series.values.shape == (96, 5) and series.values.notna().all(axis=None)


@pytest.mark.parametrize(
    ("heading", "time", "hour"),
    [
        ("Time (UTC)", "2025-07-14 10:00", 12),
        ("timestamp_utc", "2025-07-14 10:00", 12),
        ("TimeUTC", "2025-07-14 10:00", 12),
        ("Date Time, GMT-05:00", "2025-07-14 10:00", 17),
        ("Time [+01:00]", "2025-07-14 10:00", 11),
        ("Date;Time (UTC)", "2025-07-14;10:00", 12),
        ("Time (UTC)", "2025-07-14 10:00+02:00", 10),
        ("Time (UTC)", "1752487200", 12),
        ("Time (CET)", "2025-07-14 10:00", 10),
        ("West time", "2025-07-14 10:00", 10),
    ],
)
def test_a_zone_in_the_heading(read, heading, time, hour):
    series = read(table(heading, [time]), timezone="Europe/Madrid")
    assert series.start == datetime(2025, 7, 14, hour)


def test_a_heading_in_winter_time_over_a_clock_that_changes(read):
    stamps = pd.date_range("2024-10-27", periods=8, freq="h", tz="Europe/Madrid").tz_localize(None)
    assert list(read(table("Time (UTC+01:00)", stamps)).values.index / 3600) == list(range(8))


@pytest.mark.parametrize(
    ("other", "time", "cause"),
    [("Time", "2025-03-14 10:00", "--timezone"), ("Time (UTC+2)", "10:00", "Add the dates")],
)
def test_zones_that_cannot_be_matched(folder, other, time, cause):
    files = {"a.csv": table("Time (UTC)", [time]), "b.csv": table(other, [time], "J2")}
    with pytest.raises(InputError, match=cause):
        read_series(folder(files))


def test_dates_that_a_spreadsheet_half_swapped(cases):
    path = cases / "excel-half-swapped/record.xlsx"
    with pytest.raises(InputError, match=r"line 2.*swapped.*'13/05/2024'.*--date-order dmy"):
        read_series(path)
    series = read_series(path, date_order="dmy")
    assert (series.start, series.end) == (datetime(2024, 5, 10), datetime(2024, 5, 15, 23))
    assert "swapped back" in series.notes[0]


def test_a_whole_year_half_swapped(read):
    days = pd.date_range("2023-01-01", "2023-12-31")
    text = table("time", (f"{d:%Y-%d-%m}" if d.day <= 12 else f"{d:%d/%m/%Y}" for d in days))
    assert list(read(text, date_order="dmy").values.J1) == list(np.arange(365) + 0.5)


def test_mixed_dates_that_are_not_swapped(read):
    series = read(table("time", ["2024-05-11", "2024-05-12", "13/05/2024"]))
    assert (series.start, series.notes) == (datetime(2024, 5, 11), ())


def test_mixed_dates_in_order_are_kept_unless_a_swap_makes_them_consecutive(read):
    assert read(table("time", ["2024-03-05", "14/05/2024"])).start == datetime(2024, 3, 5)
    with pytest.raises(InputError, match="swapped"):
        read(table("time", ["2024-11-12", "2024-12-12", "13/12/2024"]))


def test_a_second_time_is_no_sensor(cases):
    series = read_series(cases / "wincc-log/log.csv")
    assert series.values.iloc[0].to_dict() == {"J72": 39.09, "J50": 49.48}


@pytest.mark.parametrize("heading", ["Year", "Hour", "Unix time", "epoch", "Elapsed (s)"])
def test_a_part_of_the_time_is_no_sensor(read, heading):
    series = read(table(f"Time;{heading}", ["2025-03-14 10:00;10", "2025-03-14 11:00;11"]))
    assert list(series.values) == ["J1"] and "--time-column" in series.notes[0]


@pytest.mark.parametrize(("name", "step"), [("slow", 900), ("fast", 0.125)])
def test_a_column_of_milliseconds(cases, name, step):
    series = read_series(cases / f"solinst-ms-column/{name}.csv", ids=["J72"])
    assert list(series.values) == ["J72"]
    assert list(series.values.index) == list(np.arange(48) * step)


def test_columns_of_seconds_and_milliseconds(read):
    times = ["3/14/2025 1:00 PM;59;5", "3/14/2025 1:01 PM;0;5"]
    series = read(table("Time;Sec;Millitm", times))
    assert series.start == datetime(2025, 3, 14, 13, 0, 59, 5000)
    assert series.values.to_dict() == {"J1": {0: 0.5, 1: 1.5}}


def test_unix_time_in_nanoseconds(cases):
    series = read_series(cases / "influx-nanoseconds/query.csv", timezone="UTC")
    assert (series.start, series.values.J72.iloc[0]) == (datetime(2025, 3, 11), 39.09)
    assert list(series.values.index) == list(np.arange(48) * 900)


@pytest.mark.parametrize(("heading", "zeros"), [("time", 3), ("time (µs)", 3), ("time (ns)", 6)])
def test_fine_unix_times(read, heading, zeros):
    times = [(1741651200_000 + ms) * 10**zeros for ms in range(50)]
    assert list(read(table(heading, times)).values.index) == list(np.arange(50) / 1000)


@pytest.mark.parametrize(("stray", "side"), [("1970-01-01", "before"), ("2026-03-14", "after")])
def test_a_stray_row_gets_a_note(read, stray, side):
    times = [f"2025-03-14 0{hour}:00" for hour in range(6)]
    [note] = read(table("time", [*times[:2], f"{stray} 00:00", *times[2:]])).notes
    assert f"line 4: '{stray} 00:00'" in note and f"{side} the rest" in note


def test_a_long_record_has_no_strays(read):
    assert not read(table("time", pd.date_range("2015-01-01", periods=120, freq="MS"))).notes


def test_locate_leak_refuses_repeated_times(network):
    readings = pd.DataFrame({"J1": [40.0, 41.0, 42.0]}, index=[0, 3600, 3600])
    with pytest.raises(InputError, match="stands twice"):
        locate_leak(network, readings)


def test_a_line_that_is_too_long(read):
    with pytest.raises(InputError, match=r"line 1: too long.*columns"):
        read("time" + ",J12345" * 200_000 + "\n0" + ",1" * 200_000)


@pytest.mark.parametrize("heading", ["H", "Data", "Dato"])
def test_values_under_a_word_of_time(read, heading):
    series = read(f"Time,{heading},Battery (V)\n2025-03-14 10:00,40.5,3.6\n")
    assert series.values.to_numpy().tolist() == [[40.5]]

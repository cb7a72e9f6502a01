from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leaklab.errors import InputError

SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%dT%H:%M:%S+05:30",
    "%Y-%m-%d %H:%M -0500",
    "%Y/%m/%d %H:%M",
    "%Y年%m月%d日 %H:%M",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M%S",
    "%Y%m%d%H%M",
    "%Y%m%d_%H%M",
    "%Y-%m-%d %H%M",
    "%Y-%m-%d %Hh%M",
    "%Y-%m-%d_%H-%M-%S",
    "%Y-%m-%d %H:%M:%S:000",
    "%d/%m/%Y %H:%M",
    "%d.%m.%Y %H.%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%Y %H:%M",
    "%a, %d %B %Y %H:%M",
    "%b %d, %Y %I:%M %p",
]


def table(times):
    return "time;J1\n" + "".join(f"{time};{row}.5\n" for row, time in enumerate(times))


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_date_spellings(read, spelling):
    start = datetime(2024, 1, 31, 11, 30)
    series = read(table((start + timedelta(hours=h)).strftime(spelling) for h in (0, 1, 13)))
    assert series.start == start
    assert list(series.values.index) == [0, 3600, 13 * 3600]


@given(st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)), st.sampled_from(SPELLINGS))
def test_a_date_is_read_rightly_or_refused(read, start, spelling):
    start = start.replace(second=0, microsecond=0)
    text = table((start + timedelta(minutes=m)).strftime(spelling) for m in (0, 5))
    try:
        series = read(text)
    except InputError as error:
        assert "--date-order" in str(error)
        series = read(text, date_order="mdy" if spelling.startswith("%m") else "dmy")
    assert (series.start, list(series.values.index)) == (start, [0, 300])


def test_day_and_month_in_doubt(read):
    text = table(["01/02/2024 10:00", "01/02/2024 11:00"])
    with pytest.raises(InputError, match=r"line 2.*--date-order dmy or --date-order mdy"):
        read(text)
    assert read(text, date_order="dmy").start == datetime(2024, 2, 1, 10)
    assert read(text, date_order="mdy").start == datetime(2024, 1, 2, 10)
    assert read(text + "02/02/2024 00:00;1\n").start == datetime(2024, 2, 1, 10)


@pytest.mark.parametrize("bad", ["2024-02-30 10:00", "2024-02-01 25:00", "noon"])
def test_an_impossible_time_is_placed(read, bad):
    with pytest.raises(InputError, match=f"line 3, column 'time': '{bad}'"):
        read(table(["2024-02-01 10:00", bad]))


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Madrid", "2024-03-30"),
        ("Europe/Madrid", "2024-10-26"),
        ("Europe/Lisbon", "2024-10-26"),
        ("America/Chicago", "2024-03-09"),
        ("America/Chicago", "2024-11-02"),
        ("Australia/Sydney", "2024-04-06"),
    ],
)
def test_a_change_of_summer_time(read, zone, day, minutes, newest_first):
    stamps = pd.date_range(f"{day} 22:00", periods=30, freq=f"{minutes}min", tz=zone)
    header, *rows = table(stamps.strftime("%Y-%m-%d %H:%M")).splitlines(keepends=True)
    text = header + "".join(rows[::-1] if newest_first else rows)
    detected, told, written = read(text), read(text, timezone=zone), read(table(stamps))
    for series in (detected, told, written):
        assert list(series.values.index) == list(np.arange(30) * minutes * 60)
        assert list(series.values.J1) == list(np.arange(30) + 0.5)
        assert [series.start, series.end] == list(stamps[[0, -1]].tz_localize(None))
    assert "summer time" in detected.notes[0] and not told.notes


def test_a_logger_that_ignores_summer_time(read):
    text = table(pd.date_range("2024-03-31", periods=20, freq="15min"))
    assert list(read(text).values.index) == list(np.arange(20) * 900)
    with pytest.raises(InputError, match=r"line 10.*--timezone UTC"):
        read(text, timezone="Europe/Madrid")


def test_a_missing_hour_on_another_night_is_a_gap(read):
    stamps = pd.date_range("2024-05-05", periods=6, freq="h").delete(2)
    assert list(read(table(stamps)).values.index / 3600) == [0, 1, 3, 4, 5]


def test_an_abbreviation_with_several_meanings_needs_the_zone(read):
    text = table(["2024-03-31 00:30 GMT", "2024-03-31 02:30 BST"])
    with pytest.raises(InputError, match=r"line 3.*--timezone"):
        read(text)
    assert list(read(text, timezone="Europe/London").values.index) == [0, 3600]


def test_utc_stamps_start_at_the_local_clock(read):
    text = table(["2024-07-01T10:00Z", "2024-07-01T11:00Z"])
    assert read(text, timezone="Europe/Madrid").start == datetime(2024, 7, 1, 12)


@pytest.mark.parametrize(
    ("times", "seconds"),
    [
        (["2.5", "3"], [2.5, 3]),
        (["0:00", "12:30", "25:00"], [0, 45_000, 90_000]),
        (["23:50", "23:55", "00:00", "00:05"], [85_800, 86_100, 86_400, 86_700]),
        (["23:55", "00:00"], [86_100, 86_400]),
        (["00:00.5", "01:00.25"], [0.5, 60.25]),
        (["0 days 00:00:10", "1 days 00:00:00"], [10, 86_400]),
        (["1700000000", "1700000300"], [0, 300]),
        (["1700000000000", "1700000000010"], [0, 0.01]),
    ],
)
def test_times_without_a_date(read, times, seconds):
    series = read(table(times))
    assert (list(series.values.index), series.start) == (seconds, None)


def test_a_spreadsheets_serial_dates(read):
    text = table(["45365.9166666667", "45365.9583333333"])
    with pytest.raises(InputError, match="--time-unit d"):
        read(text)
    series = read(text, time_unit="d")
    assert (series.start, list(series.values.index)) == (datetime(2024, 3, 14, 22), [0, 3600])


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time", ["2025-03-14 11", "2025-03-14 12", "2025-03-14 13"]),
        ("time", ["2025-03-14T11Z", "2025-03-14T12Z", "2025-03-14T13Z"]),
        ("time", ["3/14/2025 11 AM", "3/14/2025 12 PM", "3/14/2025 1 PM"]),
        ("time", ["14/03/2025 11h", "14/03/2025 12h", "14/03/2025 13h"]),
        ("time", ["14 mars 2025 11:00", "14 März 2025 12:00", "14 de marzo de 2025 13:00"]),
        ("time", ["2025/3/14 上午 11:00", "2025/3/14 下午 12:00", "2025/3/14 下午 1:00"]),
        ("time;x", ["3/14/2025 11:00;a. m.", "3/14/2025 12:00;p. m.", "3/14/2025 1:00;p. m."]),
        ("Date;Hour;AM/PM", ["3/14/2025;11;AM", "3/14/2025;12;PM", "3/14/2025;1;PM"]),
        ("Date;AM/PM;Time", ["3/14/2025;AM;11:00", "3/14/2025;PM;12:00", "3/14/2025;PM;1:00"]),
        ("time", [f"{hour}:00 14/03/2025" for hour in (11, 12, 13)]),
        ("time", [f"Fri Mar 14 {hour}:00:00 2025" for hour in (11, 12, 13)]),
        ("Date;Hour", ["2025-03-14;11.0", "2025-03-14;12.0", "2025-03-14;13.0"]),
        ("Fecha;Hora", ["14/03/2025;11", "14/03/2025;12", "14/03/2025;13"]),
        ("Date;Time", ["20250314;1100", "20250314;1200", "20250314;1300"]),
        ("Date;Time", ["20250314;110000", "20250314;120000", "20250314;130000"]),
        ("Datum;Zeit", ["14.03.2025;11.00", "14.03.2025;12.00", "14.03.2025;13.00"]),
        ("Time;Zone;Date", ["11:00;A;2025-03-14", "12:00;A;2025-03-14", "13:00;A;2025-03-14"]),
        ("Year;Month;Day;Hour;Minute", [f"2025;3;14;{hour};0" for hour in (11, 12, 13)]),
        ("time;TZ", ["2025-03-14 11:00;+01:00", "2025-03-14 13:00;+02:00", "2025-03-14 12:00;UTC"]),
    ],
)
def test_three_hours_around_noon(read, header, rows):
    series = read(table(rows).replace("time", header, 1))
    assert series.start == datetime(2025, 3, 14, 11)
    assert series.values.to_dict() == {"J1": {0: 0.5, 3600: 1.5, 7200: 2.5}}


@pytest.mark.parametrize(
    ("header", "times", "hours"),
    [
        ("Heure", [22, 23, 0, 1], [22, 23, 24, 25]),
        ("Ora", [0, 0.25, 0.5], [0, 0.25, 0.5]),
        ("Day;Hour", ["0;23", "1;0", "1;1"], [23, 24, 25]),
        ("Stunde", [0, 12, 48], [0, 12, 48]),
        ("Hora", [0, 3600, 7200], [0, 1, 2]),
        ("Hour", [0, 100, 200], [0, 1, 2]),
        ("time (hhmm)", [900, 1000], [9, 10]),
        ("time", [0, 30, 100, 130, 200], [0, 0.5, 1, 1.5, 2]),
        ("time", ["2330", "0000", "0030"], [23.5, 24, 24.5]),
        ("time", [120000, 123000, 130000, 133000], [12, 12.5, 13, 13.5]),
        ("time", ["0.00", "0.30", "1.00", "1.30"], [0, 0.5, 1, 1.5]),
        ("time", ["11 AM", "12 PM", "1 PM"], [11, 12, 13]),
        ("time", ["0h00", "0h30", "1h00"], [0, 0.5, 1]),
        ("time", ["0h", "1h", "2h"], [0, 1, 2]),
        ("time", ["0 min", "30 min", "60 min"], [0, 0.5, 1]),
        ("time", [0, 900, 1800], [0, 0.25, 0.5]),
    ],
)
def test_bare_numbers(read, header, times, hours):
    assert list(read(table(times).replace("time", header, 1)).values.index / 3600) == hours


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", range(24)),
        ("Wakati", range(1, 169)),
        ("time", range(0, 2400, 100)),
        ("Hora", range(0, 120, 15)),
        ("time", [1403252200, 1403252300, 1503250000]),
    ],
)
def test_bare_numbers_in_doubt(read, header, times):
    text = table(times).replace("time", header, 1)
    with pytest.raises(InputError, match="--time-unit"):
        read(text)
    assert list(np.diff(read(text, time_unit="s").values.index)) == list(np.diff(times))


def test_a_compact_stamp_with_the_day_first(read):
    series = read(table([3103252300, 104250000]), date_order="dmy")
    assert (series.start, list(series.values.index)) == (datetime(2025, 3, 31, 23), [0, 3600])

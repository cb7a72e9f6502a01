"""Headings that mention a time zone without giving every row's offset."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import pytest

from leaklab.errors import InputError
from leaklab_field.records.reader import read_series
from leaklab_field.records.series import Series

Read = Callable[..., Series]


def _july(heading: str, sensor: str = "J1") -> str:
    return f"{heading},{sensor}\n2024-07-14 12:00,40\n2024-07-14 13:00,41\n"


@pytest.mark.parametrize("heading", ["Time (GMT/BST)", "Time (WET)", "Local time (not UTC)"])
def test_summer_time_is_corrected_where_winter_time_is_utc(read: Read, heading: str) -> None:
    rows = [f"2024-03-31 {hour:02}:00,40" for hour in (0, 2, 3, 4)]
    series = read("\n".join([f"{heading},J1", "2024-03-30 23:00,40", *rows]))
    assert list(series.values.index) == [0, 3600, 7200, 10800, 14400]


@pytest.mark.parametrize("heading", ["Time (CET/CEST)", "Time (UTC+5.5)"])
def test_an_unclear_offset_beside_utc_is_refused(folder: Callable[..., Path], heading: str) -> None:
    files = folder({"a.csv": _july(heading), "b.csv": _july("Time (UTC)", "J2")})
    with pytest.raises(InputError, match="Give --timezone"):
        read_series(files)


def test_the_name_of_a_windows_zone_does_not_move_summer_times(read: Read) -> None:
    series = read(_july("Time (UTC+01:00) Amsterdam"), timezone="Europe/Amsterdam")
    assert series.start == datetime(2024, 7, 14, 12)

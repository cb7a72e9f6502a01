"""Both windows from one record."""

import json
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

import leaklab
from leaklab_field.cli import main
from leaklab_field.locate.windows import split_record

SATURDAY = "2025-03-15"


@pytest.fixture(scope="module")
def fortnight(town_days):
    """From Monday 3 March, without a leak and with one. Weekend nights use more, as a leak does."""
    night = np.where(np.arange(24) < 6, 1.5, 1.1)
    use = np.concatenate([night if day % 7 >= 5 else np.ones(24) for day in range(14)])
    return [town_days("2025-03-03", leaks, use=use, days=14) for leaks in ({}, {"J70": 0.005})]


def spans(town, table, since, **options):
    series = leaklab.read_series(table, network=town, **options)
    *windows, notes = split_record(series, since, town)
    return [f"{w.start:%a %d %H} to {w.end:%a %d %H}" for w in windows], " ".join(notes)


@pytest.mark.parametrize(
    ("first", "since", "after", "before", "note"),
    [
        (3, "2025-03-15T06:00", "Sat 15 06 to Sun 16 23", "Sat 08 06 to Sun 09 23", ""),
        (3, date(2025, 3, 10), "Mon 10 00 to Sun 16 23", "Mon 03 00 to Sun 09 23", ""),
        (12, datetime(2025, 3, 14), "Fri 14 00 to Fri 14 23", "Thu 13 00 to Thu 13 23", "1 day"),
        (6, "2025-03-10", "Thu 13 00 to Sun 16 23", "Thu 06 00 to Sun 09 23", ""),
        (13, SATURDAY, "Sat 15 00 to Sat 15 23", "Fri 14 00 to Fri 14 23", "with a weekend"),
    ],
)
def test_like_days_are_compared(town, fortnight, first, since, after, before, note):
    found, said = spans(town, fortnight[0].loc[f"2025-03-{first:02}" :], since)
    assert found == [after, before]
    assert note in said and bool(note) == bool(said)


def test_like_hours_are_those_of_the_local_clock(town, fortnight):
    hours = pd.date_range("2025-03-20", periods=14 * 24, freq="h", tz="Europe/Rome", name="time")
    found, _ = spans(town, fortnight[0].set_axis(hours), "2025-04-01T06:00", timezone="Europe/Rome")
    assert found == ["Tue 01 06 to Thu 03 00", "Tue 25 06 to Thu 27 00"]


@pytest.mark.slow
def test_a_weekend_is_no_leak_though_it_looks_like_one_beside_a_friday(town, fortnight):
    calm, _ = fortnight
    assert leaklab.locate(town, calm.loc[SATURDAY:], calm.loc["2025-03-14"]).leak_detected
    assert not leaklab.locate(town, calm, since=SATURDAY).leak_detected


def test_the_command_finds_the_leak(tmp_path, capsys, fortnight):
    calm, leaking = fortnight
    began = pd.Timestamp("2025-03-14T06:30")
    pd.concat([calm[:began], leaking[began:]]).to_csv(tmp_path / "log.csv")
    line = [leaklab.example("town.inp"), tmp_path / "log.csv", "--out", tmp_path / "out"]
    assert main(["locate", *map(str, line), "--since", began.isoformat()]) == 0
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert result["baseline"] and result["candidates"][0]["flow_lps"] == pytest.approx(5, rel=0.15)
    assert "J70" in [row["node"] for row in result["candidates"] if row["in_search_area"]]
    assert "2025-03-07 07:00 to 2025-03-09 23:00" in capsys.readouterr().out


def test_bad_requests(town, fortnight):
    calm, _ = fortnight
    for readings, options, message in (
        (calm, {"since": "last Friday"}, "takes a date and a time"),
        (calm, {"since": "2025-03-14T06:30+01:00"}, "local time"),
        (calm, {"since": "2025-02-01"}, "no pressures before .* run from 2025-03-03 00:00"),
        (calm, {"since": "2025-04-01"}, "no pressures in the week after"),
        (calm, {"since": SATURDAY, "baseline": calm}, "not both"),
        (calm.set_axis(3600 * np.arange(len(calm))), {"since": SATURDAY}, "needs dates"),
    ):
        with pytest.raises(leaklab.InputError, match=message):
            leaklab.locate(town, readings, **options)

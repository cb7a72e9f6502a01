"""Flow meters in `locate`."""

import json

import pandas as pd
import pytest

import leaklab
from leaklab_field.cli import main

FEED = "Feed (L/s)"


@pytest.fixture(scope="module")
def before(town_days):
    return town_days("2025-03-04").drop(columns="Source")


@pytest.fixture(scope="module")
def during(town_days):
    return town_days("2025-03-11", {"J70": 0.005}).drop(columns="Source")


def test_the_inflow_shows_a_leak_beside_the_source_that_pressures_miss(town, town_days, before):
    during = town_days("2025-03-11", {"J37": 0.0015}).drop(columns="Source")
    assert not leaklab.locate(town, during.drop(columns=FEED), before).leak_detected
    found = leaklab.locate(town, during, before)
    assert found.meters == ("Feed",) and "J37" in found.search_area
    assert found.candidates.flow_lps[0] == pytest.approx(1.5, rel=0.15)


@pytest.mark.parametrize("use", [1.0, 1.2])
def test_more_use_by_all_is_no_leak(town, town_days, before, use):
    found = leaklab.locate(town, town_days("2025-03-11", use=use).drop(columns="Source"), before)
    assert found.meters and found.explained and not found.leak_detected


@pytest.mark.slow
def test_flows_in_files_of_their_own_give_the_same_answer(tmp_path, town, before, during):
    for name, day in (("before", before), ("during", during)):
        day.drop(columns=FEED).to_csv(tmp_path / f"{name}.csv")
    # One export serves both windows, in another unit and on other minutes than the loggers.
    flows = 3.6 * pd.concat([before, during])[FEED].rename("Feed").shift(freq="2min")
    flows.to_csv(tmp_path / "flows.csv")
    files = [tmp_path / f"{name}.csv" for name in ("during", "flows", "before", "flows")]
    line = [leaklab.example("town.inp"), *files[:2], "--baseline", *files[2:], "--out", tmp_path]
    assert main(["locate", *map(str, line), "--flow-unit", "m3/h"]) == 0
    result = json.loads((tmp_path / "result.json").read_text())
    best = leaklab.locate(town, during, before).candidates.iloc[0]
    assert result["meters"] == ["Feed"] and result["candidates"][0]["node"] == best.node
    assert result["candidates"][0]["flow_lps"] == pytest.approx(best.flow_lps, abs=0.001)
    assert best.flow_lps == pytest.approx(5, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factor", "added", "cause"),
    [(-1, 0, "its sign"), (3.6, 0, "its unit"), (0, 0, "reads zero"), (0, 30, "stuck")],
)
def test_a_faulty_meter_is_named_and_left_out(town, before, during, factor, added, cause):
    found = leaklab.locate(town, during.assign(**{FEED: factor * during[FEED] + added}), before)
    assert "meter on Feed is left out" in found.notes[0] and cause in found.notes[0]
    assert not found.meters and "J70" in found.search_area


@pytest.mark.slow
def test_old_leaks_are_sized_and_only_the_new_one_is_reported(town, town_days):
    old = {"J15": 0.004, "J45": 0.004, "J88": 0.004}
    before, calm, during = (
        town_days(day, leaks).drop(columns="Source")
        for day, leaks in (
            ("2025-03-04", old),
            ("2025-03-11", old),
            ("2025-03-11", old | {"J70": 0.005}),
        )
    )
    assert not leaklab.locate(town, calm, before).leak_detected
    found = leaklab.locate(town, during, before)
    assert "J70" in found.search_area
    assert found.candidates.flow_lps[0] == pytest.approx(5, rel=0.15)
    assert float(found.notes[0].partition("about ")[2].split()[0]) == pytest.approx(12, rel=0.25)


def test_flows_alone_are_refused(town, before, during):
    with pytest.raises(leaklab.InputError, match="no pressures"):
        leaklab.locate(town, during[[FEED]], before[[FEED]])

"""`leaklab monitor`, from files to files."""

import json

import pandas as pd
import pytest

import leaklab
from leaklab_field.cli import main

pytestmark = pytest.mark.slow

FLOW = "Feed (L/s)"


def run(folder, *records, network=None):
    words = [network or leaklab.example("town.inp"), *records, "--out", folder / "out"]
    assert main(["monitor", *map(str, words)]) == 0
    return json.loads((folder / "out/result.json").read_text("utf-8"))


def test_separate_files_in_other_units_give_the_leak(burst, tmp_path, capsys):
    burst.drop(columns=FLOW).to_csv(pressures := tmp_path / "pressures.csv.gz")
    (3.6 * burst[FLOW]).rename("Feed").to_csv(flows := tmp_path / "flows.csv")
    result = run(tmp_path, pressures, flows, "--flow-unit", "m3/h")
    (leak,) = result["leaks"]
    assert leak["flow_lps"] == pytest.approx(3, rel=0.15) and leak["pipe"] in leak["search_pipes"]
    assert (
        leak["start"].startswith("2025-02-23T") and leak["start"] < leak["reported"] < leak["end"]
    )
    assert result["sensor_faults"] == [] and result["meters"] == ["Feed"]
    assert f"pipe {leak['pipe']}" in capsys.readouterr().out
    daily = pd.read_csv(tmp_path / "out/flows.csv")
    assert daily.leak_1_lps.sum() * 86.4 == pytest.approx(leak["lost_m3"], abs=2)


def test_what_is_unknown_is_null(burst, tmp_path):
    burst[[FLOW]][: 30 * 24].to_csv(path := tmp_path / "flows.csv")
    (leak,) = run(tmp_path, path)["leaks"]
    assert leak["pipe"] is None and leak["end"] is None and leak["district"] is None


@pytest.mark.parametrize("has_leak", [True, False])
def test_a_record_without_dates_gives_durations(burst, quiet, has_leak, tmp_path):
    record = burst if has_leak else quiet
    seconds = (record.index - record.index[0]).total_seconds().rename("time (s)")
    record.set_axis(seconds).to_csv(path := tmp_path / "record.csv")
    starts = [pd.Timedelta(leak["start"]).days for leak in run(tmp_path, path)["leaks"]]
    assert starts == ([20] if has_leak else [])


def test_ids_stay_text(burst, tmp_path):
    hostile = "=<b>$x$"
    text = leaklab.example("town.inp").read_text().replace("J64", hostile)
    (network := tmp_path / "town.inp").write_text(text)
    record = burst.assign(J64=burst.J64.mask(burst.index > burst.index[800]).ffill())
    found = leaklab.monitor(network, record.rename(columns={"J64": hostile}))
    found.save(tmp_path / "out")
    assert hostile in str(found) and "<b>" not in found._repr_html_()
    assert f"'{hostile},stuck" in (tmp_path / "out/sensor_faults.csv").read_text("utf-8")


@pytest.mark.parametrize("days", [30, 42])
def test_only_a_running_leak_is_to_be_searched_for(town, burst, days):
    found, is_running = leaklab.monitor(town, burst[: days * 24]), days == 30
    assert ("leak" in [layer.key for layer in found._overlay().layers]) == is_running
    assert ("search" in found.plot().axes[1].get_title()) == is_running
    assert (", running; search" in str(found)) == is_running and "from 23 Feb 2025" in str(found)
    (row,) = found._table().itertuples()
    assert row.start.startswith("23 Feb 2025, ")
    assert row.end == "running" if is_running else row.end.startswith("8 Mar 2025, ")

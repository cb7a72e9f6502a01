"""What was written against the release, or stored with it, keeps working.

The files beside this one come from the releases. Never edit them to make a test pass.
"""

import json
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest

from leaklab.files import RAW_DATA
from leaklab.pipeline import parameters
from leaklab.pipeline.scoreboard import write_scoreboard
from leaklab.yamlfile import read_yaml
from leaklab_field.cli import main

HERE = Path(__file__).parent
EXAMPLES = HERE / "examples"
RELEASES = {"c9dbdf2": HERE, "07f818c": HERE / "07f818c"}
TOWN, LIN = EXAMPLES / "town.inp", RAW_DATA / "lin2019_a.inp"


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "surface.py"))["surface"]()


@pytest.fixture(params=RELEASES.values(), ids=RELEASES.keys())
def release(request):
    return request.param


@pytest.fixture
def released(release):
    return json.loads((release / "surface.json").read_text("utf-8"))


def accepts(new, old):
    """Whether every call that fits the arguments `old` means the same to `new`."""

    def by_position(listed):
        ahead = listed[: listed.index("*")] if "*" in listed else listed
        return [argument.partition("=")[0] for argument in ahead]

    before, after = (
        dict(argument.partition("=")[::2] for argument in listed if argument != "*")
        for listed in (old, new)
    )
    return (
        by_position(new)[: len(by_position(old))] == by_position(old)
        and all(name in after and default in ("", after[name]) for name, default in before.items())
        and all(after[name] or name.startswith("*") for name in after.keys() - before.keys())
    )


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        (["a", "b=1", "d=0", "*", "c=2", "e=3"], True),
        (["a=0", "b=1", "c=2"], True),
        (["a", "d=0", "b=1", "*", "c=2"], False),
        (["a", "*", "b=1", "c=2"], False),
        (["a", "b=5", "*", "c=2"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*", "c=2", "e"], False),
    ],
)
def test_a_break_in_a_signature_would_be_seen(new, kept):
    assert accepts(new, ["a", "b=1", "*", "c=2"]) == kept


def test_every_name_takes_its_released_arguments(today, released):
    assert not released["names"].keys() - today["names"].keys()
    now = today["names"]
    assert not {n: now[n] for n, old in released["names"].items() if not accepts(now[n], old)}


def test_every_command_takes_its_released_flags(today, released):
    for command, flags in released["flags"].items():
        assert set(flags) <= set(today["flags"][command])


def test_every_notebook_takes_its_released_parameters(today, released):
    for notebook, defaults in released["parameters"].items():
        now = today["parameters"][notebook]
        assert not [
            n for n, v in defaults.items() if n not in now or not parameters._fits(v, now[n])
        ]


def test_a_users_own_profile_need_not_cover_a_later_study(tmp_path):
    stored = read_yaml(HERE / "params.yaml")
    mine = {study: {"mine": {"seed": 5}} for study in stored if study != "scheduler"}
    (path := tmp_path / "mine.yaml").write_text(json.dumps(mine))
    assert list(parameters.resolve([], "mine", path)) == list(mine)
    assert "monitoring" in parameters.resolve([], "quick", path)


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["quick", "standard", "paper"])
def test_the_released_params_open_whole(release, profile, monkeypatch):
    stored = read_yaml(release / "params.yaml")
    laid_over_todays = parameters.resolve([], profile, release / "params.yaml")
    monkeypatch.setattr(parameters, "PARAMS", release / "params.yaml")
    in_place_of_todays = parameters.resolve([], profile)
    for study, values in [*laid_over_todays.items(), *in_place_of_todays.items()]:
        assert stored.get(study, {}).get(profile, {}).items() <= values.items()
        assert parameters.chosen_profile(study) == "standard"


def test_released_results_still_make_a_scoreboard(tmp_path):
    shutil.copytree(HERE / "results", tmp_path, dirs_exist_ok=True)
    write_scoreboard(tmp_path, ["shao2019"])
    page = (tmp_path / "README.md").read_text("utf-8")
    counts = pd.read_csv(tmp_path / "shao2019" / "comparison.csv").verdict.value_counts()
    assert (
        f"| {counts['reproduced']} | {counts['differs']} | 0 | {counts['not comparable']} |" in page
    )


def run(out, *arguments):
    assert main([*map(str, arguments), "--out", str(out)]) == 0
    return json.loads((out / "result.json").read_text("utf-8"))


def test_the_released_readings_show_their_leak(tmp_path):
    during, before = EXAMPLES / "town_during.csv", EXAMPLES / "town_before.csv"
    result = run(tmp_path, "locate", TOWN, during, "--baseline", before)
    assert result["leak_detected"] and result["candidates"][0]["node"] == "J57"


def test_the_released_test_file_gives_the_released_trace(tmp_path):
    run(tmp_path, "simulate", LIN, EXAMPLES / "closure_with_leak.yaml")
    expected = pd.read_csv(HERE / "results" / "heads.csv", index_col="time")
    heads = pd.read_csv(tmp_path / "heads.csv", index_col="time").loc[expected.index]
    pd.testing.assert_frame_equal(heads, expected, atol=1e-4, rtol=0)


@pytest.mark.slow
def test_the_released_trace_shows_its_faults(tmp_path):
    result = run(
        tmp_path, "diagnose", LIN, EXAMPLES / "closure.yaml", EXAMPLES / "closure_trace.csv"
    )
    found = {(fault["kind"], fault["pipe"]): fault["position"] for fault in result["faults"]}
    assert found == pytest.approx({("leak", "P2"): 420, ("deterioration", "P9"): 250}, abs=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "place examples/town.inp --sensors 5",
        "locate examples/town.inp examples/town_during.csv --baseline examples/town_before.csv",
        "monitor examples/town.inp examples/town_record.csv",
        "partition examples/town.inp --min-pressure 20 --districts 4 --fire-flow 8",
        "simulate examples/rising_main.inp examples/pump_trip.yaml",
        "diagnose data/raw/lin2019_a.inp examples/closure.yaml examples/closure_trace.csv",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_job_gives_the_released_tables_on_its_example(command, tmp_path, monkeypatch):
    """Numbers may differ by what another processor's last bit does to a fit."""
    monkeypatch.chdir(HERE.parents[1])
    stored = RELEASES["07f818c"] / command.split()[0]
    result = run(tmp_path, *command.split())
    assert result.keys() >= json.loads((stored / "result.json").read_text("utf-8")).keys()
    for path in stored.glob("*.csv"):
        expected = pd.read_csv(path)
        found = pd.read_csv(tmp_path / path.name)[expected.columns]
        if path.name == "places.csv":  # a map may mark more places, and say more of each
            found = found[found.kind.isin(expected.kind)].reset_index(drop=True)
            details = zip(found.pop("detail"), expected.pop("detail"), strict=True)
            assert all(pd.isna(old) or new.startswith(old) for new, old in details)
            found["position_m"] = found.position_m.where(expected.position_m.notna())
        pd.testing.assert_frame_equal(found, expected, rtol=1e-3, atol=1e-3, obj=path.name)

import json
from pathlib import Path

import pandas as pd
import pytest

from leaklab_field.cli import main

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
TOWN, BEFORE, DURING = (EXAMPLES / f"town{end}" for end in (".inp", "_before.csv", "_during.csv"))


def run(out, *arguments):
    status = main([*map(str, arguments), "--out", str(out)])
    return json.loads((out / "result.json").read_text()) if status == 0 else status


def test_place_with_lists_on_the_line_and_in_a_file(tmp_path):
    listed = tmp_path / "hydrants.txt"
    listed.write_text("J10\nJ20\n\nJ90, J96\n")
    limits = ["--installed", "J1,J2", "--allowed", f"@{listed}", "--forbidden", "J96"]
    result = run(tmp_path / "out", "place", TOWN, "--sensors", 4, "--leak-lps", 3, *limits)
    assert result["sensors"][:2] == result["installed"] == ["J1", "J2"]
    assert len(set(result["sensors"]) & {"J10", "J20", "J90"}) == 2
    assert result["leak_flow_lps"] == 3
    assert list(pd.read_csv(tmp_path / "out" / "sensors.csv").node) == result["sensors"]
    assert (tmp_path / "out" / "sensors.png").stat().st_size > 10_000


def test_place_counts_a_flow_meter(tmp_path, capsys):
    layout = ["place", TOWN, "--sensors", 2, "--installed", "J20,J90", "--leak-lps", 2]
    without, result = run(tmp_path, *layout), run(tmp_path, *layout, "--meters", "Feed")
    assert result["meters"] == ["Feed"] and result["sensors"] == without["sensors"]
    assert result["expected_distance"] < without["expected_distance"]
    assert run(tmp_path, *layout, "--meters", "J20") == 2
    assert "--meters: " in capsys.readouterr().err


@pytest.mark.slow
def test_place_names_the_leak_that_would_show(tmp_path, capsys):
    layout = ["place", TOWN, "--sensors", 3, "--installed", "J20,J57,J90", "--leak-lps"]
    assert run(tmp_path, *layout, 0.5)["blind_share"] > 0.9
    advised = capsys.readouterr().out.partition("would need about ")[2].split()[0]
    assert run(tmp_path, *layout, advised)["blind_share"] == pytest.approx(0.5, abs=0.15)


@pytest.mark.slow
def test_locate_then_a_calm_day_into_the_same_folder(tmp_path, capsys):
    result = run(tmp_path, "locate", TOWN, DURING, "--baseline", BEFORE)
    best = result["candidates"][0]
    assert result["leak_detected"] is True
    assert best["node"] == "J57"  # as tools/make_town_example.py has it, with 4 L/s
    assert best["flow_lps"] == pytest.approx(4, rel=0.25)

    result = run(tmp_path, "locate", TOWN, BEFORE)
    assert result["leak_detected"] is False and result["candidates"] == []
    assert pd.read_csv(tmp_path / "candidates.csv").empty
    assert "weaker" in capsys.readouterr().err


def test_a_unit_that_suits_one_file_only_is_named(tmp_path, capsys):
    (pd.read_csv(DURING, index_col=0) * 1.4223).to_csv(tmp_path / "psi.csv")
    files = [tmp_path / "psi.csv", "--baseline", BEFORE]
    assert run(tmp_path / "out", "locate", TOWN, *files, "--unit", "psi")["explained"] is False
    assert "every file is in psi" in capsys.readouterr().err


def test_bad_input_names_the_file_and_writes_nothing(tmp_path, capsys):
    table, bad, out = pd.read_csv(DURING, index_col=0), tmp_path / "bad.csv", tmp_path / "out"
    for spoilt, cause in ((table.add_prefix("x"), "Did you mean"), (table * 1.4223, "--unit psi")):
        spoilt.to_csv(bad)
        assert run(out, "locate", TOWN, bad) == 2
        message = capsys.readouterr().err
        assert "bad.csv" in message and cause in message
    bad.write_text("J1\nJ1000\n")
    assert run(out, "place", TOWN, "--sensors", 3, "--forbidden", f"@{bad}") == 2
    assert "bad.csv, line 2" in capsys.readouterr().err
    assert not out.exists()


@pytest.mark.parametrize(
    ("line", "readings", "baseline"),
    [
        ("N a --baseline x", "a", "x"),
        ("N --baseline x a", "a", "x"),
        ("--baseline x N a", "a", "x"),
        ("--missing -999 --baseline x N --unit=m a", "a", "x"),
        ("--baseline=x N a b", "a b", "x"),
        ("N a b --baseline x y", "a b", "x y"),
        ("N a --baseline x y", "a", "x y"),
        ("N a --baseline x y z", "a", "x y z"),
        ("N a --baseline x --baseline y", "a", "x y"),
    ],
)
def test_locate_tells_the_readings_from_the_baseline(line, readings, baseline, monkeypatch):
    seen = []
    monkeypatch.setattr("leaklab_field.locate.options.run", seen.append)
    assert main(["locate", *line.split(), "--out", "out"]) == 0
    (arguments,) = seen
    assert str(arguments.network) == "N"
    assert " ".join(map(str, arguments.readings)) == readings
    assert " ".join(map(str, arguments.baseline)) == baseline


def test_locate_refuses_a_line_that_does_not_say_where_the_baseline_ends(capsys):
    with pytest.raises(SystemExit):
        main(["locate", "N", "--baseline", "x", "y", "a", "--out", "out"])
    assert "required: READINGS.csv" in capsys.readouterr().err


def test_locate_with_a_file_for_each_logger_says_what_it_read(tmp_path, capsys):
    for source in (DURING, BEFORE):
        (tmp_path / source.stem).mkdir()
        for node, column in pd.read_csv(source, index_col=0).items():
            column.to_csv(tmp_path / source.stem / f"{node}.csv")
    loggers = [*(tmp_path / DURING.stem).iterdir(), "--baseline", tmp_path / BEFORE.stem]
    assert run(tmp_path / "out", "locate", TOWN, *loggers)["candidates"][0]["node"] == "J57"
    summary = capsys.readouterr().out
    assert "\nReadings: " in summary and "\nBaseline: " in summary

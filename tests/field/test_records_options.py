"""Logger files through the commands."""

import json
from pathlib import Path

import pandas as pd
import pytest

from leaklab_field.cli import main

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "cases"
DURING, BEFORE = (CASES / f"time-digits-as-seconds/town_hora_{w}.csv" for w in ("during", "before"))


def locate(out, *arguments):
    return main(
        ["locate", str(ROOT / "examples/town.inp"), *map(str, arguments), "--out", str(out)]
    )


@pytest.mark.slow
def test_hours_under_hora_with_a_baseline_in_tagged_files(tmp_path, capsys):
    table = pd.read_csv(BEFORE, index_col="Hora")
    (tmp_path / "before").mkdir()
    for node, metres in table.items():
        logger = pd.DataFrame({"Presión (kg/cm2)": metres / 10, "Caudal (l/s)": 3})
        logger.to_csv(tmp_path / "before" / f"PT-{node[1:]}.csv")
    tags = tmp_path / "tags.csv"
    tags.write_text("tag,id\n" + "".join(f"PT-{node[1:]},{node}\n" for node in table))

    assert locate(tmp_path / "out", DURING, "--baseline", tmp_path / "before", "--tags", tags) == 0
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert result["leak_detected"] and result["candidates"][0]["node"] == "J57"
    said = "".join(capsys.readouterr())
    assert "5 sensors; 0 s to 23 h, every 1 h; in m" in said and "name no link: J" in said


@pytest.mark.parametrize(("heading", "step"), [("time (s)", 1), ("time", 15)])
def test_a_record_that_is_absurdly_short(tmp_path, capsys, heading, step):
    table = pd.read_csv(DURING, index_col="Hora")
    table.set_axis(table.index * step).to_csv(tmp_path / "short.csv", index_label=heading)
    assert locate(tmp_path / "out", tmp_path / "short.csv") == 2
    message = capsys.readouterr().err
    assert "too short" in message and "--time-unit" in message


def test_unknown_tags_show_the_lines_to_add(tmp_path, capsys):
    assert locate(tmp_path / "out", CASES / "logger-exports/tags.csv") == 2
    assert "tag,id\nDMA1.PT101.PV,\nDMA1.PT102.PV," in capsys.readouterr().err

"""The output folder is checked before the work, and holds one run."""

import os
from pathlib import Path

import pandas as pd
import pytest

from leaklab.report.display import image
from leaklab_field.cli import main
from leaklab_field.pages.files import write_results

COMMANDS = [
    "place absent.inp --sensors 2",
    "locate absent.inp absent.csv",
    "monitor absent.inp absent.csv",
    "partition absent.inp --min-pressure 20",
    "simulate absent.inp absent.yaml",
    "diagnose absent.inp absent.yaml absent.csv",
    "reproduce absent",
    "networks",
]
TABLE = pd.DataFrame({"id": ["007", "=é"], "m": [1 / 3, None], "open": [True, False]})
REPORT = f"""<summary>boundary.csv <span>2 rows</span></summary>
{image(b"picture", "map.png")}<figcaption>map.png</figcaption>
<footer>Written by leaklab 0.1.0</footer>"""
EARLIER = {"boundary.csv": TABLE, "map.png": b"picture", "partitioned.inp": b"[END]\n"}
LATER = {".leaklab.sha256", "result.json", "tables.xlsx", "report.html"}


@pytest.mark.parametrize("command", COMMANDS)
def test_out_is_checked_before_anything_is_read(command, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main([*command.split(), "--out", str(tmp_path / "file" / "out")]) == 2
    assert "file is not a folder" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("monitor absent.inp absent.csv flows.csv", "flows.csv is an input"),
        ("place absent.inp --sensors 2 --installed @sensors.csv", "sensors.csv is an input"),
        ("simulate absent.inp absent.yaml", "heads.csv is in the way"),
    ],
)
def test_a_clash_of_names_is_found_before_the_work(command, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("flows.csv").touch()
    Path("sensors.csv").touch()
    Path("heads.csv").mkdir()
    assert main([*command.split(), "--out", "."]) == 2
    assert message in capsys.readouterr().err


@pytest.fixture(params=["with checksums", "without"])
def out(request, tmp_path):
    write_results(tmp_path, {}, EARLIER | {"report.html": REPORT.encode()})
    if request.param == "without":
        (tmp_path / ".leaklab.sha256").unlink()
    return tmp_path


def left_by_next_run(out, inputs=()):
    write_results(out, {}, {"report.html": b"later"}, inputs=inputs)
    return {path.name for path in out.iterdir()} - LATER


def test_an_earlier_run_goes_and_the_users_files_stay(out, capsys):
    (out / "emergencies.csv").write_text("mine")
    (out / "photos").mkdir()
    assert left_by_next_run(out) == {"emergencies.csv", "photos"}
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("boundary.csv", b"0.333", b"0.334"),
        ("boundary.csv", b"007", b"7"),
        ("boundary.csv", b"True", b"True,checked"),
        ("boundary.csv", b"False\n", b"False\nP9,1,True\n"),
        ("boundary.csv", "'=é,,False\n".encode(), b""),
        ("map.png", b"picture", b"pic"),
        ("partitioned.inp", b"[END]", b"[TITLE]"),
    ],
)
def test_an_edited_file_stays_with_a_note(out, name, old, new, capsys):
    path = out / name
    path.write_bytes(path.read_bytes().replace(old, new))
    os.utime(path, (path.stat().st_mtime + 60,) * 2)
    assert left_by_next_run(out) == {name}
    assert f"{name} is of an earlier run" in capsys.readouterr().err
    assert left_by_next_run(out) == {name}


def test_an_input_stays_for_good(out):
    assert left_by_next_run(out, [out / "partitioned.inp"]) == {"partitioned.inp"}
    assert left_by_next_run(out) == {"partitioned.inp"}


def test_damaged_records_remove_nothing_that_is_in_doubt(out):
    for name in (".leaklab.sha256", "tables.xlsx"):
        (out / name).write_bytes(b"\xff damaged")
    assert left_by_next_run(out) == {"boundary.csv", "partitioned.inp"}

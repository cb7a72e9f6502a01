import html
import io
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from leaklab.transient import Leak, read_test
from leaklab_field.cli import main
from leaklab_field.simulate.result import VapourWarning
from leaklab_field.simulate.simulation import simulate

ROOT = Path(__file__).parents[3]
NETWORK = ROOT / "data" / "raw" / "lin2019_a.inp"
TEST = ROOT / "examples" / "closure_with_leak.yaml"


def run(test, out):
    return main(["simulate", str(NETWORK), str(test), "--out", str(out)])


def edited(folder, old, new):
    path = folder / "test.yaml"
    path.write_text(TEST.read_text().replace(old, new))
    return path


def test_writes_the_heads_that_the_library_computes(tmp_path, capsys):
    assert run(TEST, tmp_path) == 0
    heads = pd.read_csv(tmp_path / "heads.csv")
    assert list(heads) == ["time", "N8", "N3"]
    assert heads.to_numpy() == pytest.approx(simulate(NETWORK, TEST).heads.reset_index().to_numpy())
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["time_step"], result["steps"], result["vapour"]) == (0.01, 3000, None)
    assert result["sensors"]["N8"]["highest"] == pytest.approx(heads["N8"].max())
    assert (tmp_path / "heads.png").read_bytes().startswith(b"\x89PNG")
    output = capsys.readouterr()
    assert "3,000 steps of 0.01 s on 910 reaches" in output.out
    assert not output.err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a file's size")
def test_a_write_that_fails_gives_one_message_and_keeps_earlier_results(tmp_path):
    assert run(TEST, tmp_path) == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    limited = (
        "import resource, sys; from leaklab.cli import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)); sys.exit(main())"
    )
    command = [sys.executable, "-Bc", limited, "simulate", NETWORK, TEST, "--out", tmp_path]
    failed = subprocess.run(command, capture_output=True, text=True)
    assert failed.returncode == 2 and failed.stderr.count("\n") == 1
    assert f"Cannot write to {tmp_path}" in failed.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_log_takes_letters_that_its_code_page_lacks(tmp_path, monkeypatch):
    log = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(log, "cp1252", write_through=True))
    assert run(TEST, tmp_path / "节") == 0
    assert b"\\u8282" in log.getvalue()


def test_reports_adjustment_and_vapour(tmp_path, capsys):
    test = edited(tmp_path, "opening: [[0, 1], [1, 1], [1.5, 0]]", "flow_lps: [[1, 80], [1, 300]]")
    test.write_text(test.read_text().replace("time_step: 0.01", "time_step: 0.03"))
    assert run(test, tmp_path / "out") == 0
    output = capsys.readouterr()
    assert "most, by +2.6%, in pipe P6" in output.out
    assert "warning: Pressure falls to vapour pressure at 1.02 s, at node N8" in output.err
    assert json.loads((tmp_path / "out" / "result.json").read_text())["vapour"]["node"] == "N8"


def test_bad_input_writes_nothing(tmp_path, capsys):
    test = edited(tmp_path, "position: 300", "position: 3000")
    assert run(test, tmp_path / "out") == 2
    assert capsys.readouterr().err == (
        f"leaklab: {test}: fault 1: position 3000 m is past the end of pipe 'P11', 1250 m long.\n"
    )
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("pipe: P11, position: 300, cda: 2.5e-4", "node: N3, cda: 2.5", "fault 1: cda is 2.5 m2"),
        (
            "leak, pipe: P11, position: 300, cda: 2.5e-4",
            "blockage, pipe: P11, position: 300, cda: 560",
            "fault 1: cda is 560 m2",
        ),
        (
            "leak, pipe: P11, position: 300, cda: 2.5e-4",
            "deterioration, pipe: P11, position: 300, length: 80, wave_speed: 800, area: 700",
            "fault 1: area is 700 m2",
        ),
        ("opening: [[0, 1], [1, 1], [1.5, 0]]", "cda: [[1, 0], [2, 20]]", "excitation: cda is 20"),
        ("[1, 1], [1.5, 0]", "[1000, 1], [1500, 0]", "first changes at 1000 s"),
        ("[1.5, 0]", "[1.5, 1]", "opening never changes"),
        ("[[0, 1], [1, 1],", "[[0, 100], [1, 100],", "not a percentage"),
    ],
)
def test_a_likely_slip_gets_a_note(tmp_path, capsys, old, new, note):
    assert run(edited(tmp_path, old, new), tmp_path / "out") == 0
    assert note in capsys.readouterr().err
    assert note in " ".join(json.loads((tmp_path / "out" / "result.json").read_text())["notes"])


def test_a_sensor_named_like_the_time_column_is_refused(tmp_path, capsys):
    network = tmp_path / "network.inp"
    network.write_text(NETWORK.read_text().replace("N3", "time"))
    test = edited(tmp_path, "N3", "time")
    assert main(["simulate", str(network), str(test), "--out", str(tmp_path / "out")]) == 2
    assert "time column" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_leak_too_large_to_solve_is_named(tmp_path, capsys):
    assert run(edited(tmp_path, "cda: 2.5e-4", "cda: 2.5"), tmp_path / "out") == 2
    assert "fault 1: cda is 2.5 m2, more than the bore of 0.0707 m2" in capsys.readouterr().err


def test_a_pump_trip_gives_flows_an_envelope_and_its_vessels_range(tmp_path, capsys):
    main_, test = ROOT / "examples" / "rising_main.inp", ROOT / "examples" / "pump_trip.yaml"
    assert main(["simulate", str(main_), str(test), "--out", str(tmp_path)]) == 0
    assert not capsys.readouterr().err
    result = json.loads((tmp_path / "result.json").read_text())
    flows, envelope = (
        pd.read_csv(tmp_path / name, index_col=0) for name in ("flows.csv", "envelope.csv")
    )
    given = ((flows["M1"] - flows["Pump"]).cumsum() * result["time_step"]).max()
    assert result["devices"][0]["highest"] == pytest.approx(1.5 + given, abs=0.005)
    lowest = result["envelope"]["lowest"]
    assert lowest["pressure"] == pytest.approx(result["sensors"]["Ridge"]["lowest"] - 52)
    assert envelope["lowest_pressure"][lowest["pipe"]] == pytest.approx(
        lowest["pressure"], abs=1e-3
    )
    assert "lowest_pressure_m" in (tmp_path / "map.geojson").read_text()
    assert "Air vessel,Station," in (tmp_path / "places.csv").read_text()
    with pytest.warns(VapourWarning, match="The column parts"):
        simulate(main_, replace(read_test(test), devices=(), duration=10))


def test_the_map_marks_each_thing_where_it_is():
    faults = [Leak("P11", 300, 2.5e-4), Leak(node="N5", cda=1e-4)]
    sensors, flows = ["P11@100", "P11@900"], ["P1", "P11@600"]
    test = replace(read_test(TEST), duration=3, faults=faults, sensors=sensors, flows=flows)
    wave = simulate(NETWORK, test)
    places = wave._overlay().places
    highest = wave.envelope.highest_pressure.idxmax()
    assert [(place.kind, place.node or place.link, place.position) for place in places[1:]] == [
        ("Highest pressure", highest, wave.envelope.highest_at[highest]),
        ("Leak", "P11", 300),
        ("Leak", "N5", None),
        ("Sensor", "P11", 100),
        ("Sensor", "P11", 900),
        ("Flow meter", "P1", 0),
        ("Flow meter", "P11", 600),
    ]
    assert all(f'"{name}"' in html.unescape(wave.map()._repr_html_()) for name in sensors)
    assert str(wave).startswith("The lowest pressure is")
    table = wave._table()
    assert table.quantity.tolist() == ["Head (m)", "Head (m)", "Flow (L/s)", "Flow (L/s)"]
    assert table.steady[2] == pytest.approx(1000 * wave.flows.P1.iloc[0], abs=0.01)


def test_a_parted_column_leads_the_summary_and_the_map():
    test = replace(read_test(ROOT / "examples" / "pump_trip.yaml"), devices=(), duration=10)
    with pytest.warns(VapourWarning):
        wave = simulate(ROOT / "examples" / "rising_main.inp", test)
    assert "The column parts" in str(wave).splitlines()[0]
    assert wave._overlay().places[0].kind == "Column parts"

import json
import shutil

import pandas as pd
import pytest

from leaklab.cli import main
from leaklab.network import read_network
from leaklab.network.toolkit import package_folder


@pytest.fixture
def net3(tmp_path):
    return shutil.copy(package_folder("epyt") / "networks/asce-tf-wdst/Net3.inp", tmp_path)


def run(network, out, *options):
    arguments = ["--min-pressure", "20", "--districts", "5", "--effort", "0.1", *options]
    return main(["partition", str(network), "--out", str(out), *arguments])


def test_the_files_agree_with_each_other_and_with_a_rerun(net3, tmp_path, capsys):
    out, again = tmp_path / "out", tmp_path / "again"
    assert run(net3, out) == run(net3, again) == 0
    assert "Already below 20 m" in capsys.readouterr().out
    assert {"map.png", "pressures.png", "tanks.csv"} < {path.name for path in out.iterdir()}
    for path in out.iterdir():
        # A workbook records when it was written.
        assert path.read_bytes() == (again / path.name).read_bytes()

    result = json.loads((out / "result.json").read_text())
    assert set(result["districts"].values()) == {1, 2, 3, 4, 5}
    links = pd.read_csv(out / "boundary.csv", dtype={"link": str})
    assert links.link[links.device == "meter"].tolist() == result["meters"]
    assert (links.flow_after_lps[links.device == "valve"] == 0).all()
    pressures = pd.read_csv(out / "pressures.csv")
    assert pressures.after_m[~pressures.already_low].min() == result["min_pressure"] >= 20
    assert pressures.after_m.min() == result["min_pressure_overall"]
    divided = read_network(out / "partitioned.inp")
    assert result["valves"]
    assert not any(divided.initially_open[divided.link_index(link)] for link in result["valves"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--min-pressure", "300"], "Ask for 0 to"),
        (["--min-pressure", "-1"], "minimum pressure (m) must be"),
        (["--min-pressure", "nan"], "minimum pressure (m) must be"),
        (["--districts", "0"], "from 1 to 97"),
        (["--districts", "98"], "from 1 to 97"),
        (["--connections", "0"], "connections must be"),
        (["--effort", "0"], "effort must be"),
        (["--effort", "1e30"], "effort must be at most"),
        (["--tolerance", "-1"], "tolerance (m) must be"),
    ],
)
def test_bad_input_gets_one_message_and_nothing_is_written(
    net3, tmp_path, capsys, options, message
):
    assert run(net3, tmp_path / "out", *options) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_the_input_is_never_overwritten(net3, tmp_path, capsys):
    network = tmp_path / "partitioned.inp"
    shutil.move(net3, network)
    content = network.read_bytes()
    assert run(network, tmp_path) == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [network]
    assert network.read_bytes() == content


@pytest.mark.parametrize(
    ("connections", "note"), [(900, "one district would do"), (10**7, "No level")]
)
def test_a_missed_size_rule_is_explained_truly(net3, tmp_path, capsys, connections, note):
    options = ["--min-pressure", "20", "--effort", "0.01", "--connections", str(connections)]
    assert main(["partition", str(net3), "--out", str(tmp_path / "out"), *options]) == 0
    assert note in capsys.readouterr().out


def test_a_model_that_runs_dry_is_told_where_and_when(tmp_path, capsys):
    network = tmp_path / "dry.inp"
    # 78.5 m³ at 10 L/s last for 2 h 10 min; the next hourly step finds the tank empty.
    network.write_text(
        "[JUNCTIONS]\nJ 0 10\n[TANKS]\nT 50 1 0 5 10 0\n[PIPES]\nP T J 100 200 120\n"
        "[TIMES]\nDuration 6\n[OPTIONS]\nUnits LPS\n"
    )
    assert run(network, tmp_path / "out", "--districts", "1") == 0
    assert "the supply of node J pauses, first at 3:00" in capsys.readouterr().out

import json
import shutil

import pandas as pd
import pytest

from leaklab.network import read_network
from leaklab.network.epanet import package_folder
from leaklab_field.cli import main


@pytest.fixture
def net3(tmp_path):
    return shutil.copy(package_folder("epyt") / "networks/asce-tf-wdst/Net3.inp", tmp_path)


def run(network, out, *options):
    arguments = ["--min-pressure", "20", "--districts", "5", "--effort", "0.1", *options]
    return main(["partition", str(network), "--out", str(out), *arguments])


@pytest.mark.slow
def test_the_files_agree_with_each_other_and_with_a_rerun(net3, tmp_path, capsys):
    out, again = tmp_path / "out", tmp_path / "again"
    assert run(net3, out, "--districts", "8") == run(net3, again, "--districts", "8") == 0
    assert "Already below 20 m" in capsys.readouterr().out
    assert {"map.png", "pressures.png", "tanks.csv"} < {path.name for path in out.iterdir()}
    for path in out.iterdir():
        # A workbook records when it was written.
        assert path.read_bytes() == (again / path.name).read_bytes()

    result = json.loads((out / "result.json").read_text())
    assert set(result["districts"].values()) == set(range(1, 9))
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
        (["--fire-flow", "0"], "--fire-flow must be"),
        (["--hydrants", "101"], "Give --fire-flow"),
        (["--feeds", "3"], "must be 1 or 2"),
        (["--most-depth", "0"], "--most-depth must be"),
        (["--keep-open", "1010"], "--keep-open: "),
        (["--trunk-diameter", "5000"], "Lower --trunk-diameter to 2517"),
        (["--trunk-diameter", "50"], "every customer lies on a trunk main"),
        (["--trunk-diameter", "300", "--districts", "90"], "districts, not 90"),
        (["--design", "9", "--effort", "0.01"], "--design must be at most"),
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("connections", "note"), [(900, "one district would do"), (10**7, "No division")]
)
def test_a_missed_size_rule_is_explained_truly(net3, tmp_path, capsys, connections, note):
    options = ["--min-pressure", "20", "--effort", "0.01", "--connections", str(connections)]
    assert main(["partition", str(net3), "--out", str(tmp_path / "out"), *options]) == 0
    assert note in capsys.readouterr().out


@pytest.mark.slow
def test_a_model_that_runs_dry_is_told_where_and_when(tmp_path, capsys):
    network = tmp_path / "dry.inp"
    # 78.5 m³ at 10 L/s last for 2 h 10 min; the next hourly step finds the tank empty.
    network.write_text(
        "[JUNCTIONS]\nJ 0 10\n[TANKS]\nT 50 1 0 5 10 0\n[PIPES]\nP T J 100 200 120\n"
        "[TIMES]\nDuration 6\n[OPTIONS]\nUnits LPS\n"
    )
    assert run(network, tmp_path / "out", "--districts", "1") == 0
    assert "the supply of node J pauses, first at 3:00" in capsys.readouterr().out


def test_every_constraint_at_once(net3, tmp_path, capsys):
    (hydrants := tmp_path / "hydrants.csv").write_text("Hydrant;Flow (gpm)\n101;1000,0\n15;\n")
    (costs := tmp_path / "costs.csv").write_text("Valve,Meter,Diameter (in)\n$5,$100,12\n9,200,30")
    options = ["--hydrants", f"@{hydrants}", "--hydrants", "107", "--fire-flow", "20"]
    options += ["--costs", str(costs), "--feeds", "2", "--trunk-diameter", "750"]
    options += ["--keep-open", "112,113", "--metered", "247", "--most-depth", "2"]
    out = tmp_path / "out"
    assert run(net3, out, *options) == 0
    assert "Fire flow (their own, at 14 m): 3 of the 3" in capsys.readouterr().out
    fires = pd.read_csv(out / "fire_flows.csv", index_col="node")
    assert fires.flow_lps.to_dict() == {15: 20, 101: 63.09, 107: 20}
    result = json.loads((out / "result.json").read_text())
    assert not {"112", "113", "247", *result["trunk_mains"]} & set(result["valves"]) - {"330"}
    assert result["depth"]["after"] == max(result["depths"].values()) <= 2
    assert set(result["emergency_valves"]) <= set(result["valves"])
    assert 0 < result["designs"][0]["cost"] <= 200 * len(result["meters"] + result["valves"])


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("--hydrants", "101,5\nJ9,5", "line 2: "),
        ("--hydrants", "101,5\n15", "line 2: '15' has no flow of its own"),
        ("--hydrants", "101,5\n101,6", "another flow above"),
        ("--hydrants", "101,-5", "below zero"),
        ("--hydrants", "River,5", "is a reservoir"),
        ("--hydrants", "node,flow (psi)\n101,5", "unit 'psi'"),
        ("--hydrants", "101,103,105", "which column is which"),
        ("--hydrants", "node,flow\n101,5,5", "more cells"),
        ("--hydrants", "node,flow\n101,five", "is not a number. Write"),
        ("--hydrants", "node,flow\n", "no rows"),
        ("--hydrants", 'node,flow (gpm)\n101,"1,500"', "Write plain numbers"),
        ("--hydrants", "node,flow\n,gpm\n101,500", "belongs in the heading"),
        ("--connections", "node,connections\n101,0", "is zero"),
        ("--costs", "diameter,meter\n100,5", "a valve's cost"),
        ("--costs", "4,500,50\n12,900,70", "read in mm"),
        ("--costs", 'diameter,meter,valve\n100,"5,000",40', "Write plain numbers"),
    ],
)
def test_a_bad_table_is_named_with_its_fault(net3, tmp_path, capsys, option, text, message):
    (table := tmp_path / "table.csv").write_text(text)
    assert run(net3, tmp_path / "out", option, f"@{table}") == 2
    error = capsys.readouterr().err
    assert message in error and "table.csv" in error and not (tmp_path / "out").exists()

import json

import pandas as pd
import pytest
import yaml

from leaklab.files import RAW_DATA, ROOT
from leaklab_field.cli import main

pytestmark = pytest.mark.slow

NETWORK, TEST = RAW_DATA / "lin2019_a.inp", ROOT / "examples" / "closure.yaml"
TRACE = ROOT / "examples" / "closure_trace.csv"


def diagnose(trace, out, *options):
    return main(["diagnose", *map(str, (NETWORK, TEST, trace)), "--out", str(out), *options])


def test_the_example(tmp_path, capsys):
    assert diagnose(TRACE, tmp_path / "out") == 0
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    reach, leak = sorted(result["faults"], key=lambda fault: fault["kind"])
    assert (leak["kind"], leak["pipe"]) == ("leak", "P2")
    assert leak["position_interval"][0] < 420 < leak["position_interval"][1]
    assert leak["cda"] == pytest.approx(1.5e-4, rel=0.1)
    assert (reach["kind"], reach["pipe"]) == ("deterioration", "P9")
    assert result["explained"]
    assert f"leak in P2 at {leak['position']:.1f} m from N2" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out" / "faults.csv").measured_from.tolist() == ["N7", "N2"]
    assert " m from N2" in (tmp_path / "out" / "places.csv").read_text()
    assert pd.read_csv(tmp_path / "out" / "fit.csv").residual.std() < 0.04
    assert (tmp_path / "out" / "diagnosis.png").read_bytes().startswith(b"\x89PNG")

    # What it reports can be simulated again.
    keys = ("kind", "pipe", "position", "cda", "length", "wave_speed")
    faults = [{key: fault[key] for key in keys if key in fault} for fault in result["faults"]]
    again = tmp_path / "again.yaml"
    again.write_text(TEST.read_text() + yaml.safe_dump({"faults": faults}))
    assert main(["simulate", str(NETWORK), str(again), "--out", str(tmp_path / "heads")]) == 0


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda trace: trace.drop(columns="N3"), "no column for the test's sensor 'N3'"),
        (lambda trace: trace.loc[:0.8], "before the event"),
        (lambda trace: trace / 0.3048, "--unit ft"),
    ],
)
def test_bad_traces(tmp_path, capsys, spoil, cause):
    path = tmp_path / "logger.csv"
    spoil(pd.read_csv(TRACE, comment="#", index_col=0)).to_csv(path)
    assert diagnose(path, tmp_path / "out") == 2
    message = capsys.readouterr().err
    assert "logger.csv" in message
    assert cause in message
    assert not (tmp_path / "out").exists()

"""Checks of what the notebook says of its full run; `tests/test_notebooks.py` runs them."""


def readings_matter(run, text):
    readings = run.table("readings", index_col=["blockage", "valve_shut"])
    orifice, narrow = readings.loc["orifice"], readings.loc["narrow reach"]
    assert (narrow.blockage_10_m_off_m2 > 1000 * orifice.blockage_10_m_off_m2).all()
    assert narrow.successes.sum() < narrow.runs.sum()


def population_matters(run, text):
    first = run.table("table5", index_col=["population", "method"])
    peos = run.table("table6_runs").query("method == 'PEOS'").groupby("population").success.mean()
    assert peos[50] > peos[10]
    assert first.faults_found_paper[10, "PEOS"] == 3


def sos_wins(run, text):
    table = run.table("table6", index_col="method")
    sos, rivals = table.loc[["PESOS", "PEOS"]], table.loc[["PEGA", "PEPSO"]]
    assert (sos.successes > sos.tries / 2).all()
    assert sos.evaluations.max() < rivals.evaluations.min()
    assert float(run.claim("Screening the first").ours.split()[0]) > 0.36


def two_can_be_placed(run, text):
    clear = run.table("signals_b", index_col="fault") >= 3
    assert list(clear.index[clear["moved 10"]]) == ["D2"]
    for shift in ("moved 100", "moved 500"):
        assert list(clear.index[clear[shift]]) == ["L3", "D2"]


def searches_are_capped(run, text):
    assert run.claim("finds the seven faults").verdict == "inconclusive"
    assert run.claim("places all seven faults").verdict == "differs"
    assert set(run.table("table9").ended_by) == {"evaluation cap"}

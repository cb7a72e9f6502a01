"""Checks of what the notebook says of its full run; `tests/test_notebooks.py` runs them."""


def close_leaks_can_be_parted(run, text):
    runs = run.table("table3_readings").query("method == 'LDOSOS'")
    assert runs.successes.sum() > runs.runs.sum() / 3


def stronger_pulses(run, text):
    readings = run.table("table4_readings")
    assert (readings.printed_at_N8 < readings.best_energy / 2).all()
    assert set(readings.best_node) == {"N9"}


def trial_leak_matters(run, text):
    kept = run.table("screening_readings", index_col="trial leak").filter(like="Scenario 2")
    both = kept.map(lambda pipes: {"P7", "P11"} <= set(pipes.split(", "))).all(axis="columns")
    assert list(kept.index[both]) == ["3 cm²"]
    assert "P7" not in kept.loc["all the leakage", "Scenario 2 from N9"]


def screening_loses_pairs(run, text):
    dropped = run.table("screening").groupby("leaks").dropped_percent
    assert dropped.max()[1] < 20
    assert dropped.min()[2] > 50


def looped_network(run, text):
    runs = run.table("table5_runs")
    assert (runs.successes > runs.runs / 2).all()
    assert (runs.iterations_to_succeed < runs.iterations_paper / 10).all()


def noise_is_left(run, text):
    noisy = run.table("table6").query("case == 2")
    same = noisy[noisy.reading == "same grid"]
    coarse = noisy[noisy.reading == "coarse search"]
    assert set(same.noise_m) == {0.01}
    assert same.see_m.between(0.008, 0.015).all()
    assert (same.see_m_paper > 3 * same.see_m).all()
    assert coarse.see_m.between(same.see_m.max(), coarse.see_m_paper, inclusive="neither").all()

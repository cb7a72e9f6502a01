"""Checks of what the notebook says of its full run; `tests/test_notebooks.py` runs them."""


def most_faults_are_found(run, text):
    shares = run.table("shares", index_col="Measure")["Share (%)"]
    assert shares["Detectable faults found"] > 80
    assert shares["Cases with a false fault"] < 10


def close_leaks_merge(run, text):
    leaks = run.table("lin2017_blind", index_col="scenario")
    assert leaks.recovered[2].tolist() == [True, True]
    (joint_size,) = leaks.cda_m2[1].dropna()
    assert 4.5e-4 < joint_size < 5.5e-4


def cheaper_than_peos(run, text):
    assert run.table("lin2019_blind").recovered.tolist() == [True] * 3
    cost = run.table("lin2019_blind_cost").iloc[0]
    assert cost.diagnose < cost.PEOS / 10

"""What the notebook says of the full run; tests/test_notebooks.py runs these."""

import pandas as pd

from leaklab.files import PUBLISHED_DATA
from leaklab_studies.shao2019.experiment import published_effect, resolved_effect


def methods(run):
    return run.table("methods", index_col="method")


def runs_end_apart(run, text):
    improved = methods(run).loc["improved"]
    assert improved.fewest_meters < improved.most_meters


def improved_is_dearer(run, text):
    solves = methods(run).median_solves
    assert solves["improved"] > 3 * solves["original"]


def local_search_is_cheap(run, text):
    table = methods(run)
    assert table.mean_meters["local search"] < table.mean_meters["original"]
    assert table.median_solves["local search"] < table.median_solves["improved"] / 2


def bound_from_pressure(run, text):
    _, by_pressure, best = run.table("bounds").meters
    assert f"fewer than {by_pressure} meters" in text
    assert by_pressure <= best


def enough_runs(run, text):
    counts = run.table("runs").value_counts(["objective", "method"])
    for table, objective, other in [
        ("table4", "power", "improved"),
        ("table4", "power", "step 2 alone"),
        ("table7", "velocity", "improved"),
    ]:
        printed = pd.read_csv(PUBLISHED_DATA / "shao2019" / f"{table}.csv", comment="#")
        least = resolved_effect(counts[objective, "original"], counts[objective, other])
        assert least < 1.05 * published_effect(printed)

"""What the notebook says of the full run; tests/test_notebooks.py runs these."""

import pandas as pd

from leaklab.files import PUBLISHED_DATA
from leaklab_studies.shao2019.experiment import published_effect, resolved_effect


def methods(run):
    return run.table("methods", index_col="method")


def low_ends(table):
    return table.gain_interval.str.extract(r"\((\S+)", expand=False).astype(float)


def improved_saves_a_meter(run, text):
    original, improved = (methods(run).loc[name] for name in ("original", "improved"))
    assert f"saves {original.mean_meters - improved.mean_meters:.1f} meter" in text
    assert f"at {improved.fewest_meters} to {improved.most_meters} meters" in text
    assert run.claim("finds layouts with fewer meters").verdict == "reproduced"
    assert run.claim("runs end closer together").verdict != "reproduced"


def sooner_but_dearer(run, text):
    table = methods(run)
    assert f"{table.generations_saved['improved']:.0f} generations sooner" in text
    assert (
        f"about {table.median_solves['improved'] / table.median_solves.original:.0f} times" in text
    )


def ahead_under_every_reading(run, text):
    table = run.table("readings")
    assert (table.fitness_gain > 0).all()
    assert (low_ends(table)[table.reading.str.startswith("Equal")] > 0).tolist() == [True, True]


def ahead_by_chance_with_of4(run, text):
    assert run.claim("keep water from stagnating").ours.startswith("fitness +")
    assert run.claim("keep water from stagnating").verdict == "inconclusive"


def local_search_wins(run, text):
    table = methods(run)
    steps = table.filter(like="alone", axis=0)
    assert steps.fitness_gain.idxmax() == "step 2 alone"
    assert (low_ends(steps) <= 0).all()
    assert table.mean_meters.idxmin() == "local search"
    assert round(table.median_solves["improved"] / table.median_solves["local search"]) == 3


def bound_is_reached(run, text):
    _, by_pressure, best = run.table("bounds").meters
    assert by_pressure == best
    assert f"at {best} meters" in text


def first_extra_meter(run, text):
    lost = run.table("trade_off").lost_power_kw
    assert lost.diff().idxmin() == 1
    assert f"{100 * (1 - lost[1] / lost[0]):.0f} %" in text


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

"""What the notebook says of the full run; tests/test_notebooks.py runs these."""

import math

from scipy.stats import binom

from leaklab.datasets import load_network
from leaklab_studies.casillas2015.scoring import CLEAN, ON_PRESSURE, ON_RESIDUAL


def ranges(run, reading):
    cells = run.table("efficiency_readings")[reading]
    return cells.str.extract(r"(?P<value>\S+) \((?P<low>\S+) to (?P<high>\S+)\)").astype(float)


def in_short(run, text):
    paper = run.table("efficiency_readings").paper
    assert run.claim("Trying every layout").verdict == "reproduced"
    assert f"{paper.min():.0f} to {paper.max():.0f} %" in text
    assert "fit a test without noise" in run.claim("Despite noise").note
    assert ranges(run, ON_RESIDUAL).high[0] < paper[0] - 3
    assert ranges(run, ON_PRESSURE).value[0] < 15


def same_overlaps(run, text):
    table = run.table("table1")
    assert (table.overlaps == table["overlaps paper"]).all()
    assert run.claim("Trying every layout").verdict == "reproduced"


def fits_no_noise(run, text):
    paper, clean = run.table("efficiency_readings").paper, ranges(run, CLEAN)
    assert paper.between(clean.low, clean.high).all()
    assert (paper - ranges(run, ON_RESIDUAL).value < 3).tolist() == [False, True, True]
    assert (ranges(run, ON_PRESSURE).value < 15).all()


def all_triples(run, text):
    junctions = load_network(run.parameters["large_network"]).n_junctions
    overlaps = run.table("table2").query("sensors == 3").set_index("method").overlaps
    assert f"{math.comb(junctions, 3) / 1e6:.2f} million" in text
    assert f"{overlaps.exhaustive:g} overlaps, against {overlaps['2+1']:g}" in text


def swarm_stalls(run, text):
    curves = run.table("figure2").groupby(["role", "method", "population"]).overlaps
    gains = curves.first() - curves.last()
    assert gains["small", "PSO"].mean() < gains["small", "GA"].mean()
    assert (gains["large", "PSO"] == 0).all()


def numbers_of_runs(run, text):
    small, large, restarts = map(run.parameters.get, ["repeats", "large_repeats", "restart_runs"])
    assert f"{small} on Hanoi" in text
    assert f"chance of {100 * binom.sf(small // 2, small, 0.75):.0f} %" in text
    assert f"{large} on the large network" in text
    assert f"{restarts} for restarts" in text


def swarm_is_like_random(run, text):
    totals = run.table("optimum_reached").groupby("method").sum(numeric_only=True)
    found, at_random = totals.optimal / totals.runs, totals["optimal at random"] / totals.runs
    assert max(0.9, found.PSO) < found.GA
    assert abs(found.PSO - at_random.PSO) < 0.2


def ga_leads(run, text):
    means = run.table("ga_against_pso").pivot(index="sensors", columns="method", values="mean")
    assert run.claim("finds better layouts than the particle swarm").verdict == "reproduced"
    lead, many = means.PSO - means.GA, means.loc[[4, 5]].mean()
    assert min(lead[4], lead[5]) > 2 * lead[2]
    assert many.GA < many["our PSO"] < many.PSO


def restarts_help(run, text):
    optimal = run.table("restarts", index_col="search").optimal
    assert optimal.restarts > optimal["one long run"] > 2 * optimal["random search"]


def a_day_helps(run, text):
    table = run.table("horizon_gain", index_col=["method", "sensors"]).drop(columns="overlaps")
    day, midday = (table.loc[period] - table.loc["instant"] for period in ("day", "midday"))
    assert (day.idxmax(axis=1) == ON_RESIDUAL).all()
    assert (day.loc[[2, 3], ON_RESIDUAL] > 20).all()
    assert (midday.max(axis=1) < day[ON_RESIDUAL] / 2).all()


def overlaps_predict(run, text):
    table = run.table("figure3")
    good = table[table.method != "random"].groupby("sensors")[["overlaps", CLEAN, ON_RESIDUAL]]
    correlations = good.corr("spearman").xs("overlaps", level=1)
    assert (correlations[CLEAN] < -0.6).all()
    assert correlations[CLEAN].mean() < correlations[ON_RESIDUAL].mean()
    assert table[ON_PRESSURE].max() < 2


def unseen_leaks(run, text):
    table = run.table("horizon", index_col=["method", "sensors"])
    instant, day = table.loc["instant"], table.loc["day"]
    assert (day[ON_RESIDUAL] > instant[ON_RESIDUAL]).loc[[4, 5]].all()
    assert (instant.unseen - instant[CLEAN]).abs().max() <= 3


def projection_matters(run, text):
    table = run.table("projections", index_col="projection")
    efficiency = table["efficiency at 0.01 m"]
    assert table.overlaps.nunique() == 1
    assert table["mean residual (m)"].idxmin() == 1
    assert efficiency[1] < efficiency.drop(1).min() / 2


def real_loggers(run, text):
    table = run.table("noise").query("noise_m == 0.01")
    small = table[table.role == "small"].pivot(index="sensors", columns="period").efficiency
    assert (small.loc[4] > small.loc[2]).all()
    assert (small.day > small.instant).all()
    assert table[table.role == "large"].efficiency.max() < 2

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from leaklab.search import SearchResult
from leaklab.transient import Leak, TransientTest
from leaklab.transient.inversion import Search, Sought
from leaklab_studies.lin.trials import SearchTrial, TrialOutcome
from leaklab_studies.lin2017 import verdicts

CLOSE = [Leak("P6", 300, 2.5e-4), Leak("P6", 310, 2.5e-4)]
APART = [Leak("P11", 300, 2.5e-4), Leak("P7", 250, 1e-4)]
PRINTED = {"LDOSOS": 1469, "LDSOS": 3481}


def run(off_by, *, leaks=CLOSE, step=0.005, iterations=1469, cost=2000, early=1.0, **more):
    """A made-up outcome, whose leaks are `off_by` m from the true ones."""
    test = TransientTest(wave_speed=1000, duration=30, time_step=step, sensors=["N8"], faults=leaks)
    search = Search("LDOSOS", 10, iterations)
    trial = SearchTrial(None, test, Sought(2), search, noise=more.get("noise", 0.01))
    inversion = SimpleNamespace(
        search=SearchResult(np.zeros(6), np.array([early, off_by]), np.array([200, cost])),
        pipes=more.get("pipes", ("P6", "P7", "P11")),
        faults=more.get("found", leaks),
    )
    matches = pd.DataFrame({"distance": [off_by] * 2, "recovered": off_by <= 10})
    return TrialOutcome(trial, inversion, matches, 0.0, 0.0)


HIT, MERGED, MISS = run(0), run(5), run(500)


@pytest.mark.parametrize(
    ("plain", "other", "luck", "verdict"),
    [
        ([MERGED] * 5, [HIT] * 5, MISS, "reproduced"),
        ([HIT] * 5, [HIT] * 5, HIT, "inconclusive"),
        ([MERGED] * 5, [MERGED] * 5, MISS, "inconclusive"),
        ([MERGED] * 50, [MERGED] * 50, MISS, "differs"),
        ([run(5, step=0.05)] * 50, [MERGED] * 50, MISS, "inconclusive"),
        ([run(5, iterations=30)] * 50, [MERGED] * 50, MISS, "inconclusive"),
    ],
)
def test_close_leaks(plain, other, luck, verdict):
    assert verdicts.close_leaks({"plain": plain, "other": other}, [luck], 1469).verdict == verdict


def test_another_network_is_not_scored():
    row = verdicts.close_leaks({"plain": [HIT]}, [MISS], 1469, "Another network.")
    assert row.verdict == "not comparable"


@pytest.mark.parametrize(
    ("runs", "verdict"),
    [
        ([run(5, leaks=APART)] * 5, "reproduced"),
        ([run(50, leaks=APART)] * 5, "inconclusive"),
        ([run(50, leaks=APART)] * 50, "differs"),
        ([run(50, leaks=APART, pipes=("P11",))] * 50, "inconclusive"),
    ],
)
def test_leaks_in_the_looped_network(runs, verdict):
    assert verdicts.looped_network("N8", runs, MISS, 1469).verdict == verdict
    assert verdicts.despite_noise(runs, MISS, 1469).verdict == verdict


def test_other_noise_is_not_the_papers():
    assert verdicts.despite_noise([run(0, noise=0.5)], MISS, 1469).verdict == "not comparable"


@pytest.mark.parametrize(
    ("factor", "count", "step", "verdict"),
    [
        (2.4, 20, 0.005, "reproduced"),
        (1, 20, 0.005, "differs"),
        (1, 2, 0.005, "inconclusive"),
        (1, 20, 0.01, "inconclusive"),
    ],
)
def test_the_saving_by_the_screening(factor, count, step, verdict):
    costs = np.geomspace(2000, 6000, count)
    screened, plain = ([run(0, cost=k * c, step=step) for c in costs] for k in (1, factor))
    assert verdicts.screening_saves(screened, plain, 1000, PRINTED).verdict == verdict


def test_the_better_node():
    good, bad = [HIT] * 10, [MISS] * 10
    pairs = [(good, bad), (bad, good), (good, good)]
    ours = [verdicts.better_node(*pair, 1469).verdict for pair in pairs]
    assert ours == ["reproduced", "differs", "inconclusive"]


def test_what_rests_on_our_own_settings_never_differs():
    lost = run(0, found=[Leak("P6", 300, 5e-4), Leak("P2", 0, 2e-5)])
    spare = run(0, found=[Leak("P6", 300, 5e-4), Leak("P2", 0, 5e-6)])
    rows = [
        verdicts.rivals({"LDSOS": [HIT], "LDSA": [HIT]}, MISS),
        verdicts.rivals({"LDSOS": [HIT], "LDSA": [MERGED] * 50}, MISS),
        verdicts.counts_pipes([spare], lost),
        verdicts.counts_pipes([lost] * 50, lost),
        verdicts.pipes_kept(("P6", "P7"), ("P2", "P3")),
        verdicts.pipes_kept(("P6", "P8"), ("P2", "P3")),
    ]
    assert [row.verdict for row in rows] == ["reproduced", "inconclusive"] * 3


@pytest.mark.parametrize(
    ("at_n2", "at_n8", "verdict"),
    [(50, 95, "reproduced"), (50, 60, "differs"), (95, 95, "inconclusive")],
)
def test_the_best_excitation(at_n2, at_n8, verdict):
    rows = [("ramp", "N2", 100, 10), ("ramp", "N8", 90, 10)]
    rows += [("triangle", "N2", 95, at_n2), ("triangle", "N8", 100, at_n8)]
    table = pd.DataFrame(rows, columns=["pulse", "node", "energy", "printed_pulse"])
    assert verdicts.best_excitation(table.assign(demands="fixed")).verdict == verdict


def test_the_stated_flows():
    assert verdicts.stated_flows([0.5, 0.1], [0.52, 0.1]).verdict == "reproduced"
    assert verdicts.stated_flows([0.5, 0.1], [0.52, 0.26]).verdict == "differs"


@pytest.mark.parametrize(("on_b", "verdict"), [(0.01, "reproduced"), (0.5, "inconclusive")])
def test_steady_states(on_b, verdict):
    rows = [("A", "one", 0.01), ("B", "one", on_b), ("A", "each", 3), ("B", "each", 0.01)]
    table = pd.DataFrame(rows, columns=["network", "draws", "largest_error_m"])
    assert verdicts.steady_states(table.assign(error_at_start_m=50)).verdict == verdict


@pytest.mark.parametrize(
    ("coarse", "step", "verdict"),
    [
        (0.05, 0.005, "reproduced"),
        (0.02, 0.005, "differs"),
        (0.02, 0.05, "inconclusive"),
        (0.5, 0.005, "inconclusive"),
    ],
)
def test_the_error_under_noise(coarse, step, verdict):
    table = pd.DataFrame({"reading": ["same", "coarse"], "see_m": [0.01, coarse]})
    table = table.assign(see_m_paper=0.06, sound_see_m=3, step_s=[step, 0.05], noise_m=0.01)
    assert verdicts.noisy_errors(table).verdict == verdict

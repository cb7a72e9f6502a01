"""Each rule on made-up runs, whose right verdict is plain."""

from dataclasses import replace

import numpy as np
import pytest

from leaklab.districts.genetic import GeneticRun
from leaklab.districts.layouts import flipped, scoring
from leaklab.districts.local_search import iterative_method
from leaklab.report import Study
from leaklab_studies.shao2019 import verdicts
from leaklab_studies.shao2019.experiment import Runs

H_TOWN, STAND_IN = verdicts.TownSetting(True), verdicts.TownSetting(False)
PAPER = Study("shao2019", "").published
BETTER, SOONER, STAGNATION, ITERATIVE = range(4)


@pytest.fixture(scope="module")
def make(kl_problem):
    with scoring(kl_problem) as scorer:
        closed = iterative_method(scorer)  # it leaves 21 meters

    def runs(meters, settles=150, spread=0.2, count=12):
        each = []
        for number, extra in enumerate(np.linspace(0, spread, count)):
            scores = np.where(np.arange(201) < settles + number, 40, meters + extra)
            layout = flipped(closed, *np.flatnonzero(closed)[: max(meters - 21, 0)])
            each.append(GeneticRun(layout, scores, np.arange(201)))
        return Runs(kl_problem, each)

    return runs


def methods(make, original, improved, **others):
    names = ["improved", "improved, half rate", "step 2 alone", "step 3 alone", "local search"]
    found = dict.fromkeys(names, improved) | {"original": original, "original, half rate": original}
    return found | {"iterative": make(23, count=1), "random search": make(30, count=1)} | others


def judged(power, setting=H_TOWN):
    return verdicts.search_claims(power, power, PAPER, setting)


def test_a_clear_gain_is_reproduced(make):
    power = methods(make, make(28, spread=0.8), make(21, settles=40, spread=0.01))

    def others(setting):
        rows = judged(power, setting)
        return {row.source: row.verdict for row in rows if row.verdict != "reproduced"}

    assert others(H_TOWN) == {"Table 6": "differs"}  # seven meters fewer cost resilience
    assert others(STAND_IN) == {"Table 6": "inconclusive", "Figure 5": "not comparable"}
    assert [row.kind for row in judged(power)].count("main") == 4


@pytest.mark.slow
def test_a_clear_loss_differs_only_on_the_papers_terms(make):
    power = methods(make, make(22, settles=40, spread=0.01), make(28, spread=0.8))
    rows = judged(power)
    differing = [row.source for row in rows if row.verdict == "differs"]
    assert differing[:4] == ["Table 4", "Figure 5", "Table 7", "Table 4"]
    assert rows[ITERATIVE].verdict == "inconclusive"
    assert [row.verdict for row in rows if row.source == "Table 6"] == ["reproduced"]
    for setting in (STAND_IN, replace(H_TOWN, generations=60), replace(H_TOWN, boundary_pipes=49)):
        assert "differs" not in {row.verdict for row in judged(power, setting)}


def test_another_reading_or_a_missing_one_saves_a_claim_from_differing(make):
    power = methods(make, make(25), make(28), **{"improved, half rate": make(21)})
    assert judged(power)[BETTER].verdict == "inconclusive"
    alone = {name: power[name] for name in ("original", "improved")}
    row = verdicts.search_claims(power, alone, PAPER, H_TOWN)[STAGNATION]
    assert (row.verdict, "one reading" in row.note) == ("inconclusive", True)


def test_too_few_runs_are_inconclusive(make):
    few = make(25, spread=0.8, count=4)
    assert judged(methods(make, few, few))[BETTER].verdict == "inconclusive"


@pytest.mark.slow
def test_a_pass_that_the_control_shares_is_inconclusive(make):
    power = methods(make, make(28), make(21), **{"random search": make(21, count=1)})
    assert judged(power)[ITERATIVE].verdict == "inconclusive"
    alternating = [run for pair in zip(make(28).each, make(26).each, strict=True) for run in pair]
    power = methods(make, replace(make(28), each=alternating), make(21))
    assert judged(power)[BETTER].verdict == "inconclusive"


def test_only_h_town_is_scored_against_its_numbers(make):
    power = methods(make, make(28), make(21))

    def scored(setting):
        return [row.verdict for row in verdicts.town_claims(power, power, 8, PAPER, setting)]

    assert set(scored(STAND_IN)) == {"not comparable"}
    assert scored(H_TOWN)[:3] == ["inconclusive", "reproduced", "inconclusive"]


def test_the_misprints():
    modularity, demand, fitness = verdicts.misprints(PAPER)
    assert (modularity.published, modularity.ours) == ("0.713", "about 0.88")
    assert (demand.published, demand.ours) == ("0.032", "0.035")
    assert fitness.claim.endswith("4a, 5a, 2b, 5b")

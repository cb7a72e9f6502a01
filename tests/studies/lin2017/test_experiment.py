from dataclasses import replace

import numpy as np
import pytest

from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.transient import Excitation, Leak, TransientTest, prepare
from leaklab.transient.inversion import Search
from leaklab.transient.inversion.assessment import screening_losses
from leaklab_studies.lin.trials import SearchTrial
from leaklab_studies.lin2017 import experiment
from leaklab_studies.lin2017.excitation import Pulse, best_pulses, by_interpretation

A, B = load_network("lin2017_a"), load_network("lin2017_b")
TEST = TransientTest(
    wave_speed=1000,
    duration=30,
    time_step=0.05,
    demands="fixed",
    sensors=["Valve"],
    excitation=Excitation("Valve", flow_lps=[(0, 80), (1, 0)]),
    faults=[Leak("P6", 300, 2.5e-4), Leak("P6", 310, 2.5e-4)],
)


def test_the_nearest_wrong_pairs_are_far_from_an_exact_fit():
    model = prepare(A, replace(TEST, time_step=experiment.PAPER_STEP))
    heads = model.trace(model.encode(TEST.faults))
    pairs = [(305, 305, 0.5), (295, 310, 1 / 3), (300, 315, 2 / 3), (300, 305, 0.1)]
    sets = [
        model.encode([Leak("P6", first, 5e-4 * share), Leak("P6", second, 5e-4 * (1 - share))])
        for first, second, share in pairs
    ]
    assert model.misfits(sets, heads).min() > 10 * experiment.EXACT_FIT


@pytest.mark.slow
def test_groups_keep_their_runs_and_luck_costs_as_much():
    trial = SearchTrial(A, TEST, experiment.as_in_paper(A, TEST), Search("LDOSOS", 4, 2), seed=7)
    groups = {"two": experiment.repeated(trial, 2), "one": [trial]}
    runs = experiment.run_groups(groups, None)
    assert [[run.trial.seed for run in group] for group in runs.values()] == [[7, 8], [7]]
    luck = experiment.random_control(runs["one"]).search
    assert luck.method == "random"
    assert luck.evaluations == pytest.approx(runs["one"][0].inversion.search.evaluations, abs=8)


def test_a_metered_screening_seldom_drops_a_single_leak():
    rng = np.random.default_rng(0)
    assert screening_losses(prepare(A, TEST), 1, 2.5e-4, 20, rng, metered=True) < 0.3


def test_the_stated_energy_does_not_depend_on_the_step():
    test = replace(TEST, excitation=None, sensors=["N8"], faults=[])
    coarse, fine = (
        by_interpretation(
            best_pulses(B, replace(test, time_step=step), [Pulse("N8", 2.7, -0.043)], 0, 0)
        )
        for step in (0.05, 0.025)
    )
    assert len(coarse) == 6
    assert coarse.printed_at_N8.tolist() == pytest.approx(fine.printed_at_N8.tolist(), rel=0.01)


@pytest.mark.slow
def test_one_random_number_a_move_balances_the_stiff_network_sooner():
    errors = experiment.steady_errors({"B": B}, range(3), 400).groupby("draws").largest_error_m
    assert errors.median()["one random number a move"] < 0.1 < errors.median()["one for each head"]


def test_a_network_is_the_papers_by_name_unless_told():
    assert not experiment.why_foreign("a", "lin2017_a", None)
    assert not experiment.why_foreign("a", "mine.inp", True)
    assert "not the paper's" in experiment.why_foreign("a", "mine.inp", None)
    with pytest.raises(InputError, match="own_network_b"):
        experiment.why_foreign("b", "mine.inp", "yes")

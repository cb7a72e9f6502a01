import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.transient import (
    Blockage,
    Deterioration,
    Excitation,
    Leak,
    TransientModel,
    TransientTest,
    prepare,
)
from leaklab.transient.inversion import Search, Sought, invert, match_faults, observe
from leaklab.transient.inversion.assessment import (
    fault_signals,
    misfit_along_pipes,
    screening_losses,
)
from leaklab.transient.inversion.methods import METHODS
from leaklab.transient.inversion.space import fault_rows
from leaklab_studies.lin.tables import fault_table, run_table
from leaklab_studies.lin.trials import SearchTrial, compare_searches, run_trials

NETWORK = load_network("lin2017_a")
LEAK = Leak("P6", 420, 2.5e-4)
TEST = TransientTest(
    wave_speed=1000,
    duration=15,
    time_step=0.05,
    demands="fixed",
    excitation=Excitation("Valve", flow_lps=[(0, 80), (1, 0)]),
    sensors=["Valve", "N3"],
    faults=[LEAK],
)


@pytest.fixture(scope="module")
def model():
    return prepare(NETWORK, TEST)


@pytest.fixture(scope="module")
def observed(model):
    return observe(model)


def run(observed, search, sought=None, test=TEST, seed=0, **options):
    rng = np.random.default_rng(seed)
    return invert(NETWORK, test, observed, sought or Sought(leaks=1), rng, search, **options)


def test_finds_a_leak_through_noise_and_gaps(model):
    noisy = observe(model, noise=0.01, rng=np.random.default_rng(1))
    noisy.iloc[40:60, 0] = np.nan
    found = run(noisy[["N3", "Valve"]], Search("PEOS", 20))
    assert match_faults(NETWORK, [LEAK], found.faults, metres=2, fraction=0.01).recovered.all()
    assert found.standard_error == pytest.approx(0.01, rel=0.1)
    assert found.mean_error == pytest.approx((noisy - found.heads).stack().mean())
    assert found.ending == "small gains"


@pytest.mark.slow
@pytest.mark.parametrize("fault", [Blockage("P5", 600, 0.02), Deterioration("P8", 300, 150, 700)])
def test_finds_the_other_kinds(fault):
    heads = observe(prepare(NETWORK, dataclasses.replace(TEST, faults=[fault])))
    found = run(heads, Search("PEOS", 30), Sought(**{f"{fault.kind}s": 1}))
    assert match_faults(NETWORK, [fault], found.faults).recovered.all()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_abandonment_changes_no_decision_and_the_cap_holds(observed, method, monkeypatch):
    scores, misfits = [], TransientModel.misfits

    def counted(*arguments, **options):
        values = misfits(*arguments, **options)
        scores.extend(values)
        return values

    monkeypatch.setattr(TransientModel, "misfits", counted)
    search = Search(method, 10, evaluations=800, tolerance=0)
    cut = run(observed, search, Sought(leaks=2))
    assert 800 - 40 < cut.search.evaluations == len(scores) <= 800
    assert cut.ending == "evaluation cap"
    assert np.isinf(scores).any() == (method != "PEGA")
    scores.clear()
    full = run(observed, search, Sought(leaks=2), abandon=False)
    assert np.isfinite(scores).all()
    assert np.array_equal(cut.search.history, full.search.history)
    assert cut.faults == full.faults


def test_the_true_faults_in_the_test_do_not_reach_the_search(observed):
    search = Search("LDOSOS", 5, iterations=3)
    told, blind = (
        run(observed, search, test=t) for t in (TEST, dataclasses.replace(TEST, faults=()))
    )
    assert told.faults == blind.faults
    assert told.ending == "iteration limit"
    assert len(told.pipes) == 2
    assert "P6" in told.pipes


def resumable(folder, die_after=None, **changes):
    """The faults found and the batches simulated, in a process that may die on the way."""
    misfits, calls = TransientModel.misfits, []

    def mortal(*arguments, **options):
        if len(calls) == die_after:
            os._exit(9)
        calls.append(None)
        return misfits(*arguments, **options)

    heads = observe(prepare(NETWORK, TEST))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TransientModel, "misfits", mortal)
        found = run(heads, Search("LDOSOS", 5, iterations=20), checkpoints=folder, **changes)
    return found.faults, list(found.search.history), len(calls)


@pytest.mark.slow
def test_a_killed_inversion_resumes_to_the_same_result(tmp_path):
    script = "import runpy, sys; runpy.run_path(sys.argv[1])['resumable'](sys.argv[2], 40)"
    killed = subprocess.run([sys.executable, "-c", script, __file__, tmp_path], check=False)
    assert killed.returncode == 9
    *expected, calls = resumable(None)
    assert resumable(tmp_path) == (*expected, 1 + calls - 40)
    for change in ({"seed": 1}, {"test": dataclasses.replace(TEST, wave_speed=900)}):
        assert resumable(tmp_path, **change) == resumable(None, **change)
    assert len(list(tmp_path.iterdir())) == 3


@given(st.lists(st.floats(0, 1), min_size=13, max_size=13))
def test_any_genes_describe_faults_inside_their_pipes(model, genes):
    rows = fault_rows(model, Sought(2, 1, 1), model.pipes, np.array([genes]))[0]
    assert (rows[:, 2] >= 0).all()
    assert (rows[:, 2] + rows[:, 4] <= NETWORK.lengths[rows[:, 1].astype(int)] + 1e-9).all()
    assert np.isfinite(model.trace(rows)).all()


def test_the_genes_reach_every_pipe_from_end_to_end(model):
    genes = np.array([[which, end, 1] for which in np.linspace(0, 1, 50) for end in (0, 1)])
    rows = fault_rows(model, Sought(leaks=1), model.pipes, genes)[:, 0]
    ends = {(pipe, end * length) for pipe, length in enumerate(NETWORK.lengths) for end in (0, 1)}
    assert set(map(tuple, rows[:, 1:3])) == ends


def test_the_misfit_is_least_at_the_leak(model, observed):
    scan = misfit_along_pipes(model, observed, LEAK.cda, spacing=20)
    best = scan.loc[scan.misfit.idxmin()]
    assert (best["pipe"], best.position) == ("P6", pytest.approx(420))
    assert set(scan["pipe"]) == set(NETWORK.link_ids)


def test_screening_must_lose_a_pipe_when_more_leak_than_it_keeps(model):
    rng = np.random.default_rng(0)
    assert screening_losses(model, 20, 1e-5, 10, rng) == 1
    assert screening_losses(model, 1, 2.5e-4, 30, rng) < 0.5  # chance would lose 3 in 4


def test_signals_are_distances_between_traces(model, observed):
    signals = fault_signals(model, interval=0.05, noise=0.5, shifts=[100, 5000]).iloc[0]
    moved = model.trace(model.encode([Leak("P6", 520, LEAK.cda)]))
    assert signals["signal"] == pytest.approx(2 * np.linalg.norm(model.trace() - observed))
    assert signals["moved 100"] == pytest.approx(2 * np.linalg.norm(moved - observed))
    assert np.isnan(signals["moved 5000"])


def test_matching_goes_by_kind_and_by_distance_along_the_pipes():
    truth = [Leak("P6", 0, 1e-4), Leak("P6", 310, 1e-4), Blockage("P1", 5, 0.05)]
    truth += [Deterioration("P2", 100, 50, 800), Leak(node="N2", cda=1e-4)]
    found = [Leak("P6", 312, 1.2e-4), Leak("P2", 30, 1e-4), Leak("P5", 996, 1.05e-4)]
    table = match_faults(NETWORK, truth, [*found, Deterioration("P2", 100, 80, 800)])
    assert table.distance.tolist() == pytest.approx([4, 2, np.nan, 0, 30], nan_ok=True)
    assert table.recovered.tolist() == [True, False, False, False, False]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda heads: heads[["N3"]], "no column for the sensor 'Valve'"),
        (lambda heads: heads.set_axis(heads.index * 1000), "the test runs from 0 to 15 s"),
        (lambda heads: heads[::-1], "ascending"),
        (lambda heads: heads * np.nan, "gaps"),
        (lambda heads: heads[:0], "gaps"),
        (lambda heads: heads[:1], "3 unknowns"),
        (lambda heads: heads.assign(N3="high"), "must be numbers"),
    ],
)
def test_refuses_unusable_observations(observed, spoil, message):
    with pytest.raises(InputError, match=message):
        run(spoil(observed), Search())


def test_refuses_unusable_settings(observed):
    with pytest.raises(InputError, match="Did you mean 'PEOS'"):
        Search("peos")
    with pytest.raises(InputError, match="at least one"):
        Sought()
    with pytest.raises(InputError, match="fraction"):
        Sought(leaks=1, largest_leak=5)
    with pytest.raises(InputError, match="leaks alone"):
        run(observed, Search("LDOSOS"), Sought(blockages=1))


def test_a_trial_draws_its_noise_from_its_seed_and_samples_any_grid(observed):
    trial = SearchTrial(NETWORK, TEST, Sought(leaks=1), Search(), noise=0.1)
    assert trial.observed().equals(trial.observed())
    assert (trial.observed() - observed).stack().std() == pytest.approx(0.1, rel=0.1)
    recorded = dataclasses.replace(trial.test, time_step=0.01)
    finer = dataclasses.replace(trial, noise=0, recorded=recorded).observed()
    assert finer.index.equals(observed.index)
    assert 0 < (finer - observed).abs().max(axis=None) < 0.5


def test_the_tables_of_trials_tell_what_each_run_did(monkeypatch):
    monkeypatch.setenv("LEAKLAB_WORKERS", "1")
    searches = {"long": Search("PEOS", 20), "short": Search("PESOS", 5, evaluations=25)}
    outcomes = run_trials(
        {k: SearchTrial(NETWORK, TEST, Sought(leaks=1), s) for k, s in searches.items()}
    )
    table = compare_searches({name: [outcome] for name, outcome in outcomes.items()}, 10)
    assert table.successes.tolist() == [1, 0]
    assert outcomes["short"].true_misfit == 0
    assert table.capped.tolist() == [0, 1]
    assert table.misfit_at_equal_cost.tolist() == [
        np.inf,
        outcomes["short"].inversion.search.history[0],
    ]
    assert run_table(outcomes, "run").ended_by.tolist() == ["small gains", "evaluation cap"]
    best = fault_table(outcomes, "run").iloc[0]
    assert best.tolist() == ["long", "L1", "P6", 420, 2.5e-4, 0, True]


def test_a_near_miss_is_not_given_up_to_shorten_a_far_one():
    truth = [Leak("P8", 500, 1e-4), Leak("P8", 1000, 1e-4)]
    table = match_faults(NETWORK, truth, [Leak("P1", 0, 1e-4), Leak("P8", 505, 1e-4)])
    assert table.recovered.tolist() == [True, False]


@pytest.mark.parametrize("method", ["LDSA", "PEGA", "LDOSOS"])
def test_the_stopping_rule_waits_for_the_least_evaluations(observed, method):
    hasty = Search(method, 5, tolerance=1e9, patience=1)
    early = run(observed, hasty).search
    late = run(observed, dataclasses.replace(hasty, least_evaluations=500)).search
    assert early.evaluations < late.evaluation_history[-2] < 500 <= late.evaluations

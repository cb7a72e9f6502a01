from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from leaklab.sensors.bayes import score_sensors
from leaklab_studies.soldevila2018.experiment import paired_difference, run_searches


def trials_on(case, training, validation, test):
    data_sets = [(training, validation), (validation, training)]
    twice = replace(case, design=replace(case.design, repeats=2), data_sets=data_sets, test=test)
    trials = run_searches(twice, np.random.default_rng(0)).trials
    return trials.drop(columns=["seconds", "filter_seconds"])


@pytest.fixture(scope="module")
def trials(case, hanoi_data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LEAKLAB_WORKERS", "1")
        return trials_on(case, *hanoi_data)


@pytest.mark.slow
def test_the_plain_searches_get_the_wrappers_budget(trials):
    used = trials.pivot_table("evaluations", ["data_set", "run"], "method")
    assert not used["wrapper again"].equals(used.wrapper)
    first = used.xs(1, level="run")
    assert first.random.equals(first.wrapper) and (first.forward <= first.wrapper).all()


@pytest.mark.slow
def test_the_test_set_scores_but_never_steers(case, trials, hanoi_data):
    training, validation, test = hanoi_data
    assert trials.test_atd[0] == score_sensors(training, test, trials.sensors[0])
    other = trials_on(case, training, validation, training)
    assert other.sensors.equals(trials.sensors) and not other.test_atd.equals(trials.test_atd)


@pytest.mark.slow
def test_the_number_of_workers_changes_nothing(case, trials, hanoi_data, monkeypatch):
    monkeypatch.setenv("LEAKLAB_WORKERS", "2")
    pd.testing.assert_frame_equal(trials_on(case, *hanoi_data), trials, check_exact=True)


def test_the_interval_is_that_of_a_paired_t_test_on_the_data_sets():
    values = np.random.default_rng(0).random((2, 6, 3))
    levels = [["a", "b"], range(6), range(3)]
    index = pd.MultiIndex.from_product(levels, names=["method", "data_set", "run"])
    table = pd.Series(values.ravel(), index, name="atd").reset_index()
    expected = ttest_rel(*values.mean(axis=2)).confidence_interval()
    found = paired_difference(table, "atd", "a", "b")
    assert (found.low, found.high) == pytest.approx(tuple(expected))

import numpy as np
import pytest
from scipy import stats

from leaklab_studies import verdicts


def test_a_gap_between_rates_as_in_newcombe_1998():
    gap = verdicts.rate_gap(verdicts.rate(56, 70), verdicts.rate(48, 80))
    assert gap == pytest.approx((0.2, 0.0524, 0.3339), abs=1e-4)


def test_intervals_of_means_are_those_of_the_t_tests():
    rng = np.random.default_rng(0)
    first, second = rng.normal(1, 1, 9), rng.normal(0, 3, 14)
    welch = stats.ttest_ind(first, second, equal_var=False).confidence_interval()
    assert verdicts.mean_gap(first, second)[1:] == pytest.approx(tuple(welch))
    student = stats.ttest_1samp(first, 0).confidence_interval()
    assert verdicts.mean(first)[1:] == pytest.approx(tuple(student))


def test_one_run_decides_nothing():
    for gain in (verdicts.mean([5.0]), verdicts.mean_gap([5.0], [1.0, 2.0])):
        evidence = verdicts.shows_gain(gain, 1.0, "meters saved")
        assert not evidence.holds and not evidence.decisive


@pytest.mark.parametrize(
    ("low", "high", "holds", "decisive"),
    [(0.1, 3, True, False), (-1, 3, False, False), (-1, 1.5, False, True)],
)
def test_a_gain_is_denied_only_if_the_papers_size_is_excluded(low, high, holds, decisive):
    evidence = verdicts.shows_gain(verdicts.Interval((low + high) / 2, low, high), 2.0, "the gain")
    assert (evidence.holds, evidence.decisive) == (holds, decisive)


@pytest.mark.parametrize(
    ("ours", "published", "holds", "decisive"),
    [
        ((4, 5), (5, 5), True, False),
        ((2, 5), (5, 5), False, False),
        ((0, 5), (5, 5), False, True),
        ((0, 5), (1, 1), False, False),
        ((0, 5), (0, 5), False, False),
    ],
)
def test_a_search_is_held_against_the_papers_own_count(ours, published, holds, decisive):
    evidence = verdicts.succeeds_as_often(ours, published)
    assert (evidence.holds, evidence.decisive) == (holds, decisive)

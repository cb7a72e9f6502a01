from dataclasses import replace

import numpy as np
import pytest

from leaklab.errors import InputError
from leaklab_studies.soldevila2018.signature_locator import score_by_signature, simulate_exact_leaks

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def exact(hanoi):
    return simulate_exact_leaks(hanoi, [0.025, 0.05, 0.075])


@pytest.mark.parametrize("hours", [1, 24])
def test_it_is_the_nearest_mean_ratio_with_the_divisor_chosen_on_validation(
    exact, training, validation, hours
):
    def by_hand(data, over, under):
        centres = np.mean([day.residuals[over] / day.residuals[under] for day in exact], axis=0)
        ratios = (data.residuals[over] / data.residuals[under]).reshape(31, -1, 24, 1)
        apart = np.abs(ratios - centres.T).reshape(31, -1, hours, 31).sum(axis=2)
        located = (apart <= apart.min(axis=2, keepdims=True) + 1e-6 * hours).argmax(axis=2)
        return data.hops[np.arange(31)[:, None], located].mean()

    order = min([(12, 26), (26, 12)], key=lambda pair: by_hand(validation, *pair))
    found = score_by_signature(exact, validation, training, ["13", "27"], hours)
    assert found == pytest.approx(by_hand(training, *order))


def test_no_signature_counts_as_a_blind_guess(exact):
    silent = replace(exact[0], residuals=0 * exact[0].residuals)
    found = score_by_signature(exact, silent, silent, ["13", "27"])
    assert found == pytest.approx(silent.hops.mean())


@pytest.mark.parametrize(("sensors", "hours"), [(["13"], 1), (["13", "27"], 5)])
def test_bad_arguments_are_named(exact, sensors, hours):
    with pytest.raises(InputError, match=r"n_sensors|divide 24"):
        score_by_signature(exact, exact[0], exact[0], sensors, hours)

import numpy as np
import pytest

from leaklab_field.estimation.model import mackay_update


def fitted(squares, count, prior_spread, rounds=60):
    """The variance of `count` independent residuals with this mean square, assumed to be 1."""
    scales = np.ones(1)
    for _ in range(rounds):
        scales = mackay_update(
            scales, count * squares / scales, np.array([count]), prior_spread, 10
        )
    return scales[0]


@pytest.mark.parametrize(("squares", "count"), [(25.0, 1000), (25.0, 2), (0.01, 3)])
def test_the_updates_end_at_the_peak_of_the_posterior(squares, count):
    logs = np.linspace(-8, 8, 160_001)
    posterior = -count * (logs + squares / np.exp(logs)) / 2 - (logs / 1.5) ** 2 / 2
    assert np.log(fitted(squares, count, 1.5)) == pytest.approx(logs[posterior.argmax()], abs=1e-3)


def test_one_step_is_bounded():
    assert fitted(1e6, 100, 3, rounds=1) == 10

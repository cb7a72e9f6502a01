import numpy as np
import pytest

from leaklab.transient.inversion.inverse import memoised
from leaklab.transient.solver.layout import BLOCKAGE, LEAK, POSITION, SIZE


def moment(sets):
    return (sets[..., POSITION] * sets[..., SIZE]).sum(axis=1)


def counted():
    asked = []

    def misfits(sets, bounds):
        asked.extend(sets)
        return np.where(moment(sets) > bounds, np.inf, moment(sets))

    return memoised(misfits), asked


def test_every_score_within_its_bound_is_right_and_no_other_is_within_it():
    rng, (score, asked) = np.random.default_rng(0), counted()
    for _ in range(100):
        sets = np.zeros((10, 3, 6))
        sets[..., 0] = LEAK
        sets[..., [POSITION, SIZE]] = rng.integers(1, 4, (10, 3, 2))
        bounds = rng.integers(3, 28, 10).astype(float)
        values, within = score(sets, bounds), moment(sets) <= bounds
        assert (values[within] == moment(sets)[within]).all()
        assert (values[~within] > bounds[~within]).all()
    assert len(asked) < 400


@pytest.mark.parametrize(("kind", "simulations"), [(LEAK, 1), (BLOCKAGE, 2)])
def test_only_leaks_at_one_place_add_up(kind, simulations):
    score, asked = counted()
    for sizes in ([1e-4, 4e-4], [2e-4, 3e-4]):
        score(np.array([[[kind, 0, 300, size, 0, 0] for size in sizes]]), np.array([np.inf]))
    assert len(asked) == simulations

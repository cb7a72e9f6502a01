import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from leaklab_field.locate.locator import _marginalise_flow


@pytest.mark.slow
@given(st.floats(-3, 12), st.floats(-2, 2.5))
def test_the_integral_over_flows_matches_a_fine_grid(best, log_precision):
    norm, grid = 10**log_precision, np.geomspace(0.05, 20, 200_001)
    terms = grid * best * norm - grid**2 * norm / 2
    gain, mean = _marginalise_flow(np.array([best * norm]), np.array([norm]), 0.05, 20)[:, 0]
    assert gain == pytest.approx(logsumexp(terms) - np.log(len(grid)), abs=0.05)
    assert mean == pytest.approx(np.average(grid, weights=np.exp(terms - terms.max())), rel=0.02)

import numpy as np
import pytest

from leaklab.sensors.bayes import DataUncertainty, simulate_data


@pytest.mark.slow
def test_a_network_that_needs_epanet_gives_the_same_data_as_its_plain_twin(make_grid):
    plain = make_grid(0)
    controlled = make_grid(0, CONTROLS=[["LINK", "P6_7", "OPEN", "AT", "TIME", 0]])
    ours, epanets = (
        simulate_data(network, DataUncertainty((0.002, 0.004)), 1, np.random.default_rng(0))
        for network in (plain, controlled)
    )
    assert np.abs(ours.residuals).max() > 0.1
    np.testing.assert_allclose(ours.residuals, epanets.residuals, atol=1e-3)
    np.testing.assert_allclose(ours.inflows, epanets.inflows, rtol=1e-4)

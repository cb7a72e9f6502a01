import numpy as np
import pytest

from leaklab.sensors.bayes import DataUncertainty, simulate_data


@pytest.fixture(scope="session")
def hanoi_data(hanoi):
    """Training, validation and test data."""
    rng = np.random.default_rng(0)
    return [simulate_data(hanoi, DataUncertainty((0.025, 0.075)), days, rng) for days in (4, 2, 2)]


@pytest.fixture(scope="session")
def training(hanoi_data):
    return hanoi_data[0]


@pytest.fixture(scope="session")
def validation(hanoi_data):
    return hanoi_data[1]

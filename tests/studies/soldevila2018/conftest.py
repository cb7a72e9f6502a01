import numpy as np
import pytest

from leaklab_studies.soldevila2018.experiment import (
    NetworkSetup,
    StudyDesign,
    run_searches,
    simulate_case,
)


@pytest.fixture(scope="session")
def case():
    """A short study of Hanoi."""
    setup, design = NetworkSetup("hanoi", 2, [25, 75], 0.25, 0.5), StudyDesign(2, 4, 2, 2)
    rng = np.random.default_rng(0)
    return run_searches(simulate_case(setup, design, rng, own=True), rng, exhaustive=True)


@pytest.fixture(scope="session")
def training(case):
    return case.data_sets[0].training


@pytest.fixture(scope="session")
def validation(case):
    return case.data_sets[0].validation


@pytest.fixture(scope="session")
def hanoi_data(case, training, validation):
    return training, validation, case.test

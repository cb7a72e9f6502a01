import numpy as np
import pandas as pd
import pytest

from leaklab.network.inp import join_sections
from leaklab.network.reader import parse_network
from leaklab_studies.monitoring import experiment
from leaklab_studies.monitoring.experiment import score

DAYS = pd.date_range("2025-01-01", periods=10)


@pytest.fixture(scope="module")
def line():
    """Pipes P1 to P8 of 150 m, end to end."""
    sections = {
        "JUNCTIONS": [[n, 0, 1] for n in range(1, 9)],
        "RESERVOIRS": [[0, 50]],
        "PIPES": [[f"P{n}", n - 1, n, 150, 200, 120] for n in range(1, 9)],
        "OPTIONS": [["Units", "LPS"]],
    }
    return parse_network(join_sections(sections), "line")


def test_the_rule_by_hand(line):
    leaks = pd.DataFrame({"pipe": ["P2"], "start": [DAYS[2]], "end": [DAYS[8]]})
    flows = pd.DataFrame({0: [0, 0, *[0.01] * 6, 0, 0]}, DAYS)
    reports = pd.DataFrame(
        [("P2", 1), ("P5", 3), (None, 3), ("P3", 4), ("P2", 5), ("P2", 9)],
        columns=["pipe", "reported"],
    )
    result = score(line, reports.assign(reported=DAYS[reports.reported]), leaks, flows)
    assert result.reports.outcome.tolist() == ["false", "false", "true", "repeat", "false"]
    assert result.euros == pytest.approx(0.8 * 4 * 864 - 500 * 150 / 300 - 3 * 500)
    assert result.perfect == pytest.approx(0.8 * 6 * 864)


@pytest.mark.parametrize("seed", range(5))
def test_each_rival_finds_a_leak_that_fits_its_assumptions(seed):
    rng = np.random.default_rng(seed)
    leaks, true = -rng.uniform(20, 200, (2, 7, 40)), int(rng.integers(40))
    leaks[:, -1] = 1
    seen = experiment.ResidualChange(
        0.003 * leaks[..., true], leaks, np.zeros((2, 7, 1)), np.full(7, 0.01)
    )
    assert experiment.by_correlation(seen) == experiment.by_signature(seen) == true
    assert experiment.by_classifier(seen, (0.001, 0.005)) == true

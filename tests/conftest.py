import numpy as np
import pytest
from hypothesis import settings

from leaklab.datasets import load_network
from leaklab.network.reader import parse_network
from leaklab.network.sections import join_sections

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def hanoi():
    return load_network("hanoi")


@pytest.fixture(scope="session")
def standin():
    return load_network("limassol_standin")


@pytest.fixture(scope="session")
def make_grid():
    """A 4 x 4 grid of random pipes, fed at one corner."""

    def make(seed, headloss="H-W", **sections):
        rng = np.random.default_rng(seed)
        roughness = {"H-W": 120, "D-W": 0.1, "C-M": 0.011}[headloss]
        pairs = [(i, i + 1) for i in range(16) if i % 4 < 3] + [(i, i + 4) for i in range(12)]
        pipes = [[f"P{a}_{b}", a, b, 500, rng.choice([100, 150, 200]), roughness] for a, b in pairs]
        parts = {
            "JUNCTIONS": [[i, rng.integers(10), rng.integers(1, 4)] for i in range(16)],
            "RESERVOIRS": [["R", 60]],
            "PIPES": [["main", "R", 0, 100, 400, roughness], *pipes],
            "OPTIONS": [["Units", "LPS"], ["Headloss", headloss]],
        }
        for name, rows in sections.items():
            parts[name] = parts.get(name, []) + rows
        return parse_network(join_sections(parts), "grid")

    return make

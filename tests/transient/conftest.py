import pytest

from leaklab.datasets import load_network
from leaklab.network.reader import parse_network
from leaklab.transient import Excitation, TransientTest
from leaklab.transient.solver.kernel import run_candidates


@pytest.fixture(scope="session")
def build():
    """A network in L/s, m and mm from sections whose rows are parted by semicolons."""

    def network(options="", **sections):
        sections["options"] = f"Units LPS; {options}"
        text = "".join(
            f"[{name.upper()}]\n" + rows.replace(";", "\n") + "\n"
            for name, rows in sections.items()
        )
        return parse_network(text, "test network")

    return network


@pytest.fixture(scope="session")
def closure():
    """A test that shuts a junction's demand; by default at once, and listening there."""

    def test(node="V", within=0.0, **changes):
        excitation = Excitation(node, opening=[(0, 1), (within, 0)])
        settings = {"wave_speed": 1000, "time_step": 0.01, "duration": 10, "sensors": [node]}
        return TransientTest(**{**settings, "excitation": excitation, **changes})

    return test


@pytest.fixture(scope="session")
def looped():
    return load_network("lin2019_a")


@pytest.fixture
def compute_everything(monkeypatch):
    """A switch, after which the solver computes every pipe at every step."""

    def run(grid, drive, recorder, *others):
        nodes = drive.sources[:0]
        run_candidates(
            grid, drive._replace(sources=nodes), recorder._replace(listeners=nodes), *others
        )

    return lambda: monkeypatch.setattr("leaklab.transient.model.run_candidates", run)

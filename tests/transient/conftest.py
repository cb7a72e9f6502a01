import pytest

from leaklab.transient.solver.kernel import run_candidates


@pytest.fixture
def compute_everything(monkeypatch):
    """A switch, after which the solver computes every pipe at every step."""

    def run(grid, drive, recorder, *others):
        nodes = drive.sources[:0]
        run_candidates(
            grid, drive._replace(sources=nodes), recorder._replace(listeners=nodes), *others
        )

    return lambda: monkeypatch.setattr("leaklab.transient.model.run_candidates", run)

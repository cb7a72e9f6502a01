import numpy as np
import pytest

from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.network import Solver
from leaklab.network.reader import parse_network
from leaklab.transient.inversion.pnsos import pnsos

LINE = """[JUNCTIONS]
End 0 10
[RESERVOIRS]
Source 100
[PIPES]
Main Source End 5000 500 10000
[OPTIONS]
Units LPS
"""


@pytest.mark.slow
def test_pnsos_agrees_with_epanet():
    network = load_network("lin2017_a")
    with Solver(network) as solver:
        exact = solver.solve().heads[: network.n_junctions]
    assert pnsos(network, np.random.default_rng(0)).best == pytest.approx(exact, abs=0.01)


def test_pnsos_refuses_what_it_cannot_model():
    with pytest.raises(InputError, match="Hazen-Williams"):
        pnsos(parse_network(LINE + "Headloss D-W\n", "line"), np.random.default_rng(0))

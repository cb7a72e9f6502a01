import numpy as np
import pytest

from leaklab.network import Solver
from leaklab.network.headloss import friction_coefficients, friction_factor, minor_resistance
from leaklab.network.inp import join_sections
from leaklab.network.reader import parse_network


@pytest.mark.parametrize("formula, roughness", [("H-W", 110), ("D-W", 0.2), ("C-M", 0.012)])
@pytest.mark.parametrize("lps", [0.05, 0.09, 0.12, 0.15, 0.2, 3])  # Reynolds 1,200 to 75,000
def test_a_pipe_loses_what_it_does_in_epanet(formula, roughness, lps):
    sections = {
        "JUNCTIONS": [["A", 0, lps]],
        "RESERVOIRS": [["R", 200]],
        "PIPES": [["P", "R", "A", 900, 50, roughness, 7]],
        "OPTIONS": [["Units", "LPS"], ["Headloss", formula]],
    }
    network, flow = parse_network(join_sections(sections), "pipe"), lps / 1000
    with Solver(network) as solver:
        expected = 200 - solver.solve().heads[0]
    walls = friction_coefficients(network)
    loss = walls.factors * flow**walls.exponent
    if formula == "D-W":
        loss *= friction_factor(walls.reynolds * flow, walls.relative_roughness)
    loss += minor_resistance(network.minor_losses, network.diameters) * flow**2
    np.testing.assert_allclose(loss, expected, rtol=1e-4)

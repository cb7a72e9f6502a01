from dataclasses import replace

import numpy as np
import pytest
import wntr

from leaklab.districts import layouts
from leaklab.network import Solver
from leaklab.network.epanet import package_folder


def test_indices_agree_with_wntr(tmp_path):
    net3 = package_folder("wntr") / "library/networks/Net3.inp"
    model = wntr.network.WaterNetworkModel(str(net3))
    model.options.time.duration = 0
    results = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
    head, pressure, demand = (results.node[name] for name in ("head", "pressure", "demand"))
    with Solver(net3) as solver:
        network, state = solver.network, solver.solve()
    junctions, pipes = list(network.junction_ids), network.link_kinds == "pipe"

    assert state.pressures[:92] == pytest.approx(pressure.loc[0, junctions].to_numpy(), abs=0.01)
    power = 9806.65 * (head * demand).loc[0, junctions].sum()
    assert layouts.node_power(network, state) == pytest.approx(power, rel=1e-4)
    todini = wntr.metrics.todini_index(head, pressure, demand, results.link["flowrate"], model, 20)
    ours = layouts.resilience(network, state, 20, tanks=False)
    assert ours == pytest.approx(todini[0], rel=1e-3)
    speeds = results.link["velocity"].loc[0, list(network.link_ids)].to_numpy()
    assert layouts.velocities(network, state)[pipes] == pytest.approx(speeds[pipes], abs=1e-3)


def test_only_pipes_that_slow_to_below_the_threshold_count(hanoi):
    areas = np.pi / 4 * hanoi.diameters**2
    old, new = np.ones(34), np.ones(34)
    new[0] = -0.05  # counts, whatever its direction
    new[1] = 0.5  # slower, but not slow
    old[2], new[2] = 0.01, 0.05  # slow, but not slower
    with Solver(hanoi) as solver:
        before, after = (replace(solver.solve(), flows=v * areas) for v in (old, new))
    volumes = areas * hanoi.lengths
    expected = 0.95 * volumes[0] / (volumes @ old)
    assert layouts.lost_velocity(hanoi, before, after) == pytest.approx(expected)

import numpy as np
import pytest
import wntr

from leaklab.network import read_network
from leaklab.network.epanet import package_folder
from leaklab.network.reader import parse_network
from leaklab.network.scenarios import WhatIfSolver, water_ages

LINE = """[JUNCTIONS]\nA 0 5\nB 0 5\n[RESERVOIRS]\nR 50\n[PIPES]\nP R A 1000 200 120
    Q A B 2000 200 120\n[OPTIONS]\nUnits LPS\n"""


@pytest.mark.parametrize(
    "rest",
    ["", "Demand Multiplier 3\n[PATTERNS]\n1 0.2 0.7", "Demand Model PDA\nRequired Pressure 80"],
)
def test_a_fire_draws_its_whole_flow_whatever_scales_the_demands_and_then_ends(rest):
    closed = np.zeros(2, dtype=bool)
    with WhatIfSolver(parse_network(LINE + rest, "line"), 3600, fixed_demands=True) as solver:
        calm, burning, after = (solver.state(closed, 1, flow) for flow in (0, 0.02, 0))
    assert burning.flows - calm.flows == pytest.approx([0.02, 0.02], abs=1e-6)
    assert after.flows == pytest.approx(calm.flows, abs=1e-6)


def test_water_ages_by_the_time_that_it_travels():
    first, second = np.pi * 0.1**2 * np.array([1000 / 0.01, 2000 / 0.005])
    ages = water_ages(parse_network(LINE, "line"))
    assert ages == pytest.approx([first, first + second], rel=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning:wntr")
def test_water_ages_with_tanks_agree_with_epanet_22(tmp_path):
    path = package_folder("wntr") / "library/networks/Net1.inp"
    model = wntr.network.WaterNetworkModel(str(path))
    model.options.quality.parameter = "AGE"
    model.options.time.duration, model.options.time.report_timestep = 4 * 86_400, 900
    for _, node in model.nodes():
        node.initial_quality = 0
    ages = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run")).node["quality"]
    expected = ages.loc[3 * 86_400 :, model.junction_name_list].mean().to_numpy()
    assert water_ages(read_network(path)) == pytest.approx(expected, rel=0.1, abs=900)

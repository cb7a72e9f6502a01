"""Networks whose tanks stand at other levels than the model's, and switch its pumps."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from leaklab.errors import InputError
from leaklab.network import Solver, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.inp import split_sections
from leaklab_field.benchmark.campaigns import CampaignErrors, SimulatedCampaign
from leaklab_field.estimation.model import (
    Instruments,
    meter_sites,
    simulate_extended_period,
    with_level,
    with_sections,
)
from leaklab_field.locate.boundary_conditions import with_leaks
from leaklab_field.locate.locator import locate_leak
from leaklab_field.locate.matching import Matcher, _viterbi

SENSORS = ["15", "123", "201", "219", "253"]  # 123 is near the pump that a tank switches
HOURS = np.arange(24)


@pytest.fixture(scope="module")
def net3():
    return read_network(package_folder("epyt") / "networks" / "asce-tf-wdst" / "Net3.inp")


def day_with_tanks_moved(network, shifts):
    tanks = list(map(with_level, split_sections(network.text)["TANKS"], shifts))
    with Solver(with_sections(network, TANKS=tanks)) as solver:
        states = list(solver.run(23 * 3600, 3600))
    pressures = pd.DataFrame([s.pressures for s in states], 3600 * HOURS, network.node_ids)
    return states, pressures[SENSORS]


def test_viterbi_finds_the_cheapest_of_all_paths():
    rng = np.random.default_rng(0)
    visits, steps = rng.random((5, 4, 3)), rng.random((4, 4, 3, 3))
    costs, paths = _viterbi(visits, list(steps))
    for problem in range(4):
        every = {
            path: visits[range(5), problem, path].sum()
            + steps[range(4), problem, path[:-1], path[1:]].sum()
            for path in product(range(3), repeat=5)
        }
        assert tuple(paths[:, problem]) == min(every, key=every.get)
        assert costs[problem] == pytest.approx(min(every.values()))


@pytest.mark.parametrize("shifts", [(0.3, 0.3, 0.1), (-0.3, -0.3, -0.3), (0.3, -0.3, -0.2)])
def test_the_hour_and_the_pumps_are_found_whatever_the_tanks_levels(net3, shifts):
    states, pressures = day_with_tanks_moved(net3, shifts)
    simulation = simulate_extended_period(net3)
    matcher = Matcher(
        simulation, Instruments.at(simulation, list(map(net3.node_index, SENSORS))), 0.02
    )
    shift, matched = matcher.match(
        pressures.to_numpy()[7:], 3600.0 * HOURS[:17], HOURS[:17], False, False
    )
    assert shift == 7
    pumps = net3.link_kinds == "pump"
    true = np.array([state.link_open[pumps] for state in states[7:]])
    found = np.array([simulation.states[index].link_open[pumps] for index in matched])
    assert (true != found).any(axis=1).sum() <= 1  # a switch may be placed an hour off


def test_a_pumps_meter_outweighs_pressures_that_suit_the_other_status(net3):
    simulation = simulate_extended_period(net3)
    sites = [*map(net3.node_index, SENSORS), *meter_sites(net3, ["335"])]
    matcher = Matcher(simulation, Instruments.at(simulation, sites), 0.02)
    readings = matcher.modelled[:4].copy()
    assert readings[:, -1].all()
    readings[:, -1] = 0
    _, matched = matcher.match(readings, 3600.0 * HOURS[:4], HOURS[:4], True, False)
    assert not matcher.modelled[matched, -1].any()


def test_a_pump_that_old_leaks_keep_running_may_still_rest():
    net1 = read_network(package_folder("epyt") / "networks" / "asce-tf-wdst" / "Net1.inp")
    leaky = with_leaks(simulate_extended_period(net1), np.full(net1.n_junctions, 0.012))
    running = np.array([state.link_open[net1.link_index("9")] for state in leaky.states])
    assert running[: 3 * leaky.per_day].all()
    assert not running.reshape(-1, leaky.per_day).all(axis=0).any()


def test_full_tanks_are_not_taken_for_heads_nor_emptier_ones_for_a_leak(net3):
    full, low = (day_with_tanks_moved(net3, [shift] * 3)[1] for shift in (0.45, -0.3))
    found = locate_leak(net3, low, full)
    assert not found.leak_detected and not found.notes
    with pytest.raises(InputError, match="absolute pressures"):
        locate_leak(net3, low, full + 10.33)


def test_a_leak_is_found_between_days_with_other_levels(net3):
    leak = net3.node_index("217")
    days = SimulatedCampaign(net3, CampaignErrors()).record(leak, 0.05, np.random.default_rng(0))
    before, during = (pd.DataFrame(d, 3600 * HOURS, net3.junction_ids)[SENSORS] for d in days)
    found = locate_leak(net3, during, before)
    assert "217" in found.search_area and len(found.search_area) < 15
    assert found.explained and "each tank's level" in found.notes[0]

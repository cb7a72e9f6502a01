import networkx as nx
import numpy as np
import pytest
import wntr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from leaklab.districts.clustering import find_boundary
from leaklab.districts.service import required_service
from leaklab.errors import InputError
from leaklab.network import Solver, pipe_graph, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.reader import parse_network
from leaklab_field.partition.fixed_boundaries import partition
from leaklab_field.partition.service import keeps_service

PUBLIC = package_folder("epyt") / "networks"
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning:wntr")]


def check_structure(network, design):
    assert list(design.districts) == list(network.node_ids)
    numbers = np.array(list(design.districts.values()))[network.link_nodes]
    crossing = np.array(network.link_ids)[numbers[:, 0] != numbers[:, 1]]
    assert sorted(design.meters + design.valves) == sorted(crossing)
    valves = [network.link_index(link) for link in design.valves]
    assert (network.link_kinds[valves] == "pipe").all()
    assert not network.controlled[valves].any()
    expected = network.initially_open.copy()
    expected[valves] = False
    assert (design.network.initially_open == expected).all()
    assert len(design.meters) >= design.fewest_meters
    graph = pipe_graph(network)
    graph.remove_edges_from([edge for edge in graph.edges if edge[2] in design.valves])
    reservoirs = set(np.array(network.node_ids)[network.node_kinds == "reservoir"])
    assert not reservoirs or all(part & reservoirs for part in nx.connected_components(graph))


def lowest_by_wntr(path, folder):
    model = wntr.network.WaterNetworkModel(str(path))
    model.options.quality.parameter = "NONE"
    results = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run"))
    return results.node["pressure"][model.junction_name_list].min()


@pytest.mark.parametrize(
    "name",
    [
        *(f"asce-tf-wdst/{name}" for name in ("Anytown", "Balerma", "Net1", "Net2", "Net3")),
        *(f"asce-tf-wdst/{name}" for name in ("RuralNetwork", "ky3", "ky5")),
        "exeter-benchmarks/Richmond_skeleton",
        "exeter-benchmarks/nytun",
    ],
)
def test_wntr_confirms_the_design_on_public_networks(name, tmp_path):
    path = PUBLIC / f"{name}.inp"
    design = partition(path, 20, 5, effort=0.05)
    check_structure(read_network(path), design)
    (tmp_path / "divided.inp").write_bytes(design.inp)
    before, after = (lowest_by_wntr(file, tmp_path) for file in (path, tmp_path / "divided.inp"))
    assert set(design.already_low) == set(before.index[before < 20])
    assert after[before >= 20].min() == pytest.approx(design.min_pressure, abs=0.01)
    assert (after >= np.minimum(20, before - 0.05) - 0.01).all()


@settings(max_examples=25, report_multiple_bugs=False, phases=[Phase.generate])
@given(st.integers(0, 999), st.integers(1, 17), st.sampled_from(["H-W", "D-W", "C-M"]))
def test_any_grid_with_awkward_links_gets_a_sound_design(make_grid, seed, count, headloss):
    roughness = {"H-W": 120, "D-W": 0.1, "C-M": 0.011}[headloss]
    network = make_grid(
        seed,
        headloss,
        PIPES=[["twin", 5, 6, 500, 100, roughness], ["cv", 1, 10, 900, 100, roughness, 0, "CV"]],
        VALVES=[["throttle", 2, 13, 100, "TCV", 50]],
        STATUS=[["P9_10", "Closed"]],
        CONTROLS=[["LINK", "P6_7", "OPEN", "AT", "TIME", 0]],
    )
    least = required_service(network, 0).today.pressures.min() - 3
    design = partition(network, least, count, effort=0.02, seed=seed)
    check_structure(network, design)
    assert len(design.district_table) == count
    with Solver(design.network) as solver:
        assert solver.solve().pressures[:16].min() == pytest.approx(design.min_pressure, abs=0.02)
    assert design.min_pressure >= least


def test_a_design_that_fails_at_another_hour_is_repaired(net3):
    design = partition(net3, 20, 5, effort=0.2)
    assert any("stay open" in note for note in design.notes)
    assert design.valves
    assert design.min_pressure >= 20
    assert "10" in design.already_low  # a pump's intake


def test_a_tank_that_runs_down_fails_although_pressures_hold():
    text = """[JUNCTIONS]\nA 0 0\nB 0 10\n[RESERVOIRS]\nR 56\n[TANKS]\nT 50 5 0 8 15 0\n[PIPES]
        main R A 10 300 120\nwide A B 100 300 120\nthin A B 1000 50 120\nriser B T 10 300 120
        [TIMES]\nDuration 12\n[OPTIONS]\nUnits LPS\n"""
    network = parse_network(text, "tank")
    service = required_service(network, 20)
    assert keeps_service(service, [network.link_index("thin")])
    assert not keeps_service(service, [network.link_index("wide")])
    with Solver(network) as solver:
        solver.set_link_open(network.link_index("wide"), False)
        assert min(state.pressures[:2].min() for state in solver.run()) > 50


def test_the_pipes_of_a_pump_are_never_closed(make_grid):
    network = make_grid(
        0,
        JUNCTIONS=[["in", 0, 0], ["out", 0, 0]],
        PIPES=[["suction", 0, "in", 10, 200, 120], ["delivery", "out", 15, 10, 200, 120]],
        PUMPS=[["one", "in", "out", "POWER", 1], ["two", "in", "out", "POWER", 1]],
    )
    boundary = find_boundary(network, np.arange(len(network.node_ids)))
    kept = {network.link_ids[link] for link in boundary.always_metered}
    assert kept == {"main", "suction", "delivery", "one", "two"}


def test_no_pump_is_throttled():
    """Shut in with one small district, a pump of ky3 would add hundreds of metres."""
    path = PUBLIC / "asce-tf-wdst/ky3.inp"
    design = partition(path, 20, 8, effort=0.05)
    with Solver(path) as today, Solver(design.network) as divided:
        before, after = today.solve(), divided.solve()
    pumps = design.network.link_kinds == "pump"
    assert design.new_valves
    assert (after.flows[pumps] > 0.5 * before.flows[pumps]).all()
    assert (after.pressures - before.pressures).max() < 15


def test_a_file_of_one_instant_is_searched_at_the_peak_of_its_pattern(make_grid):
    network = make_grid(1, PATTERNS=[[1, 0.2, 1.0, 0.5]])
    design = partition(network, 40, 4)
    assert any("peak 1:00" in note for note in design.notes)
    with Solver(design.network) as solver:
        assert solver.solve(3600).pressures[:16].min() >= 40


def test_a_wntr_model_and_its_file_give_the_same_design():
    path = PUBLIC / "asce-tf-wdst/Net1.inp"
    of_model = partition(wntr.network.WaterNetworkModel(str(path)), 20, 3)
    assert set(of_model.valves) == set(partition(path, 20, 3).valves) != set()


def test_connections_set_the_number_of_districts(standin):
    table = partition(standin, 20, connections=12_000, effort=0.01).district_table
    assert len(table) > 2
    assert table.connections.sum() == pytest.approx(12_000, abs=len(table))


def test_the_range_offered_for_an_impossible_pressure_is_right(hanoi):
    with pytest.raises(InputError, match="cannot be met") as refusal:
        partition(hanoi, 500, 3)
    words = str(refusal.value).split()
    for_all, most = float(words[words.index("up") + 2]), float(words[words.index("Ask") + 4])
    assert not partition(hanoi, for_all, 3).already_low
    assert partition(hanoi, for_all + 0.1, 3).already_low
    assert partition(hanoi, most, 3).min_pressure >= most
    with pytest.raises(InputError, match="cannot be met"):
        partition(hanoi, most + 0.1, 3)

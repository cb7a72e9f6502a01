"""`leaklab.partition`: each constraint, checked on the file that is handed over."""

import networkx as nx
import numpy as np
import pytest
import wntr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import leaklab
from leaklab.districts.service import required_service
from leaklab.network import Solver, pipe_graph
from leaklab.network.reader import parse_network
from leaklab_field.partition.fixed_boundaries import partition as with_fixed_boundaries
from leaklab_field.partition.tradeoff import recommended

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:wntr")
MAINS = ["main", "P0_4", "P4_8", "P8_12"]


def plan(network, *arguments, effort=0.05, **options):
    design = leaklab.partition(network, *arguments, effort=effort, **options)
    graph = pipe_graph(design.network)
    sides = {key: {design.districts.get(end) for end in ends} for *ends, key in graph.edges}
    crossing = [link for link, districts in sides.items() if len(districts) == 2]
    assert sorted(design.meters + design.valves) == sorted(crossing)
    for number in design.district_table.index:
        nodes = [node for node, own in design.districts.items() if own == number]
        assert nx.is_connected(open_graph(design).subgraph(nodes))
    return design


def open_graph(design, closed=(), opened=()):
    network, graph = design.network, pipe_graph(design.network)
    shut = {*np.array(network.link_ids)[~network.initially_open & ~network.controlled], *closed}
    graph.remove_edges_from([edge for edge in graph.edges if edge[2] in shut - {*opened}])
    return graph


def in_wntr(design, folder):
    (path := folder / "partitioned.inp").write_bytes(design.inp)
    model = wntr.network.WaterNetworkModel(str(path))
    model.options.quality.parameter = "NONE"
    return model, wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run"))


@settings(max_examples=10, report_multiple_bugs=False, phases=[Phase.generate])
@given(st.integers(0, 999), st.integers(1, 17), st.sampled_from([None, 5]))
def test_any_grid_with_awkward_links_gets_a_sound_design(make_grid, seed, count, fire_flow):
    network = make_grid(
        seed,
        PIPES=[["twin", 5, 6, 500, 100, 120], ["cv", 1, 10, 900, 100, 120, 0, "CV"]],
        VALVES=[["throttle", 2, 13, 100, "TCV", 50]],
        STATUS=[["P9_10", "Closed"]],
        CONTROLS=[["LINK", "P6_7", "OPEN", "AT", "TIME", 0]],
    )
    least = required_service(network, 0).today.pressures.min() - 3
    design = plan(network, least, count, fire_flow=fire_flow, feeds=2, effort=0.01, seed=seed)
    assert len(design.district_table) == count and nx.is_connected(open_graph(design))
    assert not {"cv", "throttle", "P6_7", "main"} & set(design.valves)
    with Solver(design.network) as solver:
        assert solver.solve().pressures[:16].min() >= least - 0.01


def test_wntr_confirms_the_pressures_tags_and_water_balances(net3, tmp_path):
    design = plan(net3, 20, 6, effort=0.1)
    model, results = in_wntr(design, tmp_path)
    lowest = results.node["pressure"][model.junction_name_list].min().drop([*design.already_low])
    assert design.new_valves and 20 <= lowest.min() == pytest.approx(design.min_pressure, abs=0.01)
    assert {n: node.tag for n, node in model.nodes()} == {
        node: f"DMA-{number}" for node, number in design.districts.items()
    }
    inflows, flows = results.node["demand"], results.link["flowrate"]
    quantities = {"flow": flows, "inflow": inflows, "outflow": -inflows}
    for number, terms in design.balance_table.groupby("district"):
        total = sum(t.sign * quantities[t.quantity][t.element] for t in terms.itertuples())
        own = [node for node in model.junction_name_list if design.districts[node] == number]
        assert total.to_numpy() == pytest.approx(inflows[own].sum(axis=1).to_numpy(), abs=1e-5)


def test_moving_the_boundaries_saves_meters_and_evens_the_districts(net3):
    old, new = with_fixed_boundaries(net3, 20, 5, effort=0.2), plan(net3, 20, 5, effort=0.2)
    assert len(new.meters) < len(old.meters)
    assert new.district_table.peak_demand_lps.std() < old.district_table.peak_demand_lps.std()


def test_trunk_mains_stay_open_outside_and_feed_the_districts_beside_them(make_grid):
    design = plan(make_grid(0), 10, 3, trunk=MAINS)
    trunk = {"R", "0", "4", "8", "12"}
    assert set(design.network.node_ids) - set(design.districts) == trunk
    assert not set(MAINS) & {*design.meters, *design.valves}
    taps = design.boundary_table.query("from_district == 0")
    assert set(taps.to_district) == set(taps.to_district[taps.device == "meter"])
    assert (design.district_table.depth_after[taps.to_district] == 1).all()
    assert plan(make_grid(0), 10, 3, trunk_diameter=400).trunk_mains == ("main",)


def test_the_depth_is_bounded_or_the_message_says_what_would_do(make_grid):
    def depth(design):
        sides = design.boundary_table.query("device == 'meter'")[["from_district", "to_district"]]
        hops = nx.shortest_path_length(nx.Graph(sides.values.tolist()), design.districts["R"])
        assert design.district_table.depth_after.to_dict() == {d: 1 + n for d, n in hops.items()}
        return 1 + max(hops.values())

    grid = make_grid(3)
    assert depth(plan(grid, 10, 5)) > 2 == depth(plan(grid, 10, 5, most_depth=2, effort=0.2))
    with pytest.raises(leaklab.InputError, match="raise --most-depth by 1"):
        plan(grid, 10, 3, most_depth=1)
    assert depth(plan(grid, 10, 3, most_depth=2)) == 2


def test_only_what_may_be_closed_is_closed_and_old_meters_are_used(make_grid):
    grid = make_grid(1)
    free = plan(grid, 10, 3)
    assert not set(free.valves) & set(plan(grid, 10, 3, keep_open=free.valves).valves)
    others = sorted(set(grid.link_ids) - set(free.valves))[::2]
    assert set() < set(plan(grid, 10, 3, closable=others).valves) <= set(others)
    middle = ["P1_2", "P5_6", "P9_10", "P13_14"]
    reusing = plan(grid, 10, 2, metered=middle, effort=0.3)
    assert sorted(reusing.meters) == sorted(middle) and reusing.design_table.cost[1] == 0


@pytest.mark.parametrize("seed", range(2))
def test_with_two_feeds_no_district_is_lost_with_one_pipe(make_grid, seed):
    design = plan(make_grid(seed), 20, 3, feeds=2)
    network, table = design.network, design.emergency_table
    assert set() < set(table.valve_to_open) <= set(design.valves)
    assert (table.supply == "restored").equals(table.lowest_pressure_m >= 14)
    for link in set(network.link_ids) - {"main", *design.valves}:
        opened = table.valve_to_open[table.failed_link == link].tolist()
        supplied = nx.node_connected_component(open_graph(design, [link], opened), "R")
        assert {design.districts[node] for node in supplied} == {1, 2, 3}
        if opened:
            with Solver(make_grid(seed)) as solver:
                solver.set_link_open(network.link_index(link), False)
                today = solver.solve().pressures[:16]
                for valve in set(design.valves) - set(opened):
                    solver.set_link_open(network.link_index(valve), False)
                assert (solver.solve().pressures[:16] >= np.minimum(14, today - 1.01)).all()


def test_a_meter_that_a_control_switches_has_a_second_feed_too(make_grid):
    controlled = plan(make_grid(0), 20, 3).meters
    controls = [["LINK", link, "OPEN", "AT", "TIME", 0] for link in controlled]
    design = plan(make_grid(0, CONTROLS=controls), 20, 3, feeds=2, metered=controlled)
    table = design.emergency_table
    assert set(table.supply[table.failed_link.isin(controlled)]) == {"not checked"}
    for link in design.meters:
        opened = table.valve_to_open[table.failed_link == link].tolist()
        assert nx.is_connected(open_graph(design, [link], opened))


def test_a_district_keeps_to_its_pressure_zone():
    upper, lower = "ABCDEF", "GHI"
    nodes = "\n".join(f"{node} 0 1" for node in upper + lower)
    pairs = ["RA", "AB", "BC", "CD", "DE", "EF", "GH", "HI"]
    pipes = "\n".join(f"{a}{b} {a} {b} 100 200 120" for a, b in pairs)
    text = f"[JUNCTIONS]\n{nodes}\n[RESERVOIRS]\nR 90\n[PIPES]\n{pipes}\n[OPTIONS]\nUnits LPS\n"
    zoned = plan(parse_network(text + "[VALVES]\nV F G 200 PRV 40", "zoned"), 20, 2)
    level = plan(parse_network(text + "[PIPES]\nV F G 1 200 120", "level"), 20, 2)
    assert zoned.meters == ("V",) != level.meters
    station = text.replace("G 0 1", "G 0 0") + "[PUMPS]\none F G POWER 0.1\ntwo F G POWER 0.1"
    assert plan(parse_network(station, "station"), 20, 2).meters == ("GH",)


def test_districts_are_evened_by_what_is_asked(make_grid):
    grid, counts = make_grid(2), {str(node): 100 if node < 4 else 1 for node in range(16)}
    sizes = plan(grid, 10, 2, balance="connections", connections=counts).district_table.connections
    assert sizes.sum() == 412 and sizes.max() < 1.1 * sizes.min()


def test_the_designs_trade_cost_for_resilience_and_each_can_be_had(make_grid, tmp_path):
    grid, costs = make_grid(4), [(100, 1000, 10), (150, 1200, 20), (200, 1500, 40)]
    table = plan(grid, 15, 4, costs=costs).design_table
    assert len(table) > 1 and (table[["cost", "resilience"]].diff().dropna() > 0).all(axis=None)
    last = plan(grid, 15, 4, costs=costs, design=len(table))
    prices = {size / 1000: {"meter": meter, "valve": valve} for size, meter, valve in costs}
    links = last.boundary_table.itertuples()
    assert sum(prices[link.diameter_m][link.device] for link in links) == table.cost.iloc[-1]
    model, results = in_wntr(last, tmp_path)
    nodes = (results.node[name] for name in ("head", "pressure", "demand"))
    todini = wntr.metrics.todini_index(*nodes, results.link["flowrate"], model, 15)
    assert table.resilience.iloc[-1] == pytest.approx(todini[0], abs=1e-3)


def test_a_dearer_design_is_recommended_only_for_twice_its_share_in_resilience():
    assert recommended([100, 110], [0.3, 0.39], today=0.5) == 0
    assert recommended([100, 110, 150], [0.3, 0.41, 0.5], today=0.5) == 1


def test_a_users_tags_are_kept_in_the_file_and_their_loss_is_said(make_grid):
    grid = make_grid(0, TAGS=[["NODE", 5, "hospital"], ["NODE", 0, "DMA-7"], ["LINK", "main", "x"]])
    design = plan(grid, 10, 2, trunk="main")
    lines = design.inp.decode().splitlines()
    assert set(grid.text.splitlines()) <= set(lines) and " NODE 0 TRUNK" in lines
    assert design.network.text.splitlines() == lines  # so that `monitor` finds the districts in it
    assert any("override those of 2 nodes" in note for note in design.notes)

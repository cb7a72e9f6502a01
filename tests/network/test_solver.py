import os
import subprocess
import sys

import numpy as np
import pytest
import wntr
from hypothesis import given
from hypothesis import strategies as st

from leaklab.errors import InputError, SolveError
from leaklab.network import Solver, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.reader import parse_network

PUBLIC = package_folder("epyt") / "networks" / "asce-tf-wdst"

LINE = """[JUNCTIONS]
A 0 10
B 0 5
[RESERVOIRS]
R 50
[PIPES]
first R A 1000 200 120
second A B 500 150 120 0 {status}
{more}
[OPTIONS]
Units LPS
"""


def line(status="Open", more=""):
    return parse_network(LINE.format(status=status, more=more), "line")


@pytest.fixture
def hanoi_model(hanoi, tmp_path):
    path = tmp_path / "hanoi.inp"
    path.write_text(hanoi.text)
    model = wntr.network.WaterNetworkModel(str(path))
    model.options.time.duration = 0
    return model


def saved_in(units, model, folder):
    wntr.network.write_inpfile(model, str(folder / "saved.inp"), units=units)
    return read_network(folder / "saved.inp")


def assert_agrees_with_wntr(state, network, model, time=0):
    """WNTR's own simulator shares no code with EPANET, and rounds Hazen-Williams differently."""
    results = wntr.sim.WNTRSimulator(model).run_sim()
    heads = results.node["head"].loc[time, list(network.node_ids)]
    flows = results.link["flowrate"].loc[time, list(network.link_ids)]
    np.testing.assert_allclose(state.heads, heads.to_numpy(float), atol=0.01)
    np.testing.assert_allclose(state.flows, flows.to_numpy(float), atol=1e-4)


@pytest.mark.parametrize("units", ["LPS", "CMH", "GPM", "CFS"])
def test_a_leak_a_closure_and_new_demands_agree_with_wntr(hanoi_model, tmp_path, units):
    network = saved_in(units, hanoi_model, tmp_path)
    demands = np.linspace(0.02, 0.08, network.n_junctions)
    with Solver(network) as solver:
        assert_agrees_with_wntr(solver.solve(), network, hanoi_model)
        solver.set_emitter(network.node_index("12"), 0.005)
        solver.set_link_open(network.link_index("16"), False)
        solver.set_demands(demands)
        state = solver.solve()

    hanoi_model.reset_initial_values()
    area = 0.005 / np.sqrt(2 * 9.81)
    hanoi_model.get_node("12").add_leak(hanoi_model, area, discharge_coeff=1, start_time=0)
    hanoi_model.get_link("16").initial_status = wntr.network.LinkStatus.Closed
    hanoi_model.reset_initial_values()
    for junction, demand in zip(network.junction_ids, demands, strict=True):
        hanoi_model.get_node(junction).demand_timeseries_list[0].base_value = demand / 0.55
    assert_agrees_with_wntr(state, network, hanoi_model)


def test_a_run_with_a_pump_and_a_tank_agrees_with_wntr():
    network = read_network(PUBLIC / "Net1.inp")
    model = wntr.network.WaterNetworkModel(str(PUBLIC / "Net1.inp"))
    model.options.time.duration = 6 * 3600
    with Solver(network) as solver:
        states = list(solver.run(6 * 3600, 3600))
    assert [state.time for state in states] == list(range(0, 6 * 3600 + 1, 3600))
    assert_agrees_with_wntr(states[-1], network, model, time=6 * 3600)


def test_head_loss_follows_hazen_williams():
    with Solver(line()) as solver:
        loss = 50 - solver.solve().heads[0]
    assert loss == pytest.approx(10.667 * 1000 * 0.015**1.852 / 120**1.852 / 0.2**4.871, rel=1e-3)


@pytest.mark.parametrize("name", ["KL.inp", "Net3.inp", "Balerma.inp"])  # KL is lighter than water
def test_an_emitter_is_in_si_whatever_the_file(name):
    with Solver(PUBLIC / name) as solver:
        before = solver.solve()
        solver.set_emitter(5, 1e-3)
        after = solver.solve()
    leak = after.outflows[5] - before.outflows[5]
    assert leak == pytest.approx(1e-3 * np.sqrt(after.pressures[5]), rel=1e-4)


def test_time_picks_the_pattern_period(hanoi):
    with Solver(hanoi) as solver:
        outflows = solver.solve(10 * 3600).outflows
    np.testing.assert_allclose(outflows[:31], 0.85 * hanoi.base_demands[:31], rtol=1e-9)


def test_rows_of_demands_follow_the_pattern_step_from_any_pattern_start():
    network = line(more="[TIMES]\nPattern Start 5:00")
    demands = np.array([[0.001, 0.002], [0.003, 0.004], [0.005, -0.001]])
    with Solver(network) as solver:
        solver.set_demands(demands)
        found = [solver.solve(row * network.pattern_step).outflows[:2] for row in range(4)]
    np.testing.assert_allclose(found, demands[[0, 1, 2, 0]], rtol=1e-9)


@given(
    emitters=st.dictionaries(st.integers(0, 30), st.floats(0, 0.01), max_size=3),
    closed=st.sampled_from([None, 4, 15, 25, 30]),
    demand=st.none() | st.floats(0.001, 0.05),
)
def test_mass_is_conserved_and_restore_undoes_everything(hanoi, emitters, closed, demand):
    with Solver(hanoi) as solver:
        before = solver.solve()
        for junction, coefficient in emitters.items():
            solver.set_emitter(junction, coefficient)
        if closed is not None:
            solver.set_link_open(closed, False)
        if demand is not None:
            solver.set_demands(np.full(31, demand))
        changed = solver.solve(warm=True)
        solver.restore()
        np.testing.assert_array_equal(solver.solve().heads, before.heads)
    gained = np.zeros(32)
    np.add.at(gained, hanoi.link_nodes, changed.flows[:, None] * [-1, 1])
    np.testing.assert_allclose(gained, changed.outflows, atol=1e-5)


@pytest.mark.parametrize(
    "link",
    [
        "x R B 100 100 120 0 CV",
        "[VALVES]\nx R B 100 TCV 30",
        "C 0 0\n[PIPES]\nfeed R C 10 300 120\n[VALVES]\nx C B 100 PRV 49",
        "[PUMPS]\nx R B POWER 1",
    ],
)
def test_any_kind_of_link_closes_and_reopens_with_its_function(link):
    network = line(more=f"[JUNCTIONS]\n{link}" if link.startswith("C") else link)
    index = network.link_index("x")
    with Solver(network) as solver:
        before = solver.solve()
        solver.set_link_open(index, False)
        closed = solver.solve()
        solver.set_link_open(index, True)
        reopened = solver.solve()
    assert before.flows[index] > 1e-3
    assert closed.flows[index] == 0
    np.testing.assert_allclose(reopened.flows, before.flows, atol=1e-9)


def test_a_solve_that_does_not_converge_is_an_error():
    strict = Solver(PUBLIC / "ky9.inp", accuracy=1e-8)
    with strict, pytest.raises(SolveError, match="do not converge to 1e-08"):
        strict.solve()
    with Solver(PUBLIC / "ky9.inp") as solver:  # the default settles for what round-off allows
        assert np.isfinite(solver.solve().heads).all()


def test_a_cut_off_demand_is_an_error_or_nan_but_never_a_number():
    with Solver(line("Closed")) as solver, pytest.raises(SolveError, match=r"cut off .* node B"):
        solver.solve()
    with Solver(line("Closed"), allow_cut_off=True) as solver:
        assert np.isnan(solver.solve().pressures).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda solver: solver.set_emitter(2, 1e-3), "from 0 to 1"),
        (lambda solver: solver.set_emitter(0, -1), "zero or more"),
        (lambda solver: solver.set_link_open(-1, False), "from 0 to 1"),
        (lambda solver: solver.set_demands([1.0]), "each of 2 junctions"),
        (lambda solver: solver.set_demands([1.0, np.nan]), "finite"),
        (lambda solver: solver.solve(-1), "time must be"),
    ],
)
def test_bad_changes_are_refused(change, message):
    with Solver(line()) as solver, pytest.raises(InputError, match=message):
        change(solver)


@pytest.mark.slow
def test_two_processes_work_in_one_folder_and_leave_nothing(hanoi, tmp_path):
    (tmp_path / "net.inp").write_text(hanoi.text)
    script = """
import sys
from leaklab.network import Solver
for _ in range(100):
    with Solver("net.inp") as solver:
        solver.set_emitter(11, float(sys.argv[1]))
        print(repr(float(solver.solve().heads[11])))
"""
    sizes = [0.002, 0.008]
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, "-c", script, str(s)], **options) for s in sizes]
    for size, process in zip(sizes, processes, strict=True):
        with Solver(hanoi) as solver:
            solver.set_emitter(11, size)
            expected = solver.solve().heads[11]
        assert list(map(float, process.communicate()[0].split())) == [expected] * 100
    assert os.listdir(tmp_path) == ["net.inp"]  # noqa: PTH208

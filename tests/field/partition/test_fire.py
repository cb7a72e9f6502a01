import numpy as np
import pytest
import wntr

import leaklab
from leaklab.network import Solver
from leaklab.network.scenarios import WhatIfSolver
from leaklab_field.estimation.sensitivity import Linearisation
from leaklab_field.partition.fire import FireFlows, Resistances

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:wntr")


def lowest_by_wntr(inp, flow, folder):
    """Each junction's fire in an hour of its own, by EPANET 2.2."""
    (path := folder / "fire.inp").write_bytes(inp)
    model = wntr.network.WaterNetworkModel(str(path))
    names = model.junction_name_list
    model.options.time.duration = 3600 * (len(names) - 1)
    for name, hours in zip(names, np.eye(len(names)), strict=True):
        model.add_pattern(f"fire{name}", hours)
        model.get_node(name).add_demand(flow, f"fire{name}")
    results = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run"))
    return results.node["pressure"][names].min(axis=1).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_epanet_22_confirms_the_fire_flows_kept_and_those_lost(make_grid, seed, tmp_path):
    grid = make_grid(seed)
    before = lowest_by_wntr(grid.text.encode(), 0.02, tmp_path)
    kept = leaklab.partition(grid, 15, 3, fire_flow=20, effort=0.1, seed=seed)
    after = lowest_by_wntr(kept.inp, 0.02, tmp_path)
    able = before >= 14
    assert able.any() and (after[able] >= 14).all() and kept.new_valves
    assert kept.fire_table.lowest_before_m.to_numpy() == pytest.approx(before, abs=0.03)
    assert kept.fire_table.lowest_after_m[able].to_numpy() == pytest.approx(after[able], abs=0.03)

    careless = leaklab.partition(grid, 15, 3, effort=0.1, seed=seed)
    gives = [
        lowest_by_wntr(inp, 0.063, tmp_path) >= 14 for inp in (grid.text.encode(), careless.inp)
    ]
    counts = careless.service_table.loc["hydrants_with_fire_flow"].tolist()
    assert counts == [gives[0].sum(), (gives[0] & gives[1]).sum()]
    assert (counts[1] < counts[0]) == any("lose it" in warning for warning in careless.warnings)


def test_a_blind_screen_costs_no_hydrant(make_grid, monkeypatch, tmp_path):
    monkeypatch.setattr(FireFlows, "likely_failures", lambda *_: iter(()))
    grid = make_grid(0)
    design = leaklab.partition(grid, 5, 4, fire_flow=20, effort=0.1)
    able = lowest_by_wntr(grid.text.encode(), 0.02, tmp_path) >= 14
    assert (lowest_by_wntr(design.inp, 0.02, tmp_path)[able] >= 14).all()


def test_the_screen_finds_the_closures_that_cost_a_hydrant(make_grid):
    grid, verdicts = make_grid(1), []
    with WhatIfSolver(grid, 0) as solver:
        for closed in np.eye(len(grid.link_ids), dtype=bool)[1:]:
            fire = FireFlows(solver, np.full(16, 0.03), 14)
            screened = any(fire.likely_failures(closed, solver.state(closed)))
            verdicts.append(any(fire.failures(closed)))
            assert screened == verdicts[-1]
    assert 0 < sum(verdicts) < len(verdicts)


def test_resistances_are_the_diagonal_of_the_sensitivities(make_grid):
    grid = make_grid(2, PIPES=[["twin", 5, 6, 500, 100, 120]])
    with Solver(grid) as solver:
        state = solver.solve()
    resistances = Resistances(grid, state, 0.02)
    state.link_open[[3, 8]] = False
    expected = -np.diag(Linearisation(grid, state, 0.01).response(range(16)).outflow)
    assert resistances(~state.link_open)[:16] == pytest.approx(expected, rel=1e-3)


def test_the_fire_pressure_that_a_refusal_advises_is_accepted(make_grid):
    grid, options = make_grid(0), {"fire_flow": 8, "effort": 0.01}
    with pytest.raises(leaklab.InputError) as refusal:
        leaklab.partition(grid, 15, 2, fire_pressure=200, **options)
    advised = float(str(refusal.value).split("--fire-pressure to ")[1].split()[0])
    assert leaklab.partition(
        grid, 15, 2, fire_pressure=advised, **options
    ).fire_table.gives_after.any()


def test_a_fire_flow_that_none_can_give_is_told_what_would_do(make_grid):
    grid, options = make_grid(0), {"hydrants": "15", "effort": 0.01}
    with pytest.raises(leaklab.InputError, match="lower --fire-flow to") as refusal:
        leaklab.partition(grid, 15, 2, fire_flow=500, **options)
    flow = float(str(refusal.value).split("--fire-flow to ")[1].split()[0])
    assert leaklab.partition(grid, 15, 2, fire_flow=flow, **options).fire_table.gives_after["15"]
    with pytest.raises(leaklab.InputError, match="--fire-pressure to 13"):
        leaklab.partition(grid, 15, 2, fire_flow=flow + 0.1, **options)

"""The solver against TSNet and EPANET, and on the public networks."""

import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from leaklab.errors import InputError, SolveError
from leaklab.network import Solver, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.inp import join_sections, split_sections
from leaklab.network.reader import parse_network
from leaklab.transient import Blockage, Deterioration, Excitation, Leak, TransientTest, prepare
from leaklab_field.simulate.simulation import simulate

pytestmark = pytest.mark.slow

FIXTURES = Path(__file__).parent / "fixtures"
PUBLIC = {
    f"{package}/{path.stem}": path
    for package in ("epyt", "wntr")
    for path in sorted(package_folder(package).rglob("*.inp"))
}
# EPANET's heads are no reference where it lets demands seep through shut links, or where a design
# benchmark's pipes have yet to be given a diameter.
UNLIKE_EPANET = (
    "ky11",
    "ky15",
    "gessler1985",
    "hanoi-exeter",
    "fcv_open_no_downstream_sources",
    "prv_closed_no_upstream_sources",
)


@pytest.mark.parametrize("case", ["leak", "mixed"])
def test_tsnet_traces(looped, case):
    theirs = pd.read_csv(FIXTURES / f"tsnet_{case}.csv", comment="#", index_col="time")
    ours = simulate(looped, FIXTURES / f"tsnet_{case}.yaml").heads.iloc[:-1:7]
    assert ours.index.to_numpy() == pytest.approx(theirs.index.to_numpy())
    assert (np.sqrt(((ours.to_numpy() - theirs.to_numpy()) ** 2).mean(axis=0)) < 0.03).all()


@pytest.mark.parametrize("name", PUBLIC)
def test_public_network_rests_and_survives_a_closure(name):
    try:
        network = read_network(PUBLIC[name])
        with Solver(network, allow_cut_off=True) as solver:
            state = solver.solve()
    except (InputError, SolveError):
        assert PUBLIC[name].stem in ("Net1broken", "bad_syntax", "bad_values", "cv_controls")
        return
    test = TransientTest(
        wave_speed=1000, time_step=0.02, duration=10, sensors=network.node_ids[-1:]
    )
    if np.isnan(state.heads[: network.n_junctions]).all():
        with pytest.raises(InputError, match="no open pipe that a source feeds"):
            prepare(network, test)
        return
    model, times = prepare(network, test), np.linspace(0, 10, 72)
    wet = np.flatnonzero(model.grid.node_of >= 0)
    model = model.changed(sensors=[network.node_ids[node] for node in wet])
    rest = model.trace(times=times)
    assert np.ptp(rest, axis=0).max() <= 1e-3
    if PUBLIC[name].stem not in UNLIKE_EPANET:
        assert rest[0] == pytest.approx(state.heads[wet], abs=0.02)

    junctions = wet[wet < network.n_junctions]
    node = junctions[state.outflows[junctions].argmax()]
    flow = max(state.outflows[node], 1e-3)
    shut = Excitation(network.node_ids[node], flow_lps=[(0, 1000 * flow), (0, 0)])
    heads = model.changed(excitation=shut).trace(times=times)
    # Twice the largest Joukowsky rise that this flow could cause, or all the head that it loses.
    areas = np.pi / 4 * network.diameters[model.pipes] ** 2
    fastest = max((abs(state.flows[model.pipes]) / areas).max(), 1.0)
    assert abs(heads - heads[0]).max() < 2 * 1000 / 9.8 * fastest + np.ptp(heads[0])


@pytest.mark.parametrize("friction", ["steady", "unsteady"])
def test_direction_and_order_of_the_file_change_nothing(looped, closure, friction):
    rows = split_sections(looped.text)
    rows["PIPES"] = [[pipe, second, first, *rest] for pipe, first, second, *rest in rows["PIPES"]]
    for section in ("PIPES", "JUNCTIONS"):
        random.Random(0).shuffle(rows[section])
    reversed_network = parse_network(join_sections(rows), "reversed")

    def heads(network, leak, blockage, deterioration):
        faults = [
            Leak("P11", leak, 2.5e-4),
            Blockage("P10", blockage, 0.02),
            Deterioration("P9", deterioration, 83, 790, 0.08),
        ]
        test = closure(
            "N8", sensors=["N8", "N3"], faults=faults, friction=friction, time_step=0.013
        )
        return simulate(network, test).heads.to_numpy()

    mirrored = heads(reversed_network, 1250 - 303, 1100 - 871, 600 - 121 - 83)
    assert heads(looped, 303, 871, 121) == pytest.approx(mirrored, abs=1e-8)


@pytest.mark.parametrize(("formula", "roughness"), [("H-W", 110), ("D-W", 0.5), ("C-M", 0.012)])
def test_steady_state_with_faults_is_epanets(build, closure, formula, roughness):
    """EPANET is given the same faults as an emitter on a node of its own, and a minor loss."""
    common = {"options": f"Headloss {formula}", "reservoirs": "R 80"}
    loop = f"1 R A 900 300 {roughness} 4; 2 A B 700 200 {roughness}; 3 B V 600 150 {roughness}"
    nodes = "A 10 15; B 12 -4; V 30 25"
    whole = build(junctions=nodes, pipes=f"{loop}; 4 A V 1000 200 {roughness}", **common)
    coefficient = (np.pi / 4 * 0.15**2 / 0.003) ** 2
    split = build(
        junctions=f"{nodes}; L 16 0",
        pipes=f"{loop} {coefficient}; 4 A L 300 200 {roughness}; 5 L V 700 200 {roughness}",
        emitters=f"L {4e-4 * (2 * 9.80665) ** 0.5 * 1000}; B {1e-4 * (2 * 9.80665) ** 0.5 * 1000}",
        **common,
    )
    faults = [Leak("4", 300, 4e-4), Blockage("3", 250, 0.003), Leak(node="B", cda=1e-4)]
    test = closure(excitation=None, sensors=["A", "B", "V"], faults=faults)
    heads = simulate(whole, test).heads.to_numpy()
    with Solver(split) as solver:
        assert heads[0] == pytest.approx(solver.solve().heads[:3], abs=1e-3)
    assert np.ptp(heads, axis=0).max() < 1e-8

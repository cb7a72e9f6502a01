"""The transient solver beside RTHYM-MOC, and its cost as networks grow."""

import importlib.util
import math

import harness
import numpy as np

from leaklab.datasets import load_network
from leaklab.network import Solver, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.model import FOOT
from leaklab.transient import Excitation, TransientTest, prepare
from leaklab.transient.solver.layout import LEAK
from leaklab_field.simulate.simulation import simulate

STEP = 0.01
PEER_SPEED = 4000 * FOOT  # m/s; the peer's own, in a pipe that is given no wall
GALLONS_A_MINUTE = 3.785411784e-3 / 60
CASES = (("lin2019_a", "N8", 30, 400), ("lin2019_b", "N17", 60, 24))  # node, seconds, batch


def closure(node, duration, wave_speed=1000):
    """Fixed demands, since the peer has no others; slow enough that no water boils."""
    return TransientTest(
        wave_speed=wave_speed,
        time_step=STEP,
        duration=duration,
        demands="fixed",
        excitation=Excitation(node, opening=[(0, 1), (1, 1), (6, 0.5)]),
        sensors=[node],
    )


def build_peer(network, test):
    """The peer's model, from EPANET's steady state: its own `load_inp` starts from other heads."""
    import rthym_moc

    with Solver(network) as solver:
        state = solver.solve()
    peer = rthym_moc.MOCSolver()
    for index, name in enumerate(network.node_ids):
        node = rthym_moc.NodeInput()
        is_junction = index < network.n_junctions
        node.id, node.type = name, "Junction" if is_junction else "PressureBoundary"
        node.head = state.heads[index] / FOOT
        node.demand = state.outflows[index] / GALLONS_A_MINUTE if is_junction else 0
        peer.add_node(node)
    for index, name in enumerate(network.link_ids):
        pipe = rthym_moc.PipeInput()
        pipe.id, pipe.roughness = name, network.roughness[index]
        pipe.from_node, pipe.to_node = (network.node_ids[end] for end in network.link_nodes[index])
        pipe.length, pipe.diameter = (
            network.lengths[index] / FOOT,
            network.diameters[index] / 0.0254,
        )
        pipe.flow_gpm = state.flows[index] / GALLONS_A_MINUTE
        peer.add_pipe(pipe)
    demand = state.outflows[network.node_index(test.excitation.node)] / GALLONS_A_MINUTE
    schedule = [(time, opening * demand) for time, opening in test.excitation.schedule]
    peer.set_demand_schedule(test.excitation.node, schedule)
    return peer


def run_peer(peer, test):
    """Steady friction only, as ours."""
    result = peer.run(test.duration, STEP, usf_tau=STEP, k_bru=0.0)
    return np.asarray(result["time"]), np.asarray(result["node_head"][test.sensors[0]]) * FOOT


def compare(name, node, duration, batch):
    network, test = load_network(name), closure(node, duration)
    peer = build_peer(network, test)
    times, theirs = run_peer(peer, test)
    ours = prepare(network, closure(node, duration, PEER_SPEED)).trace(times=times)[:, 0]
    error = math.sqrt(np.mean((ours - theirs) ** 2))
    harness.report(
        f"{name}, difference from the peer", f"{error:.2g} m RMS in {np.ptp(ours):.3g} m"
    )
    if not error < 0.02 * np.ptp(ours):
        raise SystemExit("The two solvers disagree, so their speeds cannot be compared.")

    model = prepare(network, test)
    observed = model.trace()
    rng = np.random.default_rng(0)
    sets = np.zeros((batch, 1, 6))
    pipes = rng.choice(model.pipes, batch)
    sets[:, 0, :4] = np.column_stack(
        [[LEAK] * batch, pipes, rng.random(batch) * network.lengths[pipes], [1e-4] * batch]
    )
    peer_time = harness.best_time(lambda: run_peer(peer, test), 5)
    one = harness.best_time(model.trace, 20)
    each = harness.best_time(lambda: model.misfits(sets, observed), 5) / batch
    steps = round(duration / STEP)
    peer_points = int((np.maximum(np.round(network.lengths / PEER_SPEED / STEP), 1) + 1).sum())
    harness.report(
        f"{name}, one run of {steps:,} steps",
        f"{harness.duration(one)} for {model.n_points:,} points",
        "RTHYM-MOC",
        f"{harness.duration(peer_time)} for {peer_points:,}",
    )
    # Steps times points, for both solvers, though ours skips what cannot reach the sensor.
    per_billion = 1e9 / (steps * model.n_points)
    peer_billion = peer_time * 1e9 / (steps * peer_points)
    for what, seconds, target in (("one run", one, 8), ("a batch", each, 35)):
        label = f"{name}, a billion updates in {what}"
        harness.report_ratio(label, seconds * per_billion, "RTHYM-MOC", peer_billion, target)
    whole = harness.best_time(lambda: simulate(network, test), 5)
    peer_whole = harness.best_time(lambda: run_peer(build_peer(network, test), test))
    what = f"{name}, a run with its steady state and set-up"
    harness.report_ratio(what, whole, "RTHYM-MOC", peer_whole, 1)


def growth():
    """The cost of an update should not grow with the network. Skipped updates count too."""
    folder = package_folder("epyt") / "networks" / "asce-tf-wdst"
    for name in ("Net3", "ky4", "ky12", "BWSN_Network_2"):
        network = read_network(folder / f"{name}.inp")
        test = TransientTest(
            wave_speed=1000, time_step=STEP, duration=10, sensors=[network.node_ids[-1]]
        )
        node = network.node_ids[network.base_demands.argmax()]
        model = prepare(network, test).changed(excitation=Excitation(node, cda=[(0, 0), (1, 1e-3)]))
        seconds = harness.best_time(model.trace)
        each = seconds * 1e9 / (model.n_points * (len(model.times) - 1))
        harness.report(
            f"{name}, {len(network.node_ids):,} nodes, 10 s on {model.n_points:,} points",
            f"{harness.duration(seconds)}, or {each:.2f} ns an update",
        )


def main():
    if importlib.util.find_spec("rthym_moc"):
        for case in CASES:
            compare(*case)
    else:
        print('RTHYM-MOC is not installed. To compare with it: pip install -e ".[peer]"')
    growth()


if __name__ == "__main__":
    main()

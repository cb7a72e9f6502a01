"""The steady state in both papers: PNSOS against EPANET, and the heads at the leaks."""

import numpy as np

from leaklab.network import Network, Solver
from leaklab.transient import Leak, TransientModel
from leaklab.transient.inversion.pnsos import pnsos


def pnsos_error(network: Network, seed: int, iterations: int, one_draw: bool) -> tuple[float, int]:
    """The largest error in head of one run of PNSOS, in m, and the iterations that it took."""
    with Solver(network) as solver:
        exact = solver.solve().heads[: network.n_junctions]
    run = pnsos(network, np.random.default_rng(seed), iterations=iterations, one_draw=one_draw)
    return float(np.abs(run.best - exact).max()), run.iterations


def leak_heads(model: TransientModel) -> list[tuple[Leak, float]]:
    """Each leak of the model's test, with its steady head in m."""
    steady = model.field(model.encode(model.test.faults), every=len(model.times))
    pairs = []
    for leak in (fault for fault in model.test.faults if isinstance(fault, Leak)):
        along = steady.pipes == model.network.link_index(str(leak.pipe))
        head = np.interp(leak.position, steady.positions[along], steady.steady_heads[along])
        pairs.append((leak, float(head)))
    return pairs

"""The paper's figures for the steady state: its pipes, the flows of its leaks, and PNSOS."""

from functools import partial

import numpy as np
import pandas as pd

from leaklab.network import Network, Solver
from leaklab.network.units import GRAVITY
from leaklab.parallel import parallel_map
from leaklab.studies.lin.steady_search import pnsos
from leaklab.studies.lin2019.ageing import aged_coefficient
from leaklab.studies.lin2019.cases import WAVE_SPEED
from leaklab.transient import Leak, TransientModel

_NEW_PIPE = 130  # Hazen-Williams C


def checked_pipes(network: Network, printed: pd.DataFrame) -> pd.DataFrame:
    """Table 4 or 7, with our impedance and both readings of the aged coefficient."""
    diameters = network.diameters[[network.link_index(pipe) for pipe in printed["pipe"]]]
    return printed.assign(
        impedance_ours=(WAVE_SPEED / (GRAVITY * np.pi / 4 * diameters**2)).round(2),
        c_one_step=[round(aged_coefficient(_NEW_PIPE, age), 1) for age in printed.years],
        c_yearly=[round(aged_coefficient(_NEW_PIPE, age, yearly=True), 1) for age in printed.years],
    )


def orifice_flows(model: TransientModel) -> list[float]:
    """Equation 11 at the steady head of each leak of the model's test, in L/s."""
    steady = model.field(model.encode(model.test.faults), every=len(model.times))
    flows = []
    for leak in (fault for fault in model.test.faults if isinstance(fault, Leak)):
        along = steady.pipes == model.network.link_index(str(leak.pipe))
        head = np.interp(leak.position, steady.positions[along], steady.steady_heads[along])
        flows.append(round(float(1000 * leak.cda * np.sqrt(2 * GRAVITY * head)), 1))
    return flows


def pnsos_errors(networks: dict[str, Network], iterations: int, seed: int) -> pd.DataFrame:
    """Each network's largest error in head against EPANET, in m: at the start and by reading."""
    runs = {
        "start": (0, False),
        "draw_per_gene": (iterations, False),
        "one_draw": (iterations, True),
    }
    tasks = [(network, *run) for network in networks.values() for run in runs.values()]
    errors = np.reshape(parallel_map(partial(_pnsos_error, seed), tasks, "PNSOS"), (-1, len(runs)))
    return pd.DataFrame(errors, pd.Index(list(networks), name="network"), list(runs))


def _pnsos_error(seed: int, task: tuple[Network, int, bool]) -> float:
    network, iterations, one_draw = task
    with Solver(network) as solver:
        exact = solver.solve().heads[: network.n_junctions]
    run = pnsos(network, np.random.default_rng(seed), iterations=iterations, one_draw=one_draw)
    return float(np.abs(run.best - exact).max())

"""The steady state in Lin and Yeh 2019: ageing (Equations 2 to 4), leak flows and PNSOS."""

import math

import numpy as np
import pandas as pd

from leaklab.errors import require_count, require_positive
from leaklab.network import Network
from leaklab.network.model import GRAVITY
from leaklab.parallel import parallel_map
from leaklab.transient import TransientModel
from leaklab_studies.lin.steady import leak_heads, pnsos_error
from leaklab_studies.lin2019.experiment import WAVE_SPEED

_NEW_PIPE = 130  # the Hazen-Williams C of a pipe before it ages


def checked_pipes(network: Network, printed: pd.DataFrame) -> pd.DataFrame:
    """Table 4 or 7, with our impedance and the coefficient aged in one step and year by year."""
    diameters = network.diameters[[network.link_index(pipe) for pipe in printed["pipe"]]]
    return printed.assign(
        impedance_ours=(WAVE_SPEED / (GRAVITY * np.pi / 4 * diameters**2)).round(2),
        c_one_step=[round(aged_coefficient(_NEW_PIPE, age), 1) for age in printed.years],
        c_yearly=[round(aged_coefficient(_NEW_PIPE, age, yearly=True), 1) for age in printed.years],
    )


def aged_coefficient(new: float, years: int, *, yearly: bool = False) -> float:
    """The Hazen-Williams C after `years`, of a pipe that began with C = `new`.

    The roughness grows at the rate that would halve C in 50 years. The diameter cancels from
    the equations. With `yearly` they are applied once for each year t, from the C of year t - 1,
    which is how the paper words it; otherwise once, from `new`.

    >>> round(aged_coefficient(130, 50), 6)
    65.0
    """
    require_positive("The coefficient", new)
    require_count("years", years, least=0)
    coefficient = float(new)
    for age in range(1, years + 1) if yearly else [years]:
        roughness = _relative_roughness(coefficient)
        growth = (_relative_roughness(coefficient / 2) - roughness) / 50
        coefficient = 18 - 37.2 * math.log10(roughness + age * growth)
    return coefficient


def _relative_roughness(coefficient: float) -> float:
    return 10 ** ((18 - coefficient) / 37.2)


def orifice_flows(model: TransientModel) -> list[float]:
    """Equation 11 at the steady head of each leak of the model's test, in L/s."""
    flows = (1000 * leak.cda * np.sqrt(2 * GRAVITY * head) for leak, head in leak_heads(model))
    return [round(float(flow), 1) for flow in flows]


def pnsos_errors(networks: dict[str, Network], iterations: int, seed: int) -> pd.DataFrame:
    """Each network's largest error in head against EPANET, in m, at the start and after runs."""
    runs = {
        "start": (0, False),
        "draw_per_gene": (iterations, False),
        "one_draw": (iterations, True),
    }
    tasks = [(network, seed, *run) for network in networks.values() for run in runs.values()]
    errors = parallel_map(lambda task: pnsos_error(*task)[0], tasks, "PNSOS")
    index = pd.Index(list(networks), name="network")
    return pd.DataFrame(np.reshape(errors, (-1, len(runs))), index, list(runs))

"""The two scenarios of Lin 2017, and groups of repeated searches with their controls."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import TypeVar

import numpy as np
import pandas as pd

from leaklab.files import PathLike
from leaklab.network import Network
from leaklab.parallel import parallel_map
from leaklab.transient import Excitation, Leak, TransientModel, TransientTest, prepare
from leaklab.transient.inversion import Sought, observe
from leaklab.transient.inversion.inverse import kept_pipes, mid_pipe_leaks
from leaklab.transient.inversion.space import leak_flows
from leaklab.transient.solver.layout import ORIFICE
from leaklab_studies.lin.steady import leak_heads, pnsos_error
from leaklab_studies.lin.trials import SearchTrial, TrialOutcome, run_trials
from leaklab_studies.parameters import is_own_network

Name = TypeVar("Name", bound=Hashable)
Runs = Sequence[TrialOutcome]

PAPER_STEP = 0.005  # s
PAPER_POPULATION = 10
EXACT_FIT = 1e-4  # m²: the paper's tolerance, and a tenth of its own best misfit
_COARSEST = 10.0  # m between positions, so that each of the paper's leaks lies on one
_LEAST_CDA, _CDA_STEP = 1e-5, 1e-8  # m²: our bound and step of a leak's size; the paper has none
_SIZEABLE = 1e-5  # m²: a pipe counts as leaking if a larger leak is found in it
_CLOSE_TOLERANCE = 2  # m, within which each of two leaks 10 m apart must be placed


def scenario_1(network: Network, time_step: float) -> TransientTest:
    """Network A's valve stops its flow within 1 s. Pipe P6 has two leaks, 10 m apart."""
    valve_lps = 1000 * float(network.base_demands[network.node_index("Valve")])
    closure = Excitation("Valve", flow_lps=[(0, valve_lps), (1, 0)])
    leaks = [Leak("P6", 300, 2.5e-4), Leak("P6", 310, 2.5e-4)]
    return replace(scenario_2(time_step), excitation=closure, sensors=["Valve"], faults=leaks)


def scenario_2(time_step: float) -> TransientTest:
    """Network B has leaks in two pipes. It is at rest until the test is given an excitation."""
    return TransientTest(
        wave_speed=1000,
        duration=30,
        time_step=time_step,
        demands="fixed",
        sensors=["N8", "N9"],
        faults=[Leak("P11", 300, 2.5e-4), Leak("P7", 250, 1e-4)],
    )


def why_foreign(letter: str, name: object, own: object) -> str:
    """Why network A or B cannot be scored against the paper; nothing if it is the paper's own."""
    if is_own_network(f"own_network_{letter}", own, name == f"lin2017_{letter}"):
        return ""
    return f"Network {letter.upper()} is not the paper's own."


def as_in_paper(network: Network, test: TransientTest) -> Sought:
    """What the paper's search is told: two leaks on the grid, and their total flow."""
    model = prepare(network, test)
    return Sought(
        leaks=2,
        spacing=min(float(np.nanmax(model.wave_speeds)) * model.time_step, _COARSEST),
        least_cda=_LEAST_CDA,
        cda_step=_CDA_STEP,
        leakage=float(leak_flows(model, model.encode(test.faults)[None]).sum()),
    )


def repeated(trial: SearchTrial, count: int) -> list[SearchTrial]:
    """The trial with its own seed, and with those that follow."""
    return [replace(trial, seed=trial.seed + repeat) for repeat in range(count)]


def run_groups(
    groups: Mapping[Name, Iterable[SearchTrial]], checkpoints: PathLike | None
) -> dict[Name, list[TrialOutcome]]:
    """Run the trials of all groups in one batch, which keeps every core busy."""
    trials = {(name, trial.seed): trial for name, group in groups.items() for trial in group}
    done = run_trials(trials, checkpoints)
    return {name: [run for (group, _), run in done.items() if group == name] for name in groups}


def random_control(runs: Runs) -> SearchTrial:
    """Random search in the first run's heads, at the median cost of the runs that succeed."""
    costs = [run.inversion.search.evaluations for run in runs if located(run)]
    cost = np.median(costs) if costs else runs[0].inversion.search.evaluations
    trial = runs[0].trial
    return replace(trial, search=replace(trial.search, evaluations=int(cost))).control()


def located(run: TrialOutcome) -> bool:
    """Every leak is within 10 m and 10 %; and within 2 m if they share a pipe, to part them."""
    share_a_pipe = len({leak.pipe for leak in run.trial.test.faults}) == 1
    return run.success and not (share_a_pipe and run.matches.distance.max() > _CLOSE_TOLERANCE)


def leaking_pipes(run: TrialOutcome) -> set[str]:
    """The pipes in which it found a leak of more than 0.1 cm²."""
    leaks = [fault for fault in run.inversion.faults if isinstance(fault, Leak)]
    return {str(leak.pipe) for leak in leaks if leak.cda > _SIZEABLE}


def screened(network: Network, test: TransientTest, sought: Sought) -> tuple[str, ...]:
    """The pipes that the screening keeps, given the heads of the test's faults."""
    model = prepare(network, test)
    misfits = model.misfits(mid_pipe_leaks(model, sought), observe(model))
    return tuple(network.link_ids[pipe] for pipe in kept_pipes(model, misfits))


def orifice_flows(model: TransientModel) -> list[float]:
    """What each of the test's leaks passes by Equation 9, in m³/min, on level ground."""
    flows = (60 * leak.cda * ORIFICE * np.sqrt(head) for leak, head in leak_heads(model))
    return [round(float(flow), 2) for flow in flows]


def steady_errors(networks: Mapping[str, Network], seeds: range, iterations: int) -> pd.DataFrame:
    """PNSOS against EPANET, for both ways to draw the random numbers of a move."""

    def search(case: tuple[str, bool, int]) -> dict[str, object]:
        name, one_draw, seed = case
        error, taken = pnsos_error(networks[name], seed, iterations, one_draw)
        return {
            "network": name,
            "draws": "one random number a move" if one_draw else "one for each head",
            "iterations": taken,
            "error_at_start_m": pnsos_error(networks[name], seed, 0, one_draw)[0],
            "largest_error_m": error,
        }

    return pd.DataFrame(parallel_map(search, product(networks, (True, False), seeds), "PNSOS"))

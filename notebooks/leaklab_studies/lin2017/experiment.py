"""The paper's settings, and groups of repeated searches with their controls.

The excitation that shakes a network most: Lin 2017, Equations 10 and 11.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab.arrays import Floats
from leaklab.errors import InputError, require_count, require_positive
from leaklab.files import PathLike
from leaklab.network import Network, Solver
from leaklab.parallel import parallel_map
from leaklab.search import settled, symbiotic_search
from leaklab.transient import Leak, TransientModel, TransientTest, prepare
from leaklab.transient.description import Excitation
from leaklab.transient.inversion import Sought, observe
from leaklab.transient.inversion.inverse import kept_pipes, mid_pipe_leaks
from leaklab.transient.inversion.pnsos import pnsos
from leaklab.transient.inversion.space import leak_flows
from leaklab.transient.solver.layout import ORIFICE
from leaklab_studies.lin.trials import Trial, TrialOutcome, run_trials
from leaklab_studies.parameters import is_own_network

# The bounds of Section 3.3, in s, m³/s and m.
_SHORTEST, _LONGEST, _LARGEST_CHANGE, _HEADS = 1, 10, 5 / 60, (0, 160)
# The pulse's length over y, and whether the outflow returns.
_SHAPES = {
    "triangle of base y": (1, True),
    "triangle of base 2y": (2, True),
    "ramp of length y": (1, False),
}


@dataclass(frozen=True)
class Pulse:
    """A junction's outflow changes by `change` m³/s, and returns, within `duration` s.

    With `returns=False` it takes the whole duration to change, and then stays.
    """

    node: str
    duration: float
    change: float
    returns: bool = True

    def excitation(self, model: TransientModel) -> Excitation:
        """The pulse as a prescribed outflow, on top of the junction's base demand."""
        require_positive("duration", self.duration)
        before = 1000 * float(model.network.base_demands[model.network.node_index(self.node)])
        peak = before + 1000 * self.change
        there_and_back = [(self.duration / 2, peak), (self.duration, before)]
        rest = there_and_back if self.returns else [(self.duration, peak)]
        return Excitation(self.node, flow_lps=[(0, before), *rest])


def excitation_energy(model: TransientModel, pulse: Pulse, limits: tuple[float, float]) -> float:
    """The junctions' changes of head, over the highest source's, summed over all steps.

    Each head outside `limits`, in m, multiplies the sum by a penalty below 1. The network is
    intact. Being a sum over steps, the energy doubles when the time step is halved.
    """
    lowest, highest = limits
    if not 0 <= lowest < highest:
        raise InputError(f"The limits of head must ascend from 0 or more, not be {limits}.")
    network = model.network
    heads = model.changed(excitation=pulse.excitation(model), sensors=network.junction_ids).trace()
    if not heads.min() > 0:  # the penalty would be negative, or divide by zero
        return 0.0
    penalty = np.prod(heads[heads < lowest] / lowest) * np.prod(highest / heads[heads > highest])
    source = network.elevations[network.n_junctions :].max()
    return float(np.abs(heads - heads[0]).sum() / source * penalty)


def best_pulse(
    model: TransientModel,
    node: str,
    rng: Generator,
    *,
    durations: tuple[float, float],
    changes: tuple[float, float],
    limits: tuple[float, float],
    returns: bool = True,
    population: int = 10,
    iterations: int = 50,
) -> tuple[Pulse, float]:
    """The pulse at `node` with the most `excitation_energy`, found by SOS, and that energy.

    `durations` (s) and `changes` (m³/s) are the ranges searched.
    """
    require_count("population", population, least=2)
    lower, upper = np.transpose([durations, changes])

    def pulse(genes: Floats) -> Pulse:
        return Pulse(node, float(genes[0]), float(genes[1]), returns)

    result = symbiotic_search(
        lambda members, _: -np.array([excitation_energy(model, pulse(m), limits) for m in members]),
        rng.uniform(lower, upper, (population, 2)),
        rng,
        lower=lower,
        upper=upper,
        iterations=iterations,
        stop=settled(0.1, improvements=4, patience=10),
    )
    return pulse(result.best), -result.value


def compare_readings(
    network: Network, test: TransientTest, printed: Sequence[Pulse], seed: int, iterations: int
) -> pd.DataFrame:
    """Table 4 for each way to read the pulse and the demands: a row for each reading and node.

    It has the best pulse within the paper's bounds, its `energy`, and the energy of the `printed`
    pulse. Energies are stated for the paper's time step.
    """

    def search(case: tuple[str, str, Pulse]) -> tuple[object, ...]:
        shape, demands, theirs = case
        stretch, returns = _SHAPES[shape]
        model = prepare(network, replace(test, demands=demands))
        ours, energy = best_pulse(
            model,
            theirs.node,
            np.random.default_rng(seed),
            durations=(stretch * _SHORTEST, stretch * _LONGEST),
            changes=(-_LARGEST_CHANGE, _LARGEST_CHANGE),
            limits=_HEADS,
            returns=returns,
            iterations=iterations,
        )
        theirs = replace(theirs, duration=stretch * theirs.duration, returns=returns)
        energies = np.array([energy, excitation_energy(model, theirs, _HEADS)])
        best = round(ours.duration / stretch, 1), round(60 * ours.change, 2)
        return shape, demands, ours.node, *best, *np.rint(energies * model.time_step / PAPER_STEP)

    rows = parallel_map(search, product(_SHAPES, ("fixed", "orifice"), printed), "pulses")
    columns = ["pulse", "demands", "node", "y_s", "z_m3_min", "energy", "printed_pulse"]
    return pd.DataFrame(rows, columns=columns)


def by_reading(readings: pd.DataFrame) -> pd.DataFrame:
    """A row for each of `compare_readings`: the printed pulses' energies, and the best of all."""
    keys = ["pulse", "demands"]
    best = readings.loc[readings.groupby(keys, sort=False).energy.idxmax()].set_index(keys)
    printed = readings.pivot(index=keys, columns="node", values="printed_pulse")
    ours = best.drop(columns="printed_pulse").add_prefix("best_")
    return printed.add_prefix("printed_at_").reindex(best.index).join(ours)


Name = TypeVar("Name", bound=Hashable)
Runs = Sequence[TrialOutcome]

PAPER_STEP = 0.005  # s
PAPER_POPULATION = 10
EXACT_FIT = 1e-4  # m²: the paper's tolerance, and a tenth of its own best misfit
_COARSEST = 10.0  # m between positions, so that each of the paper's leaks lies on one
_LEAST_CDA, _CDA_STEP = 1e-5, 1e-8  # m²
_SIZEABLE = 1e-5  # m²


def check_parameters(given: Mapping[str, object]) -> None:
    """Refuse a notebook parameter that would fail only after a long run."""
    counts = ("tries", "rival_tries", "ranking_tries", "iteration_limit", "equal_cost", "long_run")
    for name in (*counts, "screening_cases", "pnsos_iterations", "pulse_iterations"):
        require_count(name, given[name])
    for name in ("seed", "evaluation_cap"):
        require_count(name, given[name], least=0)
    for name in ("time_step", "repeat_step", "scan_spacing", "noise"):
        require_positive(name, given[name])


def why_foreign(letter: str, name: object, own: object) -> str:
    """Why network A or B cannot be scored against the paper; nothing if it is the paper's own."""
    if is_own_network(f"own_network_{letter}", own, name == f"lin2017_{letter}"):
        return ""
    return f"Network {letter.upper()} is not the paper's own."


def as_in_paper(network: Network, test: TransientTest) -> Sought:
    """Two leaks on the grid, which together lose what the district's meters miss."""
    model = prepare(network, test)
    return Sought(
        leaks=2,
        spacing=min(float(np.nanmax(model.wave_speeds)) * model.time_step, _COARSEST),
        least_cda=_LEAST_CDA,
        cda_step=_CDA_STEP,
        leakage=float(leak_flows(model, model.encode(test.faults)[None]).sum()),
    )


def repeated(trial: Trial, count: int) -> list[Trial]:
    """The trial with its own seed, and with those that follow."""
    return [replace(trial, seed=trial.seed + repeat) for repeat in range(count)]


def run_groups(
    groups: Mapping[Name, Iterable[Trial]], checkpoints: PathLike | None
) -> dict[Name, list[TrialOutcome]]:
    """Run the trials of all groups in one batch, which keeps every core busy."""
    trials = {(name, trial.seed): trial for name, group in groups.items() for trial in group}
    done = run_trials(trials, checkpoints)
    return {name: [run for (group, _), run in done.items() if group == name] for name in groups}


def by_luck(runs: Runs) -> Trial:
    """Random search in the first run's heads, at the median cost of the runs that succeed."""
    costs = [run.inversion.search.evaluations for run in runs if located(run)]
    cost = np.median(costs) if costs else runs[0].inversion.search.evaluations
    trial = runs[0].trial
    return replace(trial, search=replace(trial.search, evaluations=int(cost))).control()


def located(run: TrialOutcome) -> bool:
    """Every leak is within 10 m and 10 %; and within 2 m if they share a pipe, to part them."""
    share_a_pipe = len({leak.pipe for leak in run.trial.test.faults}) == 1
    return run.success and not (share_a_pipe and run.matches.distance.max() > 2)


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
    steady = model.field(model.encode(model.test.faults), every=len(model.times))
    flows = []
    for leak in (fault for fault in model.test.faults if isinstance(fault, Leak)):
        inside = steady.pipes == model.network.link_index(str(leak.pipe))
        head = np.interp(leak.position, steady.positions[inside], steady.steady_heads[inside])
        flows.append(round(float(60 * leak.cda * ORIFICE * np.sqrt(head)), 2))
    return flows


def steady_errors(networks: Mapping[str, Network], seeds: range, iterations: int) -> pd.DataFrame:
    """PNSOS against EPANET, for both ways to draw the random numbers of a move."""

    def search(case: tuple[str, bool, int]) -> dict[str, object]:
        name, one_draw, seed = case
        with Solver(networks[name]) as solver:
            exact = solver.solve().heads[: networks[name].n_junctions]
        start, end = (
            pnsos(networks[name], np.random.default_rng(seed), iterations=n, one_draw=one_draw)
            for n in (0, iterations)
        )
        return {
            "network": name,
            "draws": "one random number a move" if one_draw else "one for each head",
            "iterations": end.iterations,
            "error_at_start_m": np.abs(start.best - exact).max(),
            "largest_error_m": np.abs(end.best - exact).max(),
        }

    return pd.DataFrame(parallel_map(search, product(networks, (True, False), seeds), "PNSOS"))

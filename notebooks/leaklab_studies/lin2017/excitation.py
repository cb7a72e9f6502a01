"""The test wave with the most energy, found by SOS: Lin 2017, Equations 10 and 11."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab.arrays import Floats
from leaklab.errors import InputError, require_count, require_positive
from leaklab.network import Network
from leaklab.parallel import parallel_map
from leaklab.search import settled, symbiotic_search
from leaklab.transient import Excitation, TransientModel, TransientTest, prepare
from leaklab_studies.lin2017.experiment import PAPER_STEP

# The bounds of Section 3.3, in s, m³/s and m.
_SHORTEST, _LONGEST, _LARGEST_CHANGE, _HEADS = 1, 10, 5 / 60, (0, 160)
# Interpretations of the paper's pulse: its duration as a multiple of y, and whether it returns.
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
    """Equation 10: the changes of head at all junctions and steps, over the highest source's.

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


def best_pulses(
    network: Network, test: TransientTest, printed: Sequence[Pulse], seed: int, iterations: int
) -> pd.DataFrame:
    """Table 4, with a row for each node and each interpretation of the pulse and the demands.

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


def by_interpretation(pulses: pd.DataFrame) -> pd.DataFrame:
    """A row for each interpretation: the printed pulses' energies, and the best pulse of all."""
    keys = ["pulse", "demands"]
    best = pulses.loc[pulses.groupby(keys, sort=False).energy.idxmax()].set_index(keys)
    printed = pulses.pivot(index=keys, columns="node", values="printed_pulse")
    ours = best.drop(columns="printed_pulse").add_prefix("best_")
    return printed.add_prefix("printed_at_").reindex(best.index).join(ours)

"""The excitation that shakes a network most: Lin 2017, Equations 10 and 11."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from leaklab._arrays import Floats
from leaklab.errors import InputError, require_count, require_positive
from leaklab.search import settled, symbiotic_search
from leaklab.transient.description import Excitation
from leaklab.transient.model import TransientModel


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

"""Put into the model the leakage that the baseline's flow meters show to be there already.

It cancels between the windows. But at night it may double the flows, and so a new leak's effect.
"""

from dataclasses import replace

import numpy as np

from leaklab._arrays import Floats
from leaklab.sensors.instruments import Instruments
from leaklab.sensors.location.alignment import Block
from leaklab.sensors.location.covariance import build_error_model
from leaklab.sensors.operation import DEMAND_ERROR, NOISE, Operation, simulate_variant

_EXPECTED = 0.3  # of the mean demand: the standard deviation of all old leaks together
_WORTH_A_RUN = 0.15  # of the demand in the baseline's hours


def old_leaks(
    operation: Operation, instruments: Instruments, baseline: list[Block]
) -> Floats | None:
    """The likeliest steady outflow at each junction in m³/s, unless all of it matters little."""
    blocks = [replace(block, leaking=True) for block in baseline]
    model = build_error_model(operation, instruments, blocks, NOISE, DEMAND_ERROR)
    size = operation.network.n_junctions
    prior = (_EXPECTED * operation.mean_demand) ** 2 / size
    covariance = model.fixed + model.mimics + prior * model.signatures @ model.signatures.T
    for rows, part in model.fitted:
        covariance[rows, rows] += part
    flows = prior * model.signatures.T @ np.linalg.solve(covariance, model.residuals)
    demand = np.mean([np.maximum(block.state.outflows[:size], 0).sum() for block in blocks])
    if flows.sum() <= _WORTH_A_RUN * demand:
        return None
    leaks = np.maximum(flows, 0)
    return np.asarray(leaks * flows.sum() / leaks.sum())


def with_leaks(operation: Operation, flows: Floats) -> Operation:
    """The model run again, with an orifice at each junction for these mean `flows`."""
    network, size = operation.network, len(flows)
    pressures = np.nan_to_num(operation.pressures[:, :size]).mean(axis=0)
    emitters = network.emitters.copy()
    emitters[:size] += flows * (pressures > 1) / np.fmax(pressures, 1) ** network.emitter_exponent
    return simulate_variant(operation, replace(network, emitters=emitters))

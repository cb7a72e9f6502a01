"""How a leak at each junction lowers the pressure at every other."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from leaklab._arrays import Floats, Integers
from leaklab.errors import InputError, SolveError, require_count, require_positive, suggestion
from leaklab.network import Network, NetworkSource, Solver, read_network
from leaklab.parallel import parallel_map


@dataclass(frozen=True, eq=False)
class LeakResiduals:
    """Pressure residuals of simulated leaks. Every junction is both a sensor site and a leak.

    Attributes
    ----------
    junction_ids : tuple of str
        In the order of the sensor and leak axes.
    values : ndarray of shape (times, sensors, sizes, leaks)
        The pressure without a leak minus that with it, in m.
    pressures : ndarray of shape (times, sensors)
        Without a leak, in m.
    leak_flows : ndarray of shape (times, sizes, leaks)
        In m³/s.
    """

    junction_ids: tuple[str, ...]
    values: Floats
    pressures: Floats
    leak_flows: Floats

    def indices(self, sensors: Sequence[str]) -> list[int]:
        """The positions of these junction ids on the sensor axis."""
        names = [str(sensor) for sensor in sensors]
        for name in names:
            if name not in self.junction_ids:
                hint = suggestion(name, self.junction_ids)
                raise InputError(f"There is no junction {name!r} for a sensor.{hint}")
            if names.count(name) > 1:
                raise InputError(f"Junction {name!r} is given two sensors.")
        return [self.junction_ids.index(name) for name in names]


def simulate_leaks(
    network: NetworkSource, emitters: Sequence[float], times: Sequence[int] = (0,)
) -> LeakResiduals:
    """Solve the network with one leak at a time: each size, at each junction, at each time.

    Parameters
    ----------
    network : Network, path or wntr.network.WaterNetworkModel
        Anything that `read_network` reads.
    emitters : sequence of float
        The sizes of leak, in m³/s at 1 m of pressure.
    times : sequence of int
        Seconds from the start of the simulation. Each is one steady state, as from `Solver.solve`.

    Returns
    -------
    LeakResiduals

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> simulate_leaks(load_network("hanoi"), [0.002, 0.008]).values.shape
    (1, 31, 2, 31)
    """
    network = read_network(network)
    if not len(emitters) or not len(times):
        raise InputError("At least one emitter coefficient and one time are needed.")
    for emitter in emitters:
        require_positive("An emitter coefficient", emitter)
    for time in times:
        require_count("A time", time, least=0)
    instants = parallel_map(partial(_simulate_instant, network, emitters), times, "leaks")
    values, pressures, leak_flows = map(np.stack, zip(*instants, strict=True))
    return LeakResiduals(network.junction_ids, values, pressures, leak_flows)


def _simulate_instant(
    network: Network, emitters: Sequence[float], time: int
) -> tuple[Floats, Floats, Floats]:
    junctions = np.arange(network.n_junctions)
    with Solver(network) as solver:
        return solve_leaks(solver, time, junctions, junctions, np.c_[emitters])


def solve_leaks(
    solver: Solver,
    time: int,
    sites: Integers,
    leaks: Integers,
    emitters: Floats,
    *,
    skip_unsolved: bool = False,
) -> tuple[Floats, Floats, Floats]:
    """The three arrays of `LeakResiduals` at one time, for these node indices.

    `emitters` has a row for each size, with one coefficient or one for each leak. With
    `skip_unsolved`, a leak that cannot be solved has no effect.
    """
    emitters = np.broadcast_to(emitters, (len(emitters), len(leaks)))
    values, leak_flows = np.zeros((len(sites), *emitters.shape)), np.zeros(emitters.shape)
    intact = solver.solve(time)
    for column, leak in enumerate(leaks.tolist()):
        for size, emitter in enumerate(emitters[:, column]):
            solver.set_emitter(leak, solver.network.emitters[leak] + emitter)
            try:
                leaking = solver.solve(time, warm=True)
            except SolveError:
                if skip_unsolved:
                    continue
                raise
            values[:, size, column] = intact.heads[sites] - leaking.heads[sites]
            leak_flows[size, column] = leaking.outflows[leak] - intact.outflows[leak]
        solver.restore()
    # No leak changes a junction that is cut off.
    return np.nan_to_num(values, copy=False), np.nan_to_num(intact.pressures[sites]), leak_flows

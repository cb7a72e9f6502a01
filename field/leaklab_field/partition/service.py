"""Check closures against the extended-period simulation, and find the valves behind a failure."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.districts.clustering import Mask
from leaklab.districts.service import Service, hydraulic_steps, pump_duty, pump_links
from leaklab.errors import SolveError
from leaklab.network import Network, State
from leaklab_field.estimation.sensitivity import Linearisation

_TANK_RESERVE = 0.1  # of the range between a tank's lowest and highest level
_SECANT_FLOW = 0.005  # m³/s either side of a link's flow, over which its head loss is linearised


class Failure(NamedTuple):
    """A node whose head is too low or too high. There is no state if none could be solved."""

    state: State | None = None
    node: int = 0
    too_high: bool = False


def keeps_service(service: Service, closed: Iterable[int]) -> bool:
    """Whether pressures, pumps and tanks hold over the simulation with these links closed."""
    return next(service_failures(service, closed), None) is None


def service_failures(service: Service, closed: Iterable[int]) -> Iterator[Failure]:
    """Yield the first failure of each tank and pump, and each step's worst new low junction.

    A tank may not enter the lowest tenth of its range, or go lower into it than today. Nor may
    it end more than a tenth of its range below its lowest level in today's second half: pumps
    cycle at other times after any change, so the two last levels cannot be compared.

    A junction may lack supply only when it does today. One without demand that ever does,
    such as that between a pump and its check valve, may at any time.
    """
    network, today, least = service.network, service.today, service.least_pressures
    empty, _, full = network.tank_levels[network.node_kinds == "tank"].T
    reserve = _TANK_RESERVE * (full - empty)
    least_levels = np.minimum(today.tank_levels - service.tolerance, empty + reserve)
    pumps = pump_links(network)
    idle = np.zeros(network.n_junctions, dtype=bool)
    for dry in today.outages.values():
        idle |= dry & (network.base_demands[: network.n_junctions] == 0)
    tanks = np.flatnonzero(network.node_kinds == "tank")
    deliveries = network.link_nodes[pumps, 1]
    failed = np.zeros(len(network.node_ids), dtype=bool)

    def first_failures(nodes: Integers) -> list[int]:
        new = nodes[~failed[nodes]]
        failed[new] = True
        return new.tolist()

    try:
        for state, pressures, levels in hydraulic_steps(network, service.accuracy, closed):
            excused = idle | today.outages.get(state.time, False)
            lacking = (np.isnan(pressures) & ~excused) | (pressures < least)
            if low := first_failures(np.flatnonzero(lacking)):
                yield Failure(state, low[(pressures[low] - least[low]).argmin()])
            for tank in first_failures(tanks[levels < least_levels]):
                yield Failure(state, tank)
            strained = pump_duty(network, pumps, state).strained(today.duty)
            for node in first_failures(deliveries[strained]):
                yield Failure(state, node, too_high=True)
    except SolveError:
        yield Failure()
        return
    for tank in first_failures(tanks[levels < today.late_tank_levels - reserve]):
        yield Failure(state, tank)


def rank_valves(network: Network, closed: Mask, failure: Failure, flows: Floats) -> Integers:
    """Rank the closed pipes by the failing node's sensitivity to each, and then by `flows`.

    To first order, a closed pipe is an open one that loses the head which stands across it.
    """
    valves, (state, node, too_high) = np.flatnonzero(closed), failure
    benefit = np.zeros(len(closed))
    if state is not None and np.isnan(state.heads[node]):
        benefit = np.not_equal(*np.isnan(state.heads)[network.link_nodes.T]) * network.diameters
    elif state is not None:
        reopened = replace(state, link_open=state.link_open | closed)
        linear = Linearisation(network, reopened, _SECANT_FLOW)
        if node < network.n_junctions:
            (gain,) = linear.response([node]).head_loss
        else:  # a tank gains by its inflow
            links, end = np.nonzero(network.link_nodes == node)
            gain = (2 * end - 1) @ linear.flow_response(links).head_loss
        benefit = gain * linear.drops * (1 if too_high else -1)
    return valves[np.lexsort((-flows[valves].round(9), -benefit[valves].round(6)))]

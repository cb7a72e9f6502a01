"""The service that a design must keep, from an extended-period simulation of today's network.

It covers the junctions' pressures, the tanks' levels and the pumps' duty. Closures must not
throttle a pump, since that drives up the pressure behind it.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.districts.clustering import Mask
from leaklab.errors import InputError, SolveError, require_positive
from leaklab.network import Network, NetworkSource, Solver, State, read_network
from leaklab.network.solver import why_no_pressure, without_supply

TOLERANCE = 0.05  # m that a junction already below the minimum may lose
_ACCURACY = 1e-3  # EPANET's default, so that the user's own run of the design agrees
_DAY, _LEAST_PEAK_STEP = 86_400, 900  # s: how long and how finely patterns are searched for a peak
_MOST_EXTRA_LIFT = 10.0  # m above a pump's highest lift today
_LEAST_FLOW_SHARE = 0.5  # of a pump's flow today
_IDLE = 1e-4  # m³/s; the heads beside a pump that moves less are ill-determined


@dataclass(frozen=True, eq=False)
class PumpDuty:
    """The most that each pump moves and lifts, over one or more states."""

    flows: Floats  # m³/s
    lifts: Floats  # m

    def including(self, other: "PumpDuty") -> "PumpDuty":
        """The duty over the states of both."""
        return PumpDuty(np.fmax(self.flows, other.flows), np.fmax(self.lifts, other.lifts))

    def strained(self, today: "PumpDuty") -> Mask:
        """The pumps that run today, and lift over 10 m more."""
        return (self.lifts > today.lifts + _MOST_EXTRA_LIFT) & (today.flows > _IDLE)

    def throttles(self, today: "PumpDuty") -> bool:
        """Whether a pump that runs today moves less than half as much."""
        return bool((self.flows < _LEAST_FLOW_SHARE * today.flows)[today.flows > _IDLE].any())


@dataclass(frozen=True, eq=False)
class Extremes:
    """The worst of a simulation, in the hours in which each junction is supplied."""

    pressures: Floats  # m: each junction's lowest; -inf if it is never supplied
    times: Integers  # s: when it first occurs
    tank_levels: Floats  # m: each tank's lowest
    late_tank_levels: Floats  # m: its lowest in the second half
    last_tank_levels: Floats  # m
    duty: PumpDuty
    peak: State  # at the highest total demand
    worst: State  # in which the most junctions lack pressure
    outages: dict[int, Mask]  # by time in s: the junctions without supply, if there are any
    mean_flows: Floats  # m³/s, in either direction


@dataclass(frozen=True, eq=False)
class Service:
    """What a design must keep. Get one from `required_service`."""

    network: Network
    min_pressure: float  # m
    tolerance: float  # m
    accuracy: float | None  # the Solver's
    today: Extremes
    peak: State  # at the highest total demand

    @property
    def peak_demands(self) -> Floats:
        """What each node draws at the peak, in m³/s; 0 for sources."""
        return _demands(self.network, self.peak)

    @property
    def already_low(self) -> Mask:
        """The junctions that fall below the minimum with nothing closed."""
        return self.today.pressures < self.min_pressure

    @property
    def least_pressures(self) -> Floats:
        """The pressure that each junction must keep whenever it is supplied, in m."""
        return np.where(self.already_low, self.today.pressures - self.tolerance, self.min_pressure)


def required_service(
    network: NetworkSource, min_pressure: float, tolerance: float = TOLERANCE
) -> Service:
    """Simulate the network as it is, and fix what a design must keep.

    Junctions must keep `min_pressure` (m). Those below it today may lose `tolerance` (m) of their
    lowest pressure. A minimum that most customers lack today is refused, with the possible range.
    """
    require_positive("The minimum pressure (m)", min_pressure, or_zero=True)
    require_positive("The tolerance (m)", tolerance, or_zero=True)
    network = read_network(network)
    accuracy: float | None = _ACCURACY
    try:
        today = extremes(network, accuracy)
    except SolveError:
        accuracy = None  # the Solver's own choice makes several attempts at each step
        today = extremes(network, accuracy)
    peak = today.peak if network.duration else _peak_of_patterns(network, today.peak)
    served = _demands(network, peak)[: network.n_junctions] > 0
    if today.outages or network.pressure_driven:  # the peak may leave some customers out
        served |= network.base_demands[: network.n_junctions] > 0
    customers = np.sort(today.pressures[served])
    if not len(customers):
        raise InputError(f"{network.name}: no junction has a demand, so there is nothing to meter.")
    lowest, median = np.floor(10 * customers[[0, len(customers) // 2]]) / 10
    if median < 0:
        raise InputError(
            f"{network.name}: most customers lack pressure even with nothing closed, so no minimum "
            f"pressure can be met. {why_no_pressure(network, today.worst)}"
        )
    if min_pressure > customers[len(customers) // 2]:
        for_all = f"Every customer can have up to {lowest:g} m. " if lowest >= 0 else ""
        raise InputError(
            f"{network.name}: a minimum pressure of {min_pressure:g} m cannot be met, since "
            f"{np.count_nonzero(customers < min_pressure)} of {len(customers)} customer nodes lack "
            f"it with nothing closed. {for_all}Ask for 0 to {median:g} m; nodes that are lower "
            "today are then held to what they have."
        )
    return Service(network, float(min_pressure), float(tolerance), accuracy, today, peak)


def extremes(network: Network, accuracy: float | None) -> Extremes:
    """The lowest pressures and tank levels at the hydraulic steps of the file's simulation."""
    lowest, times = np.full(network.n_junctions, np.inf), np.zeros(network.n_junctions, dtype=int)
    history, outages, carried = [], {}, np.zeros(len(network.link_ids))
    most_demand = most_lacking = -1.0
    pumps = pump_links(network)
    duty = PumpDuty(np.zeros(len(pumps)), np.zeros(len(pumps)))
    for state, pressures, levels in hydraulic_steps(network, accuracy, ()):
        times[pressures < lowest] = state.time
        lowest = np.fmin(lowest, pressures)
        history.append(levels)
        carried += np.abs(state.flows)
        if (dry := np.isnan(pressures)).any():
            outages[state.time] = dry
        duty = duty.including(pump_duty(network, pumps, state))
        demand, lacking = _total_demand(network, state), float(np.sum(pressures < 0))
        if demand > most_demand:
            most_demand, peak = demand, state
        if lacking > most_lacking:
            most_lacking, worst = lacking, state
    lowest[np.isinf(lowest)] = -np.inf
    tanks = np.array(history)
    late = tanks[len(tanks) // 2 :].min(axis=0)
    levels_seen = (tanks.min(axis=0), late, tanks[-1])
    return Extremes(lowest, times, *levels_seen, duty, peak, worst, outages, carried / len(tanks))


def hydraulic_steps(
    network: Network, accuracy: float | None, closed: Iterable[int]
) -> Iterator[tuple[State, Floats, Floats]]:
    """Simulate with these links closed. Each step gives its state, the junctions' pressures (NaN
    where there is no supply) and the tanks' levels, both in m."""
    tanks = np.flatnonzero(network.node_kinds == "tank")
    with Solver(network, accuracy=accuracy, allow_cut_off=True) as solver:
        for link in closed:
            solver.set_link_open(link, False)
        for state in solver.run():
            pressures = state.pressures[: network.n_junctions]
            supplied = np.where(without_supply(network, state), np.nan, pressures)
            yield state, supplied, state.pressures[tanks]


def pump_links(network: Network) -> Integers:
    """The indices of the pumps."""
    return np.flatnonzero(network.link_kinds == "pump")


def pump_duty(network: Network, pumps: Integers, state: State) -> PumpDuty:
    """What these pumps do in one state. One that is off lifts nothing."""
    suction, delivery = state.heads[network.link_nodes[pumps].T]
    return PumpDuty(state.flows[pumps], np.where(state.link_open[pumps], delivery - suction, 0.0))


def _peak_of_patterns(network: Network, start: State) -> State:
    """A file that simulates one instant may still have a daily pattern, and start it at night."""
    states, step = [start], max(network.pattern_step, _LEAST_PEAK_STEP)
    with Solver(network, allow_cut_off=True) as solver:
        for time in range(step, _DAY, step):
            with suppress(SolveError):
                states.append(solver.solve(time))
    return max(states, key=lambda state: _total_demand(network, state))


def _total_demand(network: Network, state: State) -> float:
    return float(f"{_demands(network, state).sum():.6g}")  # so that the first of equals wins


def _demands(network: Network, state: State) -> Floats:
    demands = np.zeros(len(network.node_ids))
    drawn = np.maximum(state.outflows[: network.n_junctions], 0)
    demands[: network.n_junctions] = drawn * ~without_supply(network, state)
    return demands

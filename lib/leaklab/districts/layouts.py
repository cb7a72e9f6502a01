"""The objectives OF3 and OF4 of Shao et al. 2019 (Equations 3, 5 and 8), at peak demand.

A layout is a mask over the boundary pipes that may be closed: True is a valve, and False a meter.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.districts.clustering import Boundary, Labels, Mask, find_boundary
from leaklab.districts.service import PumpDuty, Service, pump_duty, pump_links
from leaklab.errors import InputError, SolveError
from leaklab.network import Network, Solver, State
from leaklab.network.gradient import GravitySolver, gravity_solver

SPECIFIC_WEIGHT = 9806.65  # N/m³, of water
SLOW = 0.1  # m/s, below which Equation 8 counts water as stagnating
# Closures can add power where there are pumps. The range is under 1, so it never outweighs a meter.
_LEAST_SIDE_EFFECT, _MOST_SIDE_EFFECT = -0.1, 0.89
# Where a file holds one instant, a tank's outflow may rise by these shares of its own outflow
# and of the total demand.
_TANK_RISE, _TANK_SLACK = 0.25, 0.01


@dataclass(frozen=True, eq=False)
class DividingProblem:
    """The dividing phase: which boundary pipes to close. Get one from `dividing_problem`."""

    network: Network
    labels: Labels
    boundary: Boundary
    before: State  # at peak demand, with nothing closed
    least_pressures: Floats  # m, for each junction
    most_tank_supply: Floats  # m³/s, for each node; infinite where there is no limit
    objective: str
    accuracy: float | None  # the Solver's
    fast_solver: GravitySolver | None  # for a network plain enough to do without EPANET

    @property
    def all_open(self) -> Mask:
        """The layout with a meter on every pipe."""
        return np.zeros(len(self.boundary.free), dtype=bool)

    @property
    def infeasible(self) -> int:
        """Every feasible layout scores less than this, and every other one at least this."""
        return len(self.boundary.meters(self.all_open)) + 1

    def shortfall(self, state: State) -> float:
        """The most pressure that a junction lacks, in m; infinite if one is cut off, a pump
        suffers or a tank drains."""
        least, (pumps, today) = self.least_pressures, self._duty
        lacking = float((least - state.pressures[: len(least)])[np.isfinite(least)].max(initial=0))
        duty = pump_duty(self.network, pumps, state)
        drains_a_tank = (-state.outflows > self.most_tank_supply).any()
        harmful = drains_a_tank or duty.strained(today).any() or duty.throttles(today)
        return np.inf if harmful or np.isnan(lacking) else lacking

    @cached_property
    def _duty(self) -> tuple[Integers, PumpDuty]:
        pumps = pump_links(self.network)
        return pumps, pump_duty(self.network, pumps, self.before)


def dividing_problem(service: Service, labels: Labels, objective: str = "power") -> DividingProblem:
    """The dividing phase at peak demand. `objective` is "power" (OF3) or "velocity" (OF4)."""
    if objective not in ("power", "velocity"):
        raise InputError(f"objective must be 'power' or 'velocity', not {objective!r}.")
    network = service.network
    with Solver(network, accuracy=service.accuracy, allow_cut_off=True) as solver:
        try:
            before = solver.solve(service.peak.time)
        except SolveError:  # the peak's demands may not go with the tanks' first levels
            before = solver.solve()
    # For the same reason, this state can be worse than any hour of the simulation.
    now = np.nan_to_num(before.pressures[: network.n_junctions], nan=-np.inf)
    least = np.where(
        now < service.least_pressures, now - service.tolerance, service.least_pressures
    )
    supply = np.maximum(-before.outflows, 0)
    most_supply = (1 + _TANK_RISE) * supply + _TANK_SLACK * service.peak_demands.sum()
    limited = (network.node_kinds == "tank") & (network.duration == 0)
    most_supply[~limited] = np.inf
    boundary, fast = find_boundary(network, labels), gravity_solver(network, before)
    return DividingProblem(
        network, labels, boundary, before, least, most_supply, objective, service.accuracy, fast
    )


class Scorer:
    """Scores layouts and remembers them. Get one from `scoring`.

    A feasible layout scores its number of meters plus its side effect, the share of power or
    velocity that it loses. Layouts that lack pressure score worse, by how much they lack. Those
    that cut parts off score worst, by how many parts.
    """

    def __init__(self, problem: DividingProblem, solve: Callable[[Mask], State]) -> None:
        self.problem = problem
        self.solves = 0
        self._solve = solve
        self._pieces = problem.boundary.pieces(problem.all_open)
        self._infeasible = problem.infeasible
        self._known: dict[bytes, float] = {}

    def __call__(self, layout: Mask) -> float:
        key = layout.tobytes()
        if key not in self._known:
            # Rounded, so that a last bit does not rank two layouts differently on two processors.
            self._known[key] = round(self._score(layout), 9)
        return self._known[key]

    def feasible(self, layout: Mask) -> bool:
        """Whether a layout cuts nothing off and keeps pressures, pumps and tanks."""
        return self(layout) < self._infeasible

    def state(self, layout: Mask) -> State:
        """The hydraulic state of a layout."""
        self.solves += 1
        return self._solve(layout) if layout.any() else self.problem.before

    def _score(self, layout: Mask) -> float:
        problem = self.problem
        cut_off = problem.boundary.pieces(layout) - self._pieces
        if cut_off:
            return self._infeasible + 1 + cut_off
        try:
            state = self.state(layout)
        except SolveError:
            return self._infeasible + 1
        shortfall = problem.shortfall(state)
        if shortfall == np.inf:
            return self._infeasible + 1
        if shortfall > 0:
            return self._infeasible + shortfall / (1 + shortfall)
        loss = lost_power if problem.objective == "power" else lost_velocity
        side_effect = loss(problem.network, problem.before, state)
        meters = self._infeasible - 1 - int(layout.sum())
        return meters + min(max(side_effect, _LEAST_SIDE_EFFECT), _MOST_SIDE_EFFECT)


@contextmanager
def scoring(problem: DividingProblem) -> Iterator[Scorer]:
    """A `Scorer` for the length of a `with` block."""
    free, fast_solver, current = problem.boundary.free, problem.fast_solver, problem.all_open
    if fast_solver is not None:
        yield Scorer(problem, lambda layout: fast_solver.with_closed(free[layout]))
        return
    with Solver(problem.network, accuracy=problem.accuracy, allow_cut_off=True) as solver:

        def solve(layout: Mask) -> State:
            for gene in np.flatnonzero(layout != current):
                solver.set_link_open(free[gene], not layout[gene])
            current[:] = layout
            return solver.solve(problem.before.time)

        yield Scorer(problem, solve)


def flipped(layout: Mask, *genes: int | np.integer) -> Mask:
    """A copy of a layout with these pipes changed from meter to valve, or back."""
    changed = layout.copy()
    changed[np.array(genes, dtype=int)] ^= True
    return changed


def lost_power(network: Network, before: State, after: State) -> float:
    """The share of the node power that is lost: the second term of Shao's OF3."""
    original = node_power(network, before)
    return (original - node_power(network, after)) / max(abs(original), 1.0)


def lost_velocity(network: Network, before: State, after: State) -> float:
    """The volume-weighted speed lost in pipes that end up below 0.1 m/s, as a share of all the
    volume-weighted speed before: the second term of Shao's OF4."""
    volumes = pipe_volumes(network)
    old, new = velocities(network, before), velocities(network, after)
    slowed = (new < old) & (new < SLOW)
    return float((volumes * (old - new))[slowed].sum() / max((volumes * old).sum(), 1e-12))


def node_power(network: Network, state: State) -> float:
    """The power delivered to the customers, in W (Equation 3)."""
    drawn = np.maximum(state.outflows[: network.n_junctions], 0)  # a negative demand is a well
    return SPECIFIC_WEIGHT * float(np.nansum(drawn * state.heads[: network.n_junctions]))


def resilience(network: Network, state: State, min_pressure: float, *, tanks: bool = True) -> float:
    """Todini's index: the power that reaches customers above `min_pressure` (m), as a share of
    what sources and pumps supply above that need. Without `tanks`, only reservoirs are sources."""
    n, heads = network.n_junctions, np.where(np.isnan(state.heads), 0.0, state.heads)
    demands = state.outflows[:n]
    needed = demands @ (network.elevations[:n] + min_pressure)
    pumps = np.flatnonzero(network.diameters == 0)
    suction, delivery = heads[network.link_nodes[pumps].T]
    drawn = state.outflows[n:].copy()
    if not tanks:
        drawn *= network.node_kinds[n:] == "reservoir"
    supplied = state.flows[pumps] @ np.abs(delivery - suction) - drawn @ heads[n:]
    return float((demands @ heads[:n] - needed) / ((supplied - needed) or 1.0))


def pipe_volumes(network: Network) -> Floats:
    """The water in each link, in m³; none in pumps and valves."""
    return np.pi / 4 * network.diameters**2 * network.lengths


def velocities(network: Network, state: State) -> Floats:
    """The speed of the water in each link, in m/s; 0 in pumps."""
    areas = np.pi / 4 * network.diameters**2
    return np.divide(np.abs(state.flows), areas, out=np.zeros_like(areas), where=areas > 0)

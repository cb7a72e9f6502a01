"""Monte Carlo examples of a leak at every junction (Soldevila et al. 2018, Section 2.2).

Four things vary between examples: the leak's size, each junction's demand, the daily pattern and
the sensors' noise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline

from leaklab.arrays import Floats
from leaklab.errors import InputError, require_count, require_positive
from leaklab.network import Network, NetworkSource, Solver, distances, read_network
from leaklab.network.gradient import gravity_solver
from leaklab.parallel import parallel_map

READING_STEP = 600  # s between readings, as in the paper
READINGS_PER_HOUR = 6
_SPLINE_KNOTS = 129  # the solves, over the range of inflows, that stand for the leak-free model
_SOLVES_PER_TASK = 20_000  # sets how many leaks go to a worker at once
_NO_DEMAND = 1e-9  # m³/s, summed over a day's readings

# Takes rows of the junctions' demands, and gives their pressures and the total inflow for each.
PressureSolver = Callable[[Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class DataUncertainty:
    """What varies between examples. Every draw is uniform; the defaults are the paper's.

    Parameters
    ----------
    leak_flows : (float, float)
        The smallest and the largest leak, in m³/s.
    demand, pattern : float
        The largest relative errors of each junction's demand and of the common daily pattern,
        drawn for every 10-minute reading.
    noise : float
        A pressure reading's largest error, as a fraction of the mean absolute residual.
    leak_readings : int
        For how many readings in a row a leak keeps its size: 6 is an hour.

    Examples
    --------
    >>> DataUncertainty((0.004, 0.006), leak_readings=6).demand
    0.1
    """

    leak_flows: tuple[float, float]
    demand: float = 0.10
    pattern: float = 0.125
    noise: float = 0.05
    leak_readings: int = 1

    def __post_init__(self) -> None:
        if np.shape(self.leak_flows) != (2,):
            raise InputError("leak_flows must be two numbers: the smallest and the largest leak.")
        for flow in self.leak_flows:
            require_positive("Each of leak_flows", flow)
        smallest, largest = self.leak_flows
        if smallest > largest:
            raise InputError("leak_flows must give the smallest leak first.")
        require_positive("noise", self.noise, or_zero=True)
        require_count("leak_readings", self.leak_readings)
        for name, value in (("demand", self.demand), ("pattern", self.pattern)):
            require_positive(f"The {name} uncertainty", value, or_zero=True)
            if value >= 1:
                raise InputError(f"The {name} uncertainty is a fraction below 1, not {value}.")


@dataclass(frozen=True, eq=False)
class LeakData:
    """Hourly examples of every class, from time 0. Get them from `simulate_data`.

    Class c is a leak at junction c.

    Attributes
    ----------
    network : Network
    residuals : ndarray of shape (sensor junctions, classes, hours)
        Measured less modelled pressure, in m.
    inflows : ndarray of shape (classes, hours)
        In m³/s.
    hops : ndarray of shape (classes, classes)
        The fewest links between two junctions.
    """

    network: Network
    residuals: Floats
    inflows: Floats
    hops: Floats

    def features(self, sensors: Sequence[str]) -> Floats:
        """What a classifier sees.

        Parameters
        ----------
        sensors : sequence of str
            The ids of different junctions.

        Returns
        -------
        ndarray of shape (1 + sensors, classes, hours)
            The inflow in m³/s, then each sensor's residual in m.
        """
        if isinstance(sensors, str):
            raise InputError(f"sensors must be a list of ids, such as [{sensors!r}].")
        junctions = [self.network.node_index(sensor) for sensor in sensors]
        if len(set(junctions)) < len(junctions) or max(junctions, default=0) >= len(self.hops):
            raise InputError(f"sensors must be different junctions, not {list(sensors)}.")
        return np.concatenate([self.inflows[None], self.residuals[junctions]])


class _Examples(NamedTuple):
    """The hourly examples of one leak, before sensor noise is added."""

    residuals: Floats  # (junctions, hours)
    inflows: Floats


def simulate_data(
    network: NetworkSource,
    uncertainty: DataUncertainty,
    days: int,
    rng: Generator,
    *,
    averaged: bool = True,
) -> LeakData:
    """Solve days of 10-minute readings for a leak at each junction, on all cores.

    A residual is the pressure less that of the leak-free model, whose nominal demands are scaled
    to the measured inflow.

    Parameters
    ----------
    network : Network, path or WNTR model
        With demands that do not depend on pressure. Its emitters and leakage flow on.
    uncertainty : DataUncertainty
    days : int
    rng : numpy.random.Generator
    averaged : bool
        Whether an example is the mean of an hour's six readings, or only the first of them.

    Returns
    -------
    LeakData
        It takes 192 × days × junctions² bytes.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> hanoi, leaks = load_network("hanoi"), DataUncertainty((0.025, 0.075))
    >>> rng = np.random.default_rng(0)
    >>> simulate_data(hanoi, leaks, 1, rng).residuals.shape
    (31, 31, 24)
    """
    require_count("days", days)
    network = read_network(network)
    if network.pressure_driven:
        raise InputError(f"{network.name}: leaks of a given flow need the DEMAND MODEL DDA.")
    size = network.n_junctions
    nominal = np.tile(daily_demands(network), (days, 1))
    solver = _pressure_solver(network)
    model = _leak_free_model(solver, nominal, uncertainty)
    simulate = partial(_simulate_leaks, solver, model, nominal, uncertainty, averaged)
    leaks = list(enumerate(rng.spawn(size)))
    batch = max(1, _SOLVES_PER_TASK // len(nominal))
    tasks = [leaks[start : start + batch] for start in range(0, size, batch)]
    outcomes = [leak for task in parallel_map(simulate, tasks, "leaks") for leak in task]
    residuals = np.stack([leak.residuals for leak in outcomes], axis=1)

    # Sensor noise comes last, since its size depends on the residuals of all the leaks.
    amplitude = uncertainty.noise * np.mean([np.abs(leak.residuals).mean() for leak in outcomes])
    shape = (READINGS_PER_HOUR if averaged else 1, *residuals.shape[1:])
    for sensor in residuals:
        sensor += rng.uniform(-amplitude, amplitude, shape).mean(axis=0)

    hops = distances(network, np.arange(size), hops=True)[:, :size]
    if not np.isfinite(hops).all():
        raise InputError(f"{network.name} has separate parts. Give each its own file.")
    return LeakData(network, residuals, np.array([leak.inflows for leak in outcomes]), hops)


def daily_demands(network: NetworkSource) -> Floats:
    """The nominal demands in m³/s at each 10-minute reading of a day: (144, junctions).

    The total follows the file's first day. Each junction has its mean share of that day, since
    that is all that a model fed with the inflow can know. Emitters and leakage are no demand:
    each solve adds them.
    """
    network = read_network(network)
    demands = np.empty((86_400 // READING_STEP, network.n_junctions))
    with Solver(network) as solver:
        for reading in range(len(demands)):
            solver.solve(reading * READING_STEP, warm=True)
            demands[reading] = solver.requested_demands()
    if demands.sum() <= _NO_DEMAND:
        raise InputError(f"{network.name} has no demand on its first day.")
    return np.outer(demands.sum(axis=1), demands.sum(axis=0) / demands.sum())


def _simulate_leaks(
    solver: PressureSolver,
    model: CubicSpline,
    nominal: Floats,
    uncertainty: DataUncertainty,
    averaged: bool,
    leaks: list[tuple[int, Generator]],
) -> list[_Examples]:
    """Draw the demands and leak sizes for each leaking junction, and solve for its residuals."""
    readings, size = nominal.shape
    smallest, largest = uncertainty.leak_flows
    used = slice(READINGS_PER_HOUR if averaged else 1)
    outcomes = []
    for junction, rng in leaks:
        demands = rng.uniform(1 - uncertainty.demand, 1 + uncertainty.demand, nominal.shape)
        demands *= nominal
        demands *= rng.uniform(1 - uncertainty.pattern, 1 + uncertainty.pattern, (readings, 1))
        sizes = rng.uniform(smallest, largest, (readings,))
        demands[:, junction] += sizes[np.arange(readings) // uncertainty.leak_readings]
        pressures, inflows = solver(demands)
        residuals = (pressures - model(inflows)).reshape(-1, READINGS_PER_HOUR, size)
        inflows = inflows.reshape(-1, READINGS_PER_HOUR)
        outcomes.append(_Examples(residuals[:, used].mean(axis=1).T, inflows[:, used].mean(axis=1)))
    return outcomes


def _leak_free_model(
    solver: PressureSolver, nominal: Floats, uncertainty: DataUncertainty
) -> CubicSpline:
    """The leak-free pressures as a spline in the inflow, which is all that they depend on."""
    totals = nominal.sum(axis=1)
    swing = (1 + uncertainty.pattern) * (1 + uncertainty.demand) - 1
    margins = swing * np.abs(nominal).sum(axis=1)
    lowest = (totals - margins).min()
    highest = (totals + margins).max() + max(uncertainty.leak_flows)
    shares = nominal.sum(axis=0) / totals.sum()
    pressures, inflows = solver(np.outer(np.linspace(lowest, highest, _SPLINE_KNOTS), shares))
    return CubicSpline(inflows, pressures)


def _pressure_solver(network: Network) -> PressureSolver:
    """Our gradient method if the network suits it, or else EPANET.

    Sources, pumps and valves stay as they are at time 0.
    """
    with Solver(network) as solver:
        gravity = gravity_solver(network, solver.solve())
    if gravity is None:
        return partial(_solve_with_epanet, network)
    return lambda demands: (gravity.pressures(demands), demands.sum(axis=1))


def _solve_with_epanet(network: Network, demands: Floats) -> tuple[Floats, Floats]:
    pressures, inflows = np.empty(demands.shape), np.empty(len(demands))
    with Solver(network) as solver:
        for case, row in enumerate(demands):
            solver.set_demands(row)  # a table of periods would move the clock as well
            state = solver.solve(warm=True)
            pressures[case] = state.pressures[: len(row)]
            inflows[case] = state.outflows[: len(row)].sum()
    return pressures, inflows

"""Leak signatures and the covariance of all other changes, by linear error propagation."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from leaklab.arrays import Floats, Integers
from leaklab.network import Network
from leaklab.network.inp import split_sections
from leaklab.parallel.mapping import progress
from leaklab_field.estimation.model import (
    DAY,
    DEMAND_ERROR,
    NOISE,
    SENSOR_DRIFT,
    SUPPLY_HEAD_ERROR,
    TOTAL_DEMAND_ERROR,
    ExtendedPeriod,
    Instruments,
)
from leaklab_field.estimation.sensitivity import Linearisation

PERIODS = 6  # of a day, over each of which the readings are averaged
_READINGS_A_DAY = 24  # assumed of each logger
# Standard deviations of errors that last for a day, and of random ones, new in each period.
_TANK_START_SD, _TANK_RANDOM_SD = 0.15, 0.03  # of a tank's range
_FRICTION_DAILY_SD, _FRICTION_RANDOM_SD = 0.02, 0.01  # of each link's head loss
_DEMAND_RANDOM_SHARE = 0.75  # of the error that a junction's demand has for the day
_TOTAL_DEMAND_RANDOM_SD = 0.03  # of all demands together
# Pumps switch, and tanks fill or empty, earlier on one day than on another. That moves a period's
# pressures by this share of the model's own variation over so many seconds around it.
_SCHEDULE_ERROR, _SCHEDULE_REACH = 0.25, 3 * 3600
# Of each reading's error. Without it the search would choose sensors whose large errors cancel
# exactly in the linearised network, and only there.
_UNMODELLED = 0.02
_AT_LIMIT = 1e-3  # m from its highest or lowest level, within which a tank is full or empty
_LEAST_TANK_AREA = 0.01  # m²
_CHUNK = 200  # rows of a sensitivity matrix that are worked on at once


@dataclass(frozen=True, eq=False)
class SignatureModel:
    """A Gaussian model of each period's mean reading on a day with a leak, less a day without."""

    signatures: Floats  # (sites, periods, leaks): m, through a leak of the expected flow
    covariance: Floats  # (sites, periods, sites, periods): m², through everything else

    def factor(self, layout: list[int]) -> Floats:
        """The Cholesky factor of the covariance at these sites."""
        size, periods = len(layout) * PERIODS, range(PERIODS)
        block = self.covariance[np.ix_(layout, periods, layout, periods)]
        return np.asarray(np.linalg.cholesky(block.reshape(size, size)), dtype=float)

    def whitened(self, layout: list[int]) -> Floats:
        """(sensors × periods, leaks): whitened signatures. No row depends on a later sensor."""
        *_, n_leaks = self.signatures.shape
        signatures = self.signatures[layout].reshape(-1, n_leaks)
        return solve_triangular(self.factor(layout), signatures, lower=True)

    def of_leaks(self, leaks: Integers) -> "SignatureModel":
        return SignatureModel(self.signatures[:, :, leaks], self.covariance)


def build_signature_model(
    simulation: ExtendedPeriod,
    sites: Integers,
    leaks: Integers,
    leak_flow: float,
    noise: float = NOISE,
    demand_error: float = DEMAND_ERROR,
) -> SignatureModel:
    """Pass each leak and each error through the network, linearised in each period of the day.

    What lasts all day also fills or drains the tanks, whose levels carry it to the later periods.
    `sites` are those of `Instruments`: nodes, or flow meters.
    """
    network, count = simulation.network, len(sites)
    supplied, instruments = simulation.supplied, Instruments.at(simulation, sites)
    day = instruments.read(simulation.states[index] for index in supplied).T
    share = len(supplied) / simulation.per_day  # of the day, which the periods divide
    middles = supplied[(2 * np.arange(PERIODS) + 1) * len(supplied) // (2 * PERIODS)]
    # A leak is an orifice: it follows the square root of the pressure through the day.
    pressures = simulation.pressures[middles][:, leaks]
    roots = np.sqrt(np.fmax(pressures, 1))
    flows = leak_flow * roots / roots.mean(axis=0) * (pressures > 0)
    tanks = _TankLevels(network, 0.0 if simulation.tanks_held else share * DAY / PERIODS)
    averaged = share * _READINGS_A_DAY / PERIODS  # readings in a period
    signatures, errors, random = [], [], []
    for middle, flow in zip(progress(middles.tolist(), "sensitivities"), flows, strict=True):
        period = _Period(simulation, middle, leaks, flow, demand_error)
        direct, by_level = period.effects(instruments)
        effects = by_level @ tanks.advance(period)
        effects += direct
        signatures.append(effects[:, : len(leaks)].copy())
        errors.append(effects[:, len(leaks) :])
        direct *= period.random_shares
        others = np.c_[
            by_level * _TANK_RANDOM_SD * tanks.ranges, _schedule_errors(simulation, day, middle)
        ]
        random.append(direct @ direct.T + others @ others.T)

    covariance = np.empty((count, PERIODS, count, PERIODS))
    for late in range(PERIODS):
        for early in range(late + 1):
            block = errors[late] @ errors[early].T + SENSOR_DRIFT**2 * np.eye(count)
            if early == late:
                block += random[late]
                own = _UNMODELLED**2 * block.diagonal() + instruments.noises(noise) ** 2 / averaged
                block += np.diag(own + 1e-10)  # positive even without noise or any response
            block *= 2  # both days have their errors
            covariance[:, late, :, early], covariance[:, early, :, late] = block, block.T
    return SignatureModel(np.stack(signatures, axis=1), covariance)


def _schedule_errors(simulation: ExtendedPeriod, day: Floats, middle: int) -> Floats:
    """A square root of the covariance that early or late pumping causes about state `middle`."""
    apart = (simulation.supplied - middle) * simulation.step / _SCHEDULE_REACH
    weights = np.exp(-(apart**2) / 2) * ~np.isnan(day)
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    deviations = np.nan_to_num(day - np.nansum(day * weights, axis=1, keepdims=True))
    return _SCHEDULE_ERROR * deviations * np.sqrt(weights)


class _Period(Linearisation):
    """The effects of the causes that last all day, with tank levels held.

    The causes are each leak and then one standard deviation of: each demand, the total demand,
    each link's head loss, and each node's held head, which for a tank is its first level.
    """

    def __init__(
        self,
        simulation: ExtendedPeriod,
        middle: int,
        leaks: Integers,
        flows: Floats,
        demand_error: float,
    ) -> None:
        self._simulation, network = simulation, simulation.network
        super().__init__(network, simulation.states[middle], float(flows.mean()) / 2)
        self._leaks, self._flows, self._demand_error = leaks, flows, demand_error
        self._is_tank = network.node_kinds == "tank"
        kinds, (first, second) = network.link_kinds, network.link_nodes.T
        reservoirs = np.flatnonzero(network.node_kinds == "reservoir")
        self._supplies = np.unique(np.r_[reservoirs, second[kinds == "prv"], first[kinds == "psv"]])
        counts = [len(leaks), network.n_junctions, 1, len(kinds), len(self._supplies)]
        total = _TOTAL_DEMAND_RANDOM_SD / TOTAL_DEMAND_ERROR
        shares = [0, _DEMAND_RANDOM_SHARE, total, _FRICTION_RANDOM_SD / _FRICTION_DAILY_SD, 0, 0]
        self.random_shares = np.repeat(shares, [*counts, self._is_tank.sum()])
        self._first_link = len(leaks) + network.n_junctions + 1

    def effects(self, instruments: Instruments) -> tuple[Floats, Floats]:
        """The change of reading in m, as (instruments, causes), and for 1 m more in each tank."""
        size = self.network.n_junctions
        direct = np.zeros((len(instruments), len(self.random_shares)))
        by_level = np.zeros((len(instruments), self._is_tank.sum()))
        for start in range(0, len(instruments), _CHUNK):
            rows = slice(start, start + _CHUNK)
            response = instruments[rows].response(self)
            demand = response.outflow[:, :size] * self.state.outflows[:size]
            direct[rows] = np.c_[
                response.outflow[:, self._leaks] * self._flows,
                self._demand_error * demand,
                TOTAL_DEMAND_ERROR * demand.sum(axis=1),
                response.head_loss * (_FRICTION_DAILY_SD * self.drops),
                SUPPLY_HEAD_ERROR * response.held_head[:, self._supplies],
                by_level[rows],  # still zero: first levels act through `_TankLevels`
            ]
            by_level[rows] = response.held_head[:, self._is_tank]
        return direct, by_level

    def tank_inflows(self) -> tuple[Floats, Floats]:
        """As `effects`, for the flow into each tank in m³/s."""
        tanks, (first, second) = np.flatnonzero(self._is_tank)[:, None], self.network.link_nodes.T
        inwards = ((second == tanks).astype(float) - (first == tanks)) * self.conductance
        links = np.flatnonzero(inwards.any(axis=0))
        inwards = inwards[:, links]
        upstream, downstream = (
            self.effects(Instruments.at(self._simulation, ends[links])) for ends in (first, second)
        )
        direct, by_level = (inwards @ (a - b) for a, b in zip(upstream, downstream, strict=True))
        direct[:, self._first_link + links] -= inwards * _FRICTION_DAILY_SD * self.drops[links]
        return direct, by_level


class _TankLevels:
    """How far each cause has moved each tank's level, from period to period."""

    def __init__(self, network: Network, period: float) -> None:
        self._nodes = np.flatnonzero(network.node_kinds == "tank")
        self.ranges: Floats = np.ptp(network.tank_levels[self._nodes], axis=1)
        self._half_step = period / 2 / tank_areas(network)[:, None]
        self._levels: Floats | None = None

    def advance(self, period: _Period) -> Floats:
        """Two implicit Euler steps through `period`. Returns (tanks, causes) at its middle, m."""
        direct, by_level = period.tank_inflows()
        if self._levels is None:
            self._levels = np.zeros_like(direct)
            self._levels[:, direct.shape[1] - len(direct) :] = np.diag(_TANK_START_SD * self.ranges)
        step = np.eye(len(direct)) - self._half_step * by_level
        # A tank that is full or empty is so on every day, whatever came before.
        lowest, _, highest = period.network.tank_levels[self._nodes].T
        level = period.state.pressures[self._nodes]
        free = ((level > lowest + _AT_LIMIT) & (level < highest - _AT_LIMIT))[:, None]
        middle = free * np.linalg.solve(step, self._levels + self._half_step * direct)
        self._levels = free * np.linalg.solve(step, middle + self._half_step * direct)
        return middle


def tank_areas(network: Network) -> Floats:
    """The mean water surface of each tank in m², from its diameter or its volume curve."""
    sections, areas = split_sections(network.text), []
    rows = {name: row for name, *row in sections.get("TANKS", [])}
    for tank in np.flatnonzero(network.node_kinds == "tank"):
        _, _, _, top, diameter, *volumes = rows[network.node_ids[tank]]
        _, _, highest = network.tank_levels[tank]
        metres = highest / float(top) if float(top) else 1.0
        area = np.pi / 4 * float(diameter) ** 2
        curve_id = volumes[1] if len(volumes) > 1 else None  # it follows the least volume
        curve = [point[:2] for name, *point in sections.get("CURVES", []) if name == curve_id]
        if len(curve) > 1:
            depth, volume = np.ptp(np.array(curve, dtype=float), axis=0)
            area = volume / depth
        areas.append(max(area * metres**2, _LEAST_TANK_AREA))
    return np.array(areas)

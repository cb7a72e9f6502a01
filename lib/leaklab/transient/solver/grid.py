"""The grid of the method of characteristics: the intact network as arrays, and its reaches."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, located
from leaklab.network import Network, State
from leaklab.network.gradient import EliminationOrder, plan_elimination
from leaklab.network.model import GRAVITY
from leaklab.transient.description import TransientTest
from leaklab.transient.solver import law
from leaklab.transient.timestep import choose_time_step, count_reaches
from leaklab.transient.walls import Wall, creep_tables, walls_by_link

_MOST_FRICTION = 0.2  # a reach's resistance over its impedance; beyond, no wave survives a pipe
_UNCOUPLED, _COUPLED, _FIXED_HEAD = range(3)  # the groups of nodes, in their order


class Grid(NamedTuple):
    """The intact network, in an order of its own.

    Links: first the pipes that carry waves; then the lumped links, which act at once: short
    pipes, pumps, valves, and the flap of each check valve, which has a node of its own behind it.
    Nodes: first the uncoupled ones, each of which has a closed form; then those that need Newton's
    method, as at a lumped link or a device; then those of fixed head.
    """

    time_step: float
    n_pipes: int
    n_uncoupled: int
    n_free: int  # the nodes whose head is not fixed
    orifice_demands: bool
    unsteady_friction: float  # a factor on that loss; 0 for steady friction
    parabolic_lags: bool  # see `moc.apply_lags`
    emitter_exponent: float
    viscosity: float

    heads: Floats  # EPANET's, from which each steady solve starts
    elevations: Floats
    demands: Floats
    emitters: Floats

    flows: Floats
    ends: Integers  # (links, 2)
    end_elevations: Floats  # (links, 2)
    laws: Floats
    curve_points: Floats
    lengths: Floats
    areas: Floats
    wave_speeds: Floats
    creep_times: Floats  # (links, elements): s; there are no elements if no wall creeps
    creep: Floats  # likewise: s²/m², in proportion to the compliance; see `walls.creep_tables`
    reaches: Integers  # 0 for lumped links
    flipped: NDArray[np.bool_]  # runs against the file's direction

    node_of: Integers  # for each node of the network, its index here; -1 if cut off
    link_of: Integers  # likewise; -1 if closed
    whole_plan: EliminationOrder
    coupled_plan: EliminationOrder


def build_grid(network: Network, test: TransientTest) -> Grid:
    """Solve the steady state at time 0 with EPANET, and lay the grid over the open links."""
    speeds = _wave_speeds(network, test)
    state, laws, points, in_use, wet = law.links_at_rest(network, test)
    travel_times = network.lengths / speeds
    if not travel_times[in_use].any():
        raise InputError(
            f"{network.name} has no open pipe that a source feeds at time 0. "
            "Are its pumps off, or its tanks empty?"
        )
    time_step = choose_time_step(np.sort(travel_times[in_use & (travel_times > 0)]), test)
    areas = np.pi / 4 * network.diameters**2
    reaches = count_reaches(travel_times, time_step).astype(np.int64)
    drops = np.abs(np.subtract(*state.heads[network.link_nodes.T]))
    # Lump each pipe whose friction would stifle a Joukowsky surge. Both sides are times the area.
    surges = speeds / GRAVITY * np.maximum(np.abs(state.flows), law.LOW_VELOCITY * areas)
    reaches[drops * areas > _MOST_FRICTION * reaches * surges] = 0

    # Sorted by id, and pointing from the lesser id: the file's order then changes no sum.
    node_ids = np.array(network.node_ids)
    links = np.flatnonzero(in_use)
    links = links[np.lexsort((np.array(network.link_ids)[links], reaches[links] == 0))]
    ends = network.link_nodes[links]
    flipped = (network.link_kinds[links] == "pipe") & (node_ids[ends[:, 0]] > node_ids[ends[:, 1]])
    ends[flipped] = ends[flipped, ::-1]
    end_elevations = _end_elevations(network, ends)
    flows = np.where(flipped, -1, 1) * state.flows[links]

    # Each check valve becomes a flap, a new node, and a pipe from that node on.
    checks = np.flatnonzero(network.link_kinds[links] == "check_valve")
    flaps = np.column_stack([ends[checks, 0], len(node_ids) + np.arange(len(checks))])
    flap_laws = np.zeros((len(checks), law.WIDTH))
    flap_laws[:, law.ONE_WAY] = 1
    behind = np.where(state.link_open[links[checks]], ends[checks, 0], ends[checks, 1])
    ends[checks, 0] = flaps[:, 1]
    ends = np.vstack([ends, flaps])
    n_pipes = int(np.count_nonzero(reaches[links]))

    def with_flaps(values: NDArray[np.generic]) -> NDArray:
        return np.concatenate([values, np.zeros((len(checks), *values.shape[1:]), values.dtype)])

    groups = with_flaps(np.where(network.node_kinds == "junction", _UNCOUPLED, _FIXED_HEAD))
    coupled = with_flaps((network.emitters > 0) & (network.emitter_exponent != 0.5))
    coupled[ends[n_pipes:]] = True
    for number, device in enumerate(test.devices, start=1):
        with located(f"device {number}"):
            coupled[network.node_index(device.node)] = True
    groups[coupled & (groups == _UNCOUPLED)] = _COUPLED
    nodes = np.concatenate([np.flatnonzero(wet)[np.argsort(node_ids[wet])], flaps[:, 1]])
    nodes = nodes[np.argsort(groups[nodes], kind="stable")]
    n_uncoupled, n_free = np.searchsorted(groups[nodes], [_COUPLED, _FIXED_HEAD]).tolist()
    node_of, link_of = np.full(len(groups), -1), np.full(len(in_use), -1)
    node_of[nodes], link_of[links] = np.arange(len(nodes)), np.arange(len(links))
    ends = node_of[ends]
    grid = Grid(
        time_step=float(time_step),
        n_pipes=n_pipes,
        n_uncoupled=n_uncoupled,
        n_free=n_free,
        orifice_demands=test.demands == "orifice",
        unsteady_friction=float(test.friction == "unsteady"),
        parabolic_lags=False,
        emitter_exponent=float(network.emitter_exponent),
        viscosity=float(network.viscosity),
        heads=np.concatenate([state.heads, state.heads[behind]])[nodes],
        elevations=np.concatenate([network.elevations, end_elevations[checks, 0]])[nodes],
        demands=with_flaps(_demands(network, state))[nodes],
        emitters=with_flaps(network.emitters)[nodes],
        flows=np.concatenate([flows, flows[checks]]),
        ends=ends,
        end_elevations=with_flaps(end_elevations),
        laws=np.vstack([laws[links], flap_laws]),
        curve_points=points,
        lengths=with_flaps(network.lengths[links]),
        areas=with_flaps(areas[links]),
        wave_speeds=with_flaps(speeds[links]),
        creep_times=np.empty((len(ends), 0)),
        creep=np.empty((len(ends), 0)),
        reaches=with_flaps(reaches[links]),
        flipped=with_flaps(flipped),
        node_of=node_of[: len(node_ids)],
        link_of=link_of,
        whole_plan=plan_elimination(range(n_free), ends),
        coupled_plan=plan_elimination(range(n_uncoupled, n_free), ends[n_pipes:]),
    )
    return with_walls(grid, network, test.walls) if test.walls else grid


def with_walls(grid: Grid, network: Network, walls: Mapping[str, Wall]) -> Grid:
    """The same grid and wave speeds, with the creep of these walls."""
    links = network_links(grid)
    times, creep = creep_tables(network, walls, grid.wave_speeds[grid.link_of].clip(1))
    flaps = np.ones((len(grid.ends) - len(links), times.shape[1]))
    times, creep = np.vstack([times[links], flaps]), np.vstack([creep[links], np.zeros_like(flaps)])
    return grid._replace(creep_times=times, creep=creep)


def network_links(grid: Grid) -> Integers:
    """For each of the grid's links but the flaps of check valves, the network's index."""
    links = np.flatnonzero(grid.link_of >= 0)
    return links[np.argsort(grid.link_of[links])]


def _wave_speeds(network: Network, test: TransientTest) -> Floats:
    given = test.wave_speed
    by_pipe = dict(given) if isinstance(given, Mapping) else {"default": given}
    speeds = np.full(len(network.link_ids), float(by_pipe.pop("default", np.nan)))
    for pipe, speed in by_pipe.items():
        with located("wave_speed"):
            speeds[network.link_index(pipe)] = speed
    speeds[network.lengths == 0] = 1.0
    for link, wall in walls_by_link(network, test.walls or {}).items():
        if np.isnan(speeds[link]):
            speeds[link] = wall.wave_speed(network.diameters[link])
    if np.isnan(speeds).any():
        pipe = network.link_ids[np.isnan(speeds).argmax()]
        raise InputError(
            f"wave_speed has no value for pipe {pipe!r}, and no default. Give one, or the "
            "material and thickness of its wall."
        )
    return speeds


def _end_elevations(network: Network, ends: Integers) -> Floats:
    """A reservoir has only a water level, so its pipe is taken as level, and not above it."""
    elevations = network.elevations[ends]
    at_reservoir = network.node_kinds[ends] == "reservoir"
    return np.where(at_reservoir, elevations.min(axis=1, keepdims=True), elevations)


def _demands(network: Network, state: State) -> Floats:
    """What EPANET delivers at each junction, apart from its emitter."""
    demands = np.where(network.node_kinds == "junction", state.outflows, 0.0)
    for node in np.flatnonzero((network.emitters > 0) & (state.pressures > 0)):
        demands[node] -= network.emitters[node] * state.pressures[node] ** network.emitter_exponent
    return demands

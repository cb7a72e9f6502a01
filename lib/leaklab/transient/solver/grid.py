"""Turn a network and its steady state into the arrays that the compiled code works on.

The laws of `network.link_laws` as rows of numbers, and the compiled code that reads them.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.compiled import borrowing, inlined
from leaklab.errors import InputError, located
from leaklab.network import Network, Solver, State
from leaklab.network.gradient import EliminationOrder, plan_elimination
from leaklab.network.graph import supplied_nodes
from leaklab.network.headloss import (
    along_curve,
    friction_factor,
    minor_resistance,
    pipe_walls,
    power_curve,
)
from leaklab.network.model import GRAVITY
from leaklab.transient.description import Excitation, TransientTest, response_times
from leaklab.transient.timestep import choose_time_step, count_reaches
from leaklab.transient.walls import Wall, creep_tables, walls_by_link

# A law is a row of numbers. These are its columns; each kind uses some of them.
KIND, FACTOR, EXPONENT, MINOR, OFFSET, LOW_FLOW, ONE_WAY, ROUGHNESS, REYNOLDS = range(9)
FIRST_POINT, LAST_POINT, HOLDS, TARGET, OPEN_MINOR, WIDTH = range(9, 15)
VALVE, POWER_PIPE, DARCY_PIPE, POWER_CURVE, POINT_CURVE, CONSTANT_POWER = range(6)
NOTHING, HEAD_AFTER, HEAD_BEFORE, FLOW = range(4)  # what a valve holds at its target

# Below this velocity in m/s a pipe keeps its friction factor, which would grow without bound.
_LOW_VELOCITY = 0.03
_HELD = 0.01  # m; less than this is EPANET's rounding
IDLE = 1e-4  # of a pump's design flow; below it, its curve is a straight line
NO_FLOW = 1e-6  # m³/s; less may be the seepage that EPANET allows through closed links
SHUT = 1e9  # m per m³/s: the resistance of a check valve to backflow
LEAST_SLOPE = 1e-7  # m per m³/s, since Newton's method divides by it

_friction_factor, _along_curve = inlined(friction_factor), inlined(along_curve)


def pipe_laws(network: Network) -> Floats:
    """A row for each link of the network; those of pumps and valves are to be overwritten."""
    laws = np.zeros((len(network.link_ids), WIDTH))
    walls = pipe_walls(network)
    laws[:, KIND] = DARCY_PIPE if network.headloss == "D-W" else POWER_PIPE
    laws[:, FACTOR], laws[:, EXPONENT] = walls.factors, walls.exponent
    laws[:, ROUGHNESS], laws[:, REYNOLDS] = walls.relative_roughness, walls.reynolds
    laws[:, LOW_FLOW] = _LOW_VELOCITY * (np.pi / 4 * network.diameters**2)
    laws[:, MINOR] = minor_resistance(network.minor_losses, network.diameters)
    laws[network.lengths == 0] = 0
    return laws


def pump_law(
    curve: Floats | None, speed: float, flow: float, gain: float, points: list[Floats]
) -> Floats:
    """The law of a running pump. A curve that fits no formula is appended to `points`."""
    law = np.zeros(WIDTH)
    law[ONE_WAY] = 1
    if curve is None:
        # The head would be infinite at no flow: below half the steady flow, follow the tangent.
        law[[KIND, FACTOR, LOW_FLOW]] = CONSTANT_POWER, gain * flow, flow / 2
        return law
    curve = curve * [speed, speed**2]
    if fitted := power_curve(curve):
        law[[KIND, OFFSET, FACTOR]] = POWER_CURVE, -fitted.shutoff, fitted.factor
        law[[EXPONENT, LOW_FLOW]] = fitted.exponent, IDLE * fitted.design_flow
    else:
        law[[KIND, FIRST_POINT, LAST_POINT]] = (
            POINT_CURVE,
            len(points),
            len(points) + len(curve) - 1,
        )
        points.extend(curve)
    return law


def valve_law(network: Network, state: State, link: int, setting: float) -> Floats | None:
    """The law of a valve at the opening that EPANET found, or None if that is shut."""
    law, kind, flow = np.zeros(WIDTH), network.link_kinds[link], state.flows[link]
    before, after = network.link_nodes[link]
    drop = state.heads[before] - state.heads[after]
    coefficient = setting if kind == "tcv" else network.minor_losses[link]
    law[[MINOR, OPEN_MINOR]] = minor_resistance(np.asarray(coefficient), network.diameters[link])
    # A valve that is fixed open has a setting of 0, or one that its state contradicts.
    if kind == "prv" and setting and state.pressures[after] < setting + _HELD:
        law[[HOLDS, TARGET]] = HEAD_AFTER, network.elevations[after] + setting
    elif kind == "psv" and setting and state.pressures[before] > setting - _HELD:
        law[[HOLDS, TARGET]] = HEAD_BEFORE, network.elevations[before] + setting
    elif kind == "fcv" and setting and flow < setting + NO_FLOW:
        law[[HOLDS, TARGET]] = FLOW, setting
    if abs(flow) > NO_FLOW and drop * flow > 0:
        law[MINOR] = drop / (flow * abs(flow))
    elif kind == "pbv":
        law[OFFSET] = drop
    elif abs(drop) > _HELD:  # it holds a head back with next to no flow
        law[MINOR] = abs(drop) / max(flow**2, 1e-20)
        return law if law[HOLDS] else None
    return law


def standby_law(network: Network, link: int, setting: float) -> Floats:
    """The law of a PRV or PSV that the pressures hold shut."""
    law, reducing = np.zeros(WIDTH), network.link_kinds[link] == "prv"
    law[HOLDS] = HEAD_AFTER if reducing else HEAD_BEFORE
    law[TARGET] = network.elevations[network.link_nodes[link, int(reducing)]] + setting
    law[OPEN_MINOR] = minor_resistance(network.minor_losses[link], network.diameters[link])
    law[MINOR] = 1e20
    return law


@borrowing
def resistance(laws: Floats, link: int, flow: float) -> tuple[float, float]:
    """A pipe's or valve's R in `loss = R Q |Q|` at this flow, and the loss's slope over |Q|."""
    minor, size = laws[link, MINOR], max(abs(flow), laws[link, LOW_FLOW])
    if laws[link, KIND] == VALVE:
        return minor, 2 * minor
    if laws[link, KIND] == POWER_PIPE:
        exponent = laws[link, EXPONENT]
        wall = laws[link, FACTOR] * size ** (exponent - 2)
    else:
        reynolds, roughness = laws[link, REYNOLDS] * size, laws[link, ROUGHNESS]
        factor = _friction_factor(reynolds, roughness)
        exponent = 2 + 1e6 * (_friction_factor(reynolds * (1 + 1e-6), roughness) / factor - 1)
        wall = laws[link, FACTOR] * factor
    return wall + minor, (exponent if size == abs(flow) else 2.0) * wall + 2 * minor


@borrowing
def pump_loss(laws: Floats, points: Floats, link: int, flow: float) -> tuple[float, float]:
    """A pump's loss of head, which is negative, and its slope, at a flow of zero or more."""
    factor, size = laws[link, FACTOR], max(flow, laws[link, LOW_FLOW])
    if laws[link, KIND] == CONSTANT_POWER:
        slope = factor / size**2
        return slope * (flow - 2 * size), slope
    if laws[link, KIND] == POWER_CURVE:
        chord = factor * size ** (laws[link, EXPONENT] - 1)
        slope = chord * laws[link, EXPONENT] if size == flow else chord
        return laws[link, OFFSET] + chord * flow, slope
    head, slope = _along_curve(
        points, int(laws[link, FIRST_POINT]), int(laws[link, LAST_POINT]), flow
    )
    return -head, -slope


@inlined
def discharge(
    coefficient: float, pressure: float, exponent: float, cautious: bool
) -> tuple[float, float]:
    """An orifice's outflow and its slope. It draws nothing in.

    Newton's method can circle around zero pressure; the `cautious` slope, a chord, cannot.
    """
    if coefficient == 0 or pressure <= 0:
        return 0.0, 0.0
    flow = coefficient * (math.sqrt(pressure) if exponent == 0.5 else pressure**exponent)
    return flow, flow / pressure * (max(exponent, 1.0) if cautious else exponent)


_MOST_FRICTION = 0.2  # a reach's resistance over its impedance; beyond, no wave survives a pipe


class Grid(NamedTuple):
    """The intact network, in an order of its own.

    Links: first the pipes that carry waves; then the lumped links, which act at once: short
    pipes, pumps, valves, and the flap of each check valve, which has a node of its own behind it.
    Nodes: first those that can be solved alone; then the coupled ones; then those of fixed head.
    """

    time_step: float
    n_pipes: int
    n_alone: int
    n_free: int
    orifice_demands: bool
    unsteady_friction: float  # a factor on that loss; 0 for steady friction
    parabolic_lags: bool  # see `waves.delay`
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
    state, laws, points, in_use, wet = _links_at_rest(network, test)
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
    surges = speeds / GRAVITY * np.maximum(np.abs(state.flows), 0.03 * areas)  # times the area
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

    checked = np.flatnonzero(network.link_kinds[links] == "check_valve")
    flaps = np.column_stack([ends[checked, 0], len(node_ids) + np.arange(len(checked))])
    flap_laws = np.zeros((len(checked), WIDTH))
    flap_laws[:, ONE_WAY] = 1
    behind = np.where(state.link_open[links[checked]], ends[checked, 0], ends[checked, 1])
    ends[checked, 0] = flaps[:, 1]
    ends = np.vstack([ends, flaps])
    n_pipes = int(np.count_nonzero(reaches[links]))

    def with_flaps(values: NDArray[np.generic]) -> NDArray:
        return np.concatenate([values, np.zeros((len(checked), *values.shape[1:]), values.dtype)])

    groups = with_flaps(np.where(network.node_kinds == "junction", 0, 2))
    coupled = with_flaps((network.emitters > 0) & (network.emitter_exponent != 0.5))
    coupled[ends[n_pipes:]] = True
    for number, device in enumerate(test.devices, start=1):
        with located(f"device {number}"):
            coupled[network.node_index(device.node)] = True
    groups[coupled & (groups == 0)] = 1
    nodes = np.concatenate([np.flatnonzero(wet)[np.argsort(node_ids[wet])], flaps[:, 1]])
    nodes = nodes[np.argsort(groups[nodes], kind="stable")]
    n_alone, n_free = np.searchsorted(groups[nodes], [1, 2]).tolist()
    node_of, link_of = np.full(len(groups), -1), np.full(len(in_use), -1)
    node_of[nodes], link_of[links] = np.arange(len(nodes)), np.arange(len(links))
    ends = node_of[ends]
    grid = Grid(
        time_step=float(time_step),
        n_pipes=n_pipes,
        n_alone=n_alone,
        n_free=n_free,
        orifice_demands=test.demands == "orifice",
        unsteady_friction=float(test.friction == "unsteady"),
        parabolic_lags=False,
        emitter_exponent=float(network.emitter_exponent),
        viscosity=float(network.viscosity),
        heads=np.concatenate([state.heads, state.heads[behind]])[nodes],
        elevations=np.concatenate([network.elevations, end_elevations[checked, 0]])[nodes],
        demands=with_flaps(_demands(network, state))[nodes],
        emitters=with_flaps(network.emitters)[nodes],
        flows=np.concatenate([flows, flows[checked]]),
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
        coupled_plan=plan_elimination(range(n_alone, n_free), ends[n_pipes:]),
    )
    return with_walls(grid, network, test.walls) if test.walls else grid


def with_walls(grid: Grid, network: Network, walls: Mapping[str, Wall]) -> Grid:
    """The same grid and wave speeds, with the creep of these walls."""
    links = network_links(grid)
    times, creep = creep_tables(network, walls, grid.wave_speeds[grid.link_of].clip(1))
    flaps = np.ones((len(grid.ends) - len(links), times.shape[1]))
    return grid._replace(
        creep_times=np.vstack([times[links], flaps]), creep=np.vstack([creep[links], 0 * flaps])
    )


def network_links(grid: Grid) -> Integers:
    """For each of the grid's links but the flaps of check valves, the network's index."""
    links = np.flatnonzero(grid.link_of >= 0)
    return links[np.argsort(grid.link_of[links])]


def _wave_speeds(network: Network, test: TransientTest) -> Floats:
    given = test.wave_speed
    by_pipe = dict(given) if isinstance(given, Mapping) else {"default": given}
    speeds = np.full(len(network.link_ids), float(by_pipe.pop("default", np.nan)))
    for pipe, speed in by_pipe.items():
        try:
            speeds[network.link_index(pipe)] = speed
        except InputError as error:
            raise InputError(f"wave_speed: {error}") from None
    speeds[network.lengths == 0] = 1.0
    for link, wall in walls_by_link(network, test.walls).items() if test.walls else ():
        if np.isnan(speeds[link]):
            speeds[link] = wall.wave_speed(network.diameters[link])
    if np.isnan(speeds).any():
        pipe = network.link_ids[np.isnan(speeds).argmax()]
        raise InputError(
            f"wave_speed has no value for pipe {pipe!r}, and no default. Give one, or the "
            "material and thickness of its wall."
        )
    return speeds


def event_link(network: Network, event: Excitation) -> int:
    """The network's index of an event's link, if that can do what the event asks."""
    link = network.link_index(event.link)
    kind = network.link_kinds[link]
    if network.lengths[link]:
        raise InputError(
            f"{event.link!r} is a pipe, not a valve or a pump. To shut a pipe, put a TCV in it."
        )
    if (kind == "pump") == (event.kind == "opening"):
        keys = "speed or trip" if kind == "pump" else "opening"
        raise InputError(f"{event.link!r} is a {kind}, so it takes {keys}, not {event.kind}.")
    if network.pump_powers[link]:
        raise InputError(f"pump {event.link!r} has a power, but a change of speed needs its curve.")
    return link


class _Links(NamedTuple):
    """The network's links at rest, and the nodes that they join to a source."""

    state: State
    laws: Floats
    points: Floats  # of the pumps' curves
    in_use: NDArray[np.bool_]
    wet: NDArray[np.bool_]


def _links_at_rest(network: Network, test: TransientTest) -> _Links:
    """A link with an event takes part even if it starts shut. Its law is that of its working."""
    moved, shut = {}, []
    for name, event in test.named_events.items():
        if event.link:
            with located(name):
                moved[link := event_link(network, event)] = name
            shut += [link] if event.schedule[0][1] == 0 else []
    with Solver(network, allow_cut_off=True) as solver:
        for link in moved:
            if not network.initially_open[link]:
                solver.set_link_open(link, True)
        state, settings = working, working_settings = solver.solve(), solver.link_settings()
        for link in shut:
            solver.set_link_open(link, False)
        if shut:
            state, settings = solver.solve(), solver.link_settings()
        # A pump that starts against a shut valve keeps what lies between them full, if none draws.
        dry = np.isnan(state.heads[network.link_nodes[:, 1]]) & (network.link_kinds == "pump")
        if priming := [link for link in shut if dry[link]]:
            for link in priming:
                solver.set_link_open(link, True)
            primed = solver.solve()
            if (abs(primed.flows[priming]) < NO_FLOW).all():
                state, settings = primed, solver.link_settings()
                shut = [link for link in shut if not dry[link]]
    points: list[Floats] = []
    laws, in_use = _link_laws(network, state, settings, points)
    in_use[shut] = False
    wet = supplied_nodes(network, in_use)
    in_use &= wet[network.link_nodes[:, 0]]
    for link, name in moved.items():
        if not wet[network.link_nodes[link]].all():
            raise InputError(
                f"{name}: at time 0 no reservoir or tank feeds one side of "
                f"{network.link_ids[link]!r}, and the filling of empty pipes is not modelled. "
                "For a valve that opens to the air, give a junction's cda."
            )
        laws[link] = _working_law(network, working, link, working_settings[link], points)
        in_use[link] = True
    standby = (network.link_kinds == "prv") | (network.link_kinds == "psv")
    standby &= ~in_use & (settings > 0) & (network.initially_open | network.controlled)
    standby &= np.isfinite(response_times(network, test.response_time))
    for link in np.flatnonzero(standby).tolist():
        if wet[network.link_nodes[link]].all():
            laws[link], in_use[link] = standby_law(network, link, settings[link]), True
            state.flows[link] = -NO_FLOW  # so that the steady solve starts with it shut
    return _Links(state, laws, np.array(points).reshape(-1, 2), in_use, wet)


def _working_law(
    network: Network, state: State, link: int, setting: float, points: list[Floats]
) -> Floats:
    """Of a pump that runs or a valve that is open, even if a control has it otherwise."""
    if network.link_kinds[link] == "pump":
        return pump_law(network.curves[link], setting or 1.0, 0.0, 0.0, points)
    if state.link_open[link] and (own := valve_law(network, state, link, setting)) is not None:
        return own
    own = np.zeros(WIDTH)
    own[MINOR] = minor_resistance(network.minor_losses[link], network.diameters[link])
    return own


def _link_laws(
    network: Network, state: State, settings: Floats, points: list[Floats]
) -> tuple[Floats, NDArray[np.bool_]]:
    """Each link's law, and which links take part. Pumps' curves are appended to `points`."""
    laws = pipe_laws(network)
    drops = np.subtract(*state.heads[network.link_nodes.T])
    # A shut check valve may open later, unless it is shut for the sake of a full or empty tank.
    in_use = state.link_open | ((network.link_kinds == "check_valve") & (drops <= 0))
    in_use &= np.isfinite(drops)
    for link in np.flatnonzero(in_use & (network.lengths == 0)).tolist():
        flow, gain = state.flows[link], -drops[link]
        if network.link_kinds[link] == "pump":
            curve = None if network.pump_powers[link] else network.curves.get(link)
            laws[link] = pump_law(curve, settings[link], flow, gain, points)
            in_use[link] = curve is not None or (flow > NO_FLOW and gain > 0)
        elif (valve := valve_law(network, state, link, settings[link])) is not None:
            laws[link] = valve
        else:
            in_use[link] = False
    return laws, in_use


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

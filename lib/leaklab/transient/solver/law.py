"""Each link's head-loss law as a row of numbers, which compiled code can read.

The formulas are those of `network.headloss`, fitted to EPANET's steady state at time 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.compiled import borrowing, inlined
from leaklab.errors import InputError, located
from leaklab.network import Network, Solver, State
from leaklab.network.graph import supplied_nodes
from leaklab.network.headloss import (
    along_curve,
    friction_coefficients,
    friction_factor,
    minor_resistance,
    power_curve,
)
from leaklab.transient.description import Excitation, TransientTest, response_times

# The columns of a law. Each kind of law uses some of them.
KIND, FACTOR, EXPONENT, MINOR, OFFSET, LOW_FLOW, ONE_WAY, ROUGHNESS, REYNOLDS = range(9)
FIRST_POINT, LAST_POINT, HOLDS, TARGET, OPEN_MINOR, WIDTH = range(9, 15)
VALVE, POWER_PIPE, DARCY_PIPE, POWER_CURVE, POINT_CURVE, CONSTANT_POWER = range(6)  # KIND
NOTHING, HEAD_AFTER, HEAD_BEFORE, FLOW = range(4)  # HOLDS: what a valve keeps at its TARGET

LOW_VELOCITY = 0.03  # m/s; a slower pipe keeps this friction factor, which would grow without bound
HEAD_TOLERANCE = 0.01  # m; less than this is EPANET's rounding
IDLE = 1e-4  # of a pump's design flow; below it, its curve is a straight line
NO_FLOW = 1e-6  # m³/s; less may be the seepage that EPANET allows through closed links
SHUT = 1e9  # m per m³/s: the resistance of a check valve to backflow
LEAST_GRADIENT = 1e-7  # m per m³/s, since Newton's method divides by it

_friction_factor, _along_curve = inlined(friction_factor), inlined(along_curve)


class LinksAtRest(NamedTuple):
    """The network's links at rest, and the nodes that they join to a source."""

    state: State
    laws: Floats
    points: Floats  # of the pumps' curves
    in_use: NDArray[np.bool_]
    wet: NDArray[np.bool_]


def links_at_rest(network: Network, test: TransientTest) -> LinksAtRest:
    """Find every link's law. A link with an event takes part even if it starts shut."""
    with_events, shut = {}, []
    for name, event in test.named_events.items():
        if event.link:
            with located(name):
                link = event_link(network, event)
            with_events[link] = name
            if event.schedule[0][1] == 0:
                shut.append(link)
    with Solver(network, allow_cut_off=True) as solver:
        for link in with_events:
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
    for link, name in with_events.items():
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
    return LinksAtRest(state, laws, np.array(points).reshape(-1, 2), in_use, wet)


def pipe_laws(network: Network) -> Floats:
    """A row for each link of the network; those of pumps and valves are to be overwritten."""
    laws = np.zeros((len(network.link_ids), WIDTH))
    friction = friction_coefficients(network)
    laws[:, KIND] = DARCY_PIPE if network.headloss == "D-W" else POWER_PIPE
    laws[:, FACTOR], laws[:, EXPONENT] = friction.factors, friction.exponent
    laws[:, ROUGHNESS], laws[:, REYNOLDS] = friction.relative_roughness, friction.reynolds
    laws[:, LOW_FLOW] = LOW_VELOCITY * (np.pi / 4 * network.diameters**2)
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
        law[[KIND, FIRST_POINT]] = POINT_CURVE, len(points)
        points.extend(curve)
        law[LAST_POINT] = len(points) - 1
    return law


def valve_law(network: Network, state: State, link: int, setting: float) -> Floats | None:
    """The law of a valve at the opening that EPANET found, or None if that is shut."""
    law, kind, flow = np.zeros(WIDTH), network.link_kinds[link], state.flows[link]
    before, after = network.link_nodes[link]
    drop = state.heads[before] - state.heads[after]
    coefficient = setting if kind == "tcv" else network.minor_losses[link]
    law[[MINOR, OPEN_MINOR]] = minor_resistance(np.asarray(coefficient), network.diameters[link])
    # A valve that is fixed open has a setting of 0, or one that its state contradicts.
    if kind == "prv" and setting and state.pressures[after] < setting + HEAD_TOLERANCE:
        law[[HOLDS, TARGET]] = HEAD_AFTER, network.elevations[after] + setting
    elif kind == "psv" and setting and state.pressures[before] > setting - HEAD_TOLERANCE:
        law[[HOLDS, TARGET]] = HEAD_BEFORE, network.elevations[before] + setting
    elif kind == "fcv" and setting and flow < setting + NO_FLOW:
        law[[HOLDS, TARGET]] = FLOW, setting
    if abs(flow) > NO_FLOW and drop * flow > 0:
        law[MINOR] = drop / (flow * abs(flow))
    elif kind == "pbv":
        law[OFFSET] = drop
    elif abs(drop) > HEAD_TOLERANCE:  # it holds a head back with next to no flow
        law[MINOR] = abs(drop) / max(flow**2, 1e-20)
        return law if law[HOLDS] else None
    return law


def standby_law(network: Network, link: int, setting: float) -> Floats:
    """The law of a PRV or PSV that the pressures hold shut."""
    law, reducing = np.zeros(WIDTH), network.link_kinds[link] == "prv"
    law[HOLDS] = HEAD_AFTER if reducing else HEAD_BEFORE
    before, after = network.link_nodes[link]
    law[TARGET] = network.elevations[after if reducing else before] + setting
    law[OPEN_MINOR] = minor_resistance(network.minor_losses[link], network.diameters[link])
    law[MINOR] = 1e20
    return law


@borrowing
def link_loss(
    grid: Any, link: int, flow: float, friction_scale: float, blockage: float
) -> tuple[float, float]:
    """The steady head loss and d(loss)/dQ of a `Grid`'s link. If one-way, it resists backflow."""
    laws = grid.laws
    backflow = min(flow, 0.0) * laws[link, ONE_WAY]
    flow -= backflow
    if laws[link, KIND] >= POWER_CURVE:
        loss, gradient = pump_loss(laws, grid.curve_points, link, flow)
    else:
        coefficient, gradient = resistance(laws, link, flow)
        factor = 1.0 if laws[link, KIND] == VALVE else friction_scale
        loss = laws[link, OFFSET] + (factor * coefficient + blockage) * flow * abs(flow)
        gradient = (factor * gradient + 2 * blockage) * abs(flow)
    return loss + SHUT * backflow, SHUT if backflow else gradient


@borrowing
def resistance(laws: Floats, link: int, flow: float) -> tuple[float, float]:
    """A pipe's or valve's R in `loss = R Q |Q|` at this flow, and d(loss)/dQ over |Q|."""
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
    """A pump's head loss, which is negative, and d(loss)/dQ, at a flow of zero or more."""
    factor, size = laws[link, FACTOR], max(flow, laws[link, LOW_FLOW])
    if laws[link, KIND] == CONSTANT_POWER:
        gradient = factor / size**2
        return gradient * (flow - 2 * size), gradient
    if laws[link, KIND] == POWER_CURVE:
        chord = factor * size ** (laws[link, EXPONENT] - 1)
        gradient = chord * laws[link, EXPONENT] if size == flow else chord
        return laws[link, OFFSET] + chord * flow, gradient
    head, gradient = _along_curve(
        points, int(laws[link, FIRST_POINT]), int(laws[link, LAST_POINT]), flow
    )
    return -head, -gradient


@inlined
def discharge(
    coefficient: float, pressure: float, exponent: float, use_chord: bool
) -> tuple[float, float]:
    """An orifice's outflow and its derivative by the pressure. It draws nothing in.

    With the tangent, Newton's method can cycle around zero pressure. With the chord it cannot.
    """
    if coefficient == 0 or pressure <= 0:
        return 0.0, 0.0
    flow = coefficient * (math.sqrt(pressure) if exponent == 0.5 else pressure**exponent)
    return flow, flow / pressure * (max(exponent, 1.0) if use_chord else exponent)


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


def _working_law(
    network: Network, state: State, link: int, setting: float, points: list[Floats]
) -> Floats:
    """The law of a pump as it runs, or of a valve as it is open, whatever the controls say."""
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

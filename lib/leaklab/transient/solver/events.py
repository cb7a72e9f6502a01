"""What moves during a run: scheduled events, pumps that change speed, and regulating valves.

A pump's curve follows the affinity laws, with speeds as fractions of that in the grid's laws. Past
its runout, the flow at which it gives no head, and at a standstill, a pump is a loss in Q².

At each step a regulating valve finds the opening that would meet its setting at once, and moves
towards it with a first-order lag. An opening is here the capacity, 1 / sqrt(1 + K).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.compiled import inlined
from leaklab.network.headloss import minor_resistance
from leaklab.network.model import GRAVITY
from leaklab.transient.description import VALVES, Excitation, capacities
from leaklab.transient.solver import law, steady
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import ORIFICE, Layout
from leaklab.transient.solver.steady import InitialState
from leaklab.transient.walls import DENSITY

_EFFICIENCY = 0.75  # of a pump whose trip states none
_SHUT_ABOVE = 1e20  # m at 1 m³/s; a valve with a greater loss counts as shut
_SEALED = 1e13  # m per m³/s: the linear resistance of a shut valve
_JUNCTION, _RESERVOIR, _VALVE = range(3)  # the kinds of action
# m²/s: the admittance that a regulating valve assumes where no pipe adjoins, and at a fixed head.
_LEAST_ADMITTANCE, _USUAL_ADMITTANCE = 1e-6, 3e-4
_HEAD_PER_FLOW = 1e4  # m per m³/s: weighs an FCV's shortfall of flow as one of head
_OPEN_DROP = 1  # m; a lumped link that loses less at rest joins its two nodes into one pool
_FASTEST_RATE = 0.5  # the most of the way to its wanted opening that a valve moves in a step

_PUMP = np.dtype(
    [
        ("link", "i8"),
        ("column", "i8"),  # of its schedule
        ("trip", "f8"),  # s
        ("rundown", "f8"),  # s in which it loses half its speed, if the flow falls in step
        ("design", "f8"),  # m³/s
        ("runout", "f8"),  # likewise
        ("drag", "f8"),  # m at 1 m³/s, at a standstill
        ("speed", "f8"),
        ("overrun", "?"),  # its flow is past the runout at this speed
    ]
)
_ACTION = np.dtype(
    [
        ("kind", "i8"),
        ("place", "i8"),  # the grid's node or link
        ("column", "i8"),  # of its schedule
        ("first", "f8"),  # its value at rest
        ("unit", "f8"),  # a junction's outflow for a value of 1; a valve's loss for a K of 1
        ("orifice", "f8"),  # a junction's, at rest
        ("orifice_by_value", "f8"),
    ]
)
_REGULATOR = np.dtype(
    [
        ("link", "i8"),
        ("target", "f8"),
        ("unit", "f8"),  # m at 1 m³/s, for a K of 1
        ("opening", "f8"),
        ("widest", "f8"),
        ("rate", "f8"),  # the share of the way that it moves in a step
        ("before", "f8"),  # m³/s for each m by which the head on that side moves
        ("after", "f8"),
        ("seepage", "f8"),  # what the steady state lets through it when shut; it goes on
    ]
)


class LocatedEvent(NamedTuple):
    """An event, and its node or link in the grid."""

    event: Excitation
    place: int


class Events(NamedTuple):
    """The events as the kernel takes them."""

    values: Floats  # (steps, events): in SI units, and as a capacity for a valve
    actions: NDArray[np.void]
    pumps: NDArray[np.void]
    rated: Floats  # the laws and curves, with every pump at a speed of 1
    rated_points: Floats


def state_before_events(
    rated: Grid,
    layout: Layout,
    located: Sequence[LocatedEvent],
    calibration: Floats,
    moments: Floats,
) -> tuple[Grid, InitialState, Events]:
    """The steady state with every event at its first value, on a grid that a run may change.

    `moments` are the schedules' times at each step.
    """
    grid = rated._replace(
        laws=rated.laws.copy(),
        curve_points=rated.curve_points.copy(),
        heads=rated.heads.copy(),
        demands=rated.demands * calibration[steady.DEMAND],
    )
    demands, leaks = grid.demands.copy(), layout.node_leaks.copy()
    values, pumps = np.empty((len(moments), len(located))), []
    actions: list[tuple[float, ...]] = []
    for column, (event, place) in enumerate(located):
        values[:, column] = _scheduled(rated, event, place, moments)
        first = values[0, column]
        if event.kind in ("speed", "trip"):
            pumps.append(_pump_record(rated, place, event, column, first))
        elif event.link:
            unit = velocity_head(grid, place)
            grid.laws[place, law.HOLDS] = law.NOTHING
            set_valve(grid.laws, grid.laws[:, law.MINOR], place, first, unit)
            actions.append((_VALVE, place, column, first, unit, 0, 0))
        elif event.kind == "head":
            grid.heads[place] = first
            actions.append((_RESERVOIR, place, column, first, 0, 0, 0))
        elif event.kind == "cda":
            leaks[place] += ORIFICE * first
            actions.append((_JUNCTION, place, column, first, 0, 0, ORIFICE))
        else:
            unit = demands[place] if event.kind == "opening" else 1.0
            grid.demands[place] = first * unit
            actions.append((_JUNCTION, place, column, first, unit, 0, 0))
    events = Events(
        values, np.array(actions, _ACTION), np.array(pumps, _PUMP), rated.laws, rated.curve_points
    )
    for pump in events.pumps:
        if pump["overrun"]:
            make_parabola(grid.laws, pump["link"], 0.0, pump["drag"])
        else:
            scale_curve(grid, rated.laws, rated.curve_points, pump["link"], pump["speed"])

    settings = calibration.copy()
    settings[steady.DEMAND] = 1.0
    forcing = steady.no_forcing()
    start = steady.initial_state_of(grid, layout._replace(node_leaks=leaks), forcing, settings)
    start.outflows[forcing.node] = start.outlet.outflow
    for action in events.actions:
        if start.converged and action["kind"] == _JUNCTION:
            _fit_outlet(grid, start, action, located[action["column"]].event.kind)
    for pump in events.pumps:
        if pump["speed"]:  # EPANET follows a curve past its runout
            pump["runout"] = max(pump["runout"], start.flows[pump["link"]] / pump["speed"])
    return grid, start, events


def _scheduled(grid: Grid, event: Excitation, place: int, moments: Floats) -> Floats:
    """An event's values. At the very time of a jump, it still has the earlier one."""
    times, known = np.array(event.schedule).T
    values = np.interp(moments - 1e-9 * grid.time_step, times, known)
    values[0] = known[0]
    if event.link and event.kind == "opening":
        if event.loss_curve is not None:
            return capacities(event.loss_curve, values)
        curve = VALVES[event.valve or "linear"]
        on_file = (1 + grid.laws[place, law.MINOR] / velocity_head(grid, place)) ** -0.5
        return capacities(curve, values) / capacities(curve, np.ones(1)) * on_file
    if event.kind == "speed":
        return values.clip(0)  # a fitted schedule may stray below a standstill
    return values / 1000 if event.kind == "flow_lps" else values


def _fit_outlet(grid: Grid, start: InitialState, action: np.void, kind: str) -> None:
    """Make an event's outflow, so far taken for a demand, an orifice only behind a valve."""
    node = action["place"]
    pressure = start.heads[node] - grid.elevations[node]
    if grid.orifice_demands and pressure > steady.LEAST_PRESSURE:
        if kind == "opening" and action["unit"] > 0:
            action["orifice_by_value"], action["unit"] = action["unit"] / math.sqrt(pressure), 0
        elif kind == "flow_lps" and action["first"] > 0:
            start.outflows[node] = action["first"]
            rest = start.orifices[node] - action["first"] / math.sqrt(pressure)
            start.orifices[node] = max(rest, 0.0)
    action["orifice"] = start.orifices[node]


@inlined
def apply(
    grid: Grid,
    actions: NDArray[np.void],
    values: Floats,
    heads: Floats,
    supplies: Floats,
    orifices: Floats,
    resistances: Floats,
) -> None:
    """Apply one step's `values` to junctions, reservoirs and valves."""
    for index in range(len(actions)):
        action = actions[index]
        place, value = action.place, values[action.column]
        if action.kind == _JUNCTION:
            change = value - action.first
            supplies[place] -= change * action.unit
            orifices[place] = max(action.orifice + change * action.orifice_by_value, 0.0)
        elif action.kind == _RESERVOIR:
            heads[place] = value
        else:
            move_valve(grid.laws, resistances, place, value, action.unit)


def velocity_head(grid: Grid, link: int) -> float:
    """A valve's loss in m at 1 m³/s, for a K of 1."""
    return float(minor_resistance(np.ones(1), np.sqrt(4 / math.pi * grid.areas[link]))[0])


def set_valve(laws: Floats, resistances: Floats, link: int, capacity: float, unit: float) -> None:
    """Set a valve's capacity. Shut, it gets a steep linear law, as Newton's method needs."""
    laws[link, law.OFFSET] = 0.0
    if unit < _SHUT_ABOVE * capacity * capacity:
        laws[link, law.KIND] = law.VALVE
        resistances[link] = max(unit * (1 / (capacity * capacity) - 1), 0.0)
    else:
        laws[link, law.KIND], laws[link, law.EXPONENT] = law.POWER_CURVE, 1.0
        laws[link, law.FACTOR] = _SEALED


move_valve = inlined(set_valve)


def _pump_record(grid: Grid, link: int, event: Excitation, column: int, speed: float) -> tuple:
    """An entry of `_PUMP`, at a first `speed`."""
    row = grid.laws[link]
    if row[law.KIND] == law.POWER_CURVE:
        shutoff, factor, exponent = -row[law.OFFSET], row[law.FACTOR], row[law.EXPONENT]
        runout, design = (shutoff / factor) ** (1 / exponent), row[law.LOW_FLOW] / law.IDLE
        head = shutoff - factor * design**exponent
    else:
        points = grid.curve_points[int(row[law.FIRST_POINT]) : int(row[law.LAST_POINT]) + 1]
        flows, heads = points.T
        runout = flows[-1] + heads[-1] * (flows[-1] - flows[-2]) / (heads[-2] - heads[-1])
        shutoff, (design, head) = heads[0], points[(flows * heads).argmax()]
        if not design * head > 0:  # a straight line from shutoff to runout
            design, head = runout / 2, shutoff / 2
    power = DENSITY * GRAVITY * design * head / (event.efficiency or _EFFICIENCY)
    rundown = (event.inertia or 0) * ((event.rpm or 0) * math.pi / 30) ** 2 / power
    trip = math.inf if event.trip is None else event.trip
    return link, column, trip, rundown, design, runout, shutoff / runout**2, speed, speed == 0


def scale_curve(grid: Grid, rated: Floats, rated_points: Floats, link: int, speed: float) -> None:
    """Give a pump of the grid its `rated` law at another speed."""
    laws, exponent = grid.laws, rated[link, law.EXPONENT]
    laws[link, law.KIND], laws[link, law.EXPONENT] = rated[link, law.KIND], exponent
    laws[link, law.OFFSET] = rated[link, law.OFFSET] * speed * speed
    laws[link, law.FACTOR] = rated[link, law.FACTOR] * speed ** (2 - exponent)
    laws[link, law.LOW_FLOW] = rated[link, law.LOW_FLOW] * speed
    if laws[link, law.KIND] == law.POINT_CURVE:
        for point in range(int(laws[link, law.FIRST_POINT]), int(laws[link, law.LAST_POINT]) + 1):
            grid.curve_points[point, 0] = rated_points[point, 0] * speed
            grid.curve_points[point, 1] = rated_points[point, 1] * speed * speed


def make_parabola(laws: Floats, link: int, offset: float, drag: float) -> None:
    """Let a pump lose `offset + drag Q²`."""
    laws[link, law.KIND], laws[link, law.EXPONENT] = law.POWER_CURVE, 2.0
    laws[link, law.OFFSET], laws[link, law.FACTOR], laws[link, law.LOW_FLOW] = offset, drag, 0.0


_scale_curve, _make_parabola = inlined(scale_curve), inlined(make_parabola)


@inlined
def update_speeds(
    pumps: NDArray[np.void], values: Floats, flows: Floats, now: float, step: float
) -> None:
    """Find each pump's speed at the end of a step.

    Without power, the torque is half with the speed squared and half with speed times flow, as
    in a radial pump. The step is exact while the flow falls with the speed.
    """
    for index in range(len(pumps)):
        pump = pumps[index]
        if now <= pump.trip:
            pump.speed = values[pump.column]
        else:
            flow = min(max(flows[pump.link], 0.0), pump.runout * pump.speed) / pump.design
            pump.speed /= 1 + min(step, now - pump.trip) / pump.rundown * (pump.speed + flow) / 2
        pump.overrun |= pump.speed == 0


@inlined
def set_pump_laws(grid: Grid, pumps: NDArray[np.void], rated: Floats, rated_points: Floats) -> None:
    """Give each pump the part of its curve on which it was last found."""
    for index in range(len(pumps)):
        pump = pumps[index]
        if pump.overrun:
            loss, _ = law.pump_loss(rated, rated_points, pump.link, pump.runout)
            offset = (loss - pump.drag * pump.runout * pump.runout) * pump.speed * pump.speed
            _make_parabola(grid.laws, pump.link, offset, pump.drag)
        else:
            _scale_curve(grid, rated, rated_points, pump.link, pump.speed)


@inlined
def curves_hold(pumps: NDArray[np.void], flows: Floats) -> bool:
    """Whether each pump was on the right part of its curve. If not, switch it to the other."""
    holding = True
    for index in range(len(pumps)):
        pump = pumps[index]
        beyond = flows[pump.link] / pump.runout - pump.speed
        wrong = pump.speed > 0 and (beyond < -1e-6 if pump.overrun else beyond > 1e-6)
        if wrong:
            pump.overrun, holding = not pump.overrun, False
    return holding


def _margins(grid: Grid, start: InitialState, link: int) -> tuple[float, float]:
    """In m at rest: how far a valve is short of its setting, and what it loses by throttling."""
    (before, after), flow = start.heads[grid.ends[link]], start.flows[link]
    target = grid.laws[link, law.TARGET]
    throttling = before - after - grid.laws[link, law.OPEN_MINOR] * flow * abs(flow)
    if grid.laws[link, law.HOLDS] == law.HEAD_AFTER:
        return target - after, throttling
    if grid.laws[link, law.HOLDS] == law.HEAD_BEFORE:
        return before - target, throttling
    return _HEAD_PER_FLOW * (target - flow), throttling


def missed_settings(grid: Grid, start: InitialState) -> Integers:
    """The valves that neither hold their setting at rest, nor are fully open or shut for it."""
    links = np.flatnonzero(grid.laws[:, law.HOLDS])
    misses = np.array([min(_margins(grid, start, link)) for link in links.tolist()])
    overshooting = (misses < -law.HEAD_TOLERANCE) & (start.flows[links] > law.NO_FLOW)
    return links[(misses > law.HEAD_TOLERANCE) | overshooting]


def prepare_regulators(
    grid: Grid, start: InitialState, resistances: Floats, admittances: Floats, responses: Floats
) -> NDArray[np.void]:
    """The valves that hold their setting and have a finite response time, in steps by link."""
    links = np.flatnonzero((grid.laws[:, law.HOLDS] > 0) & np.isfinite(responses))
    if len(links):
        links = np.setdiff1d(links, missed_settings(grid, start))
        admittances = _pooled(grid, start, admittances).clip(_LEAST_ADMITTANCE)
    regulators = np.zeros(len(links), _REGULATOR)
    for valve, link in zip(regulators, links.tolist(), strict=True):
        holds, target = grid.laws[link, [law.HOLDS, law.TARGET]]
        (before, after), flow = start.heads[grid.ends[link]], start.flows[link]
        unit, (shortfall, throttling) = velocity_head(grid, link), _margins(grid, start, link)
        losses = np.array([resistances[link], grid.laws[link, law.OPEN_MINOR]])
        opening, widest = (1 + losses / unit) ** -0.5
        if shortfall > throttling:  # it is fully open, if only to a flow that it then blocks
            opening = widest = widest if flow < law.NO_FLOW else opening
        elif flow < 0 and holds != law.FLOW:
            opening, valve["seepage"] = 0.0, flow - (before - after) / _SEALED
        else:  # to the last digit, so that it rests
            target = {law.HEAD_AFTER: after, law.HEAD_BEFORE: before, law.FLOW: flow}[holds]
        valve["link"], valve["target"], valve["unit"] = link, target, unit
        valve["opening"], valve["widest"] = opening, max(widest, opening)
        valve["rate"] = min(-math.expm1(-1 / responses[link]), _FASTEST_RATE)
        valve["before"], valve["after"] = admittances[grid.ends[link]]
        if holds != law.FLOW:
            side = "after" if holds == law.HEAD_AFTER else "before"
            valve[side] = valve[side] if np.isfinite(valve[side]) else _USUAL_ADMITTANCE
    return regulators


def _pooled(grid: Grid, start: InitialState, admittances: Floats) -> Floats:
    """By node, the admittance of all that short pipes, open valves and pumps join to it."""
    drops = np.subtract(*start.heads[grid.ends.T])
    joining = (abs(drops) < _OPEN_DROP) | (grid.laws[:, law.ONE_WAY] * start.flows > law.NO_FLOW)
    joining &= (grid.reaches == 0) & (grid.laws[:, law.HOLDS] == 0)
    pools, ends = np.arange(len(grid.heads)), grid.ends[joining]
    while np.not_equal(*pools[ends].T).any():
        np.minimum.at(pools, ends, pools[ends].min(axis=1, keepdims=True))
    own = admittances + start.orifices / np.sqrt(4 * (start.heads - grid.elevations).clip(1))
    own[grid.n_free :] = np.inf
    return np.bincount(pools, own)[pools].astype(float)


@inlined
def regulate(
    grid: Grid,
    regulators: NDArray[np.void],
    heads: Floats,
    supplies: Floats,
    flows: Floats,
    resistances: Floats,
) -> None:
    """Move each valve by one step."""
    for index in range(len(regulators)):
        valve = regulators[index]
        link, holds = valve.link, grid.laws[valve.link, law.HOLDS]
        before, after = heads[grid.ends[link, 0]], heads[grid.ends[link, 1]]
        if holds == law.HEAD_AFTER:
            extra_flow = (valve.target - after) * valve.after
        elif holds == law.HEAD_BEFORE:
            extra_flow = (before - valve.target) * valve.before
        else:
            extra_flow = valve.target - flows[link]
        flow, drop = (
            flows[link] + extra_flow,
            before - after - extra_flow / valve.before - extra_flow / valve.after,
        )
        wanted = 0.0
        if flow > 0:
            loss = max(drop, 0.0) / (valve.unit * flow * flow)
            wanted = min(1 / math.sqrt(1 + loss), valve.widest)
        valve.opening += valve.rate * (wanted - valve.opening) + 1e-100  # never subnormal
        move_valve(grid.laws, resistances, link, valve.opening, valve.unit)
        grid.laws[link, law.ONE_WAY] = holds != law.FLOW and grid.laws[link, law.KIND] == law.VALVE
        supplies[grid.ends[link, 0]] -= valve.seepage
        supplies[grid.ends[link, 1]] += valve.seepage

"""The state from which a run starts: one set of faults, at rest.

The steady state of the grid itself, faults included, so that nothing moves without an event.
"""

import math
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.compiled import borrowing, compiled, entry
from leaklab.network.gradient import eliminate
from leaklab.transient.solver import grid as law
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import ORIFICE, Layout, elevation

_MOST_ITERATIONS = 200


class Profile(NamedTuple):
    """The steady state by grid point."""

    heads: Floats
    flows: Floats  # in the reach after the point
    resistances: Floats  # of that reach's wall, in m at 1 m³/s


@borrowing
def march(
    grid: Grid,
    layout: Layout,
    pipe: int,
    head: float,
    flow: float,
    friction_factor: float,
    cautious: bool,
    profile: Profile,
) -> tuple[float, float, float, float, float]:
    """Follow a pipe from the head and flow at its start; return those at its end, and derivatives.

    The derivatives are of the end's head by the start's head, of the loss by the start's flow,
    and of the end's flow by the start's flow. The pipe's part of `profile` is filled in.
    """
    head_by_head, head_by_flow, flow_by_head, flow_by_flow = 1.0, 0.0, 0.0, 1.0
    leaks, shares, blockages = layout.leaks, layout.shares, layout.blockages
    resistance, slope = law.resistance(grid.laws, pipe, flow)
    last = layout.starts[pipe + 1] - 1
    for point in range(layout.starts[pipe], last):
        if leaks[point] > 0:
            pressure = head - elevation(grid, pipe, layout.positions[point])
            lost, growth = law.discharge(leaks[point], pressure, 0.5, cautious)
            flow -= lost
            flow_by_head -= growth * head_by_head
            flow_by_flow -= growth * head_by_flow
            resistance, slope = law.resistance(grid.laws, pipe, flow)
        share = shares[point] * friction_factor
        profile.heads[point], profile.flows[point] = head, flow
        profile.resistances[point] = share * resistance
        head -= (share * resistance + blockages[point]) * flow * abs(flow)
        steepness = (share * slope + 2 * blockages[point]) * abs(flow)
        head_by_head -= steepness * flow_by_head
        head_by_flow -= steepness * flow_by_flow
    profile.heads[last], profile.flows[last] = head, flow
    return head, flow, head_by_head, -head_by_flow, flow_by_flow


@borrowing
def _link_loss(
    grid: Grid, link: int, flow: float, friction_factor: float, blockage: float
) -> tuple[float, float]:
    laws = grid.laws
    backflow = min(flow, 0.0) * laws[link, law.ONE_WAY]
    flow -= backflow
    if laws[link, law.KIND] >= law.POWER_CURVE:
        loss, slope = law.pump_loss(laws, grid.curve_points, link, flow)
    else:
        resistance, slope = law.resistance(laws, link, flow)
        factor = 1.0 if laws[link, law.KIND] == law.VALVE else friction_factor
        loss = laws[link, law.OFFSET] + (factor * resistance + blockage) * flow * abs(flow)
        slope = (factor * slope + 2 * blockage) * abs(flow)
    return loss + law.SHUT * backflow, law.SHUT if backflow else slope


@borrowing
def _regulate(
    laws: Floats, link: int, before: float, after: float, flow: float
) -> tuple[float, float, float, float]:
    """A regulating valve's miss in m, and how that falls with its flow and moves with its heads."""
    holds, target, minor = laws[link, law.HOLDS], laws[link, law.TARGET], laws[link, law.OPEN_MINOR]
    miss, slope = before - after - minor * flow * abs(flow), 2 * minor * abs(flow)
    if holds == law.FLOW:
        if flow > target:
            return miss - law.SHUT * (flow - target), law.SHUT, 1.0, 1.0
        return miss, slope, 1.0, 1.0
    held = target - after if holds == law.HEAD_AFTER else before - target
    if flow < 0:
        return min(miss, held) - law.SHUT * flow, law.SHUT, 1.0, 1.0
    if held < miss:
        return (held, 0.0, 0.0, 1.0) if holds == law.HEAD_AFTER else (held, 0.0, 1.0, 0.0)
    return miss, slope, 1.0, 1.0


@compiled
def solve_steady(
    grid: Grid,
    layout: Layout,
    demands: Floats,
    orifices: Floats,
    friction_factor: float,
    regulating: bool,
    heads: Floats,
    flows: Floats,
    profile: Profile,
) -> bool:
    """Newton's method on `heads` and `flows`, in place; say whether it converged.

    A pipe with faults stays one link, whose flow is that at its start. If `regulating`, each
    valve with a setting for pressure or flow holds it, as far as it can.
    """
    n_free, ends, plan = grid.n_free, grid.ends, grid.whole_plan
    n_links = len(ends)
    between, to_ground = np.zeros(len(plan.neighbours)), np.zeros(len(heads))
    surplus, imbalance = np.zeros(len(heads)), np.zeros(len(heads))
    # A flow changes by (miss + gain × the first head's change - pull × the second's) / slope.
    misses, slopes = np.zeros(n_links), np.zeros(n_links)
    gains, pulls = np.zeros(n_links), np.zeros(n_links)
    for iteration in range(_MOST_ITERATIONS):
        cautious, worst = iteration >= 15, 0.0
        between[:] = 0.0
        for node in range(n_free):
            pressure = heads[node] - grid.elevations[node]
            leak, leak_slope = law.discharge(orifices[node], pressure, 0.5, cautious)
            emitted, emitter_slope = law.discharge(
                grid.emitters[node], pressure, grid.emitter_exponent, cautious
            )
            surplus[node] = imbalance[node] = -demands[node] - leak - emitted
            to_ground[node] = leak_slope + emitter_slope
        for link in range(n_links):
            first, second, flow = ends[link, 0], ends[link, 1], flows[link]
            outflow, gain, pull, carried = flow, 1.0, 1.0, 1.0
            if layout.faulty[link]:
                head, outflow, gain, slope, carried = march(
                    grid, layout, link, heads[first], flow, friction_factor, cautious, profile
                )
                miss = head - heads[second]
            elif regulating and grid.laws[link, law.HOLDS]:
                miss, slope, gain, pull = _regulate(
                    grid.laws, link, heads[first], heads[second], flow
                )
            else:
                blockage = layout.link_blockages[link]
                loss, slope = _link_loss(grid, link, flow, friction_factor, blockage)
                miss = heads[first] - heads[second] - loss
            slope = max(slope, law.LEAST_SLOPE)
            misses[link], slopes[link], gains[link], pulls[link] = miss, slope, gain, pull
            scale = 10 + abs(heads[first]) + abs(heads[second]) + slope * abs(flow) / 100
            worst = max(worst, abs(miss) / scale)
            imbalance[first] -= flow
            imbalance[second] += outflow
            # The end that a regulating valve ignores learns of its new flow an iteration later.
            surplus[first] -= flow + (miss / slope if gain else 0.0)
            surplus[second] += outflow + pull * carried * miss / slope
            slot = plan.link_slots[link] if gain and pull else -1
            if slot >= 0:
                between[slot] += 1 / slope
            to_ground[first] += (gain - (slot >= 0)) / slope
            to_ground[second] += (pull * carried - (slot >= 0)) / slope
        for node in range(n_free):
            if not np.isfinite(surplus[node]):
                return False
            worst = max(worst, abs(imbalance[node]))
        if worst < (1e-12 if iteration < 40 else 1e-9):
            return True
        eliminate(plan, between, to_ground, surplus)
        surplus[n_free:] = 0.0
        # Half steps end the cycles that the corners of a curve or a check valve can cause.
        stride = 0.5 if iteration >= 30 and iteration % 3 == 0 else 1.0
        for link in range(n_links):
            push = misses[link] + gains[link] * surplus[ends[link, 0]]
            push -= pulls[link] * surplus[ends[link, 1]]
            flows[link] += stride * push / slopes[link]
        for node in range(n_free):
            heads[node] += stride * surplus[node]
    return False


# The columns of a calibration, and the kinds of excitation.
SPEED, FRICTION, DELAY, DEMAND = range(4)
OPENING, FLOW, HYDRANT = range(3)

LEAST_PRESSURE = 1.0  # m; below it a demand stays fixed, as no orifice would pass it


class Drive(NamedTuple):
    """The excitation in SI units, and a further outflow for probing the network's response."""

    node: int
    kind: int
    times: Floats
    values: Floats
    probe_node: int
    probe: Floats  # m³/s at each step; may be empty
    sources: Integers  # a pipe rests until a wave from these nodes can reach it; if none, none does


def idle_drive() -> Drive:
    """A hydrant that stays shut."""
    return Drive(0, HYDRANT, np.zeros(1), np.zeros(1), 0, np.empty(0), np.empty(0, np.int64))


class Outlet(NamedTuple):
    """The excited node's fixed outflow and orifice: at a value of 0, and for each unit of it."""

    outflow: float
    orifice: float
    outflow_by_value: float
    orifice_by_value: float


class Start(NamedTuple):
    """The steady state, and the coefficients that follow from it."""

    converged: bool
    heads: Floats  # by node
    flows: Floats  # by link
    outflows: Floats  # by node: what does not depend on pressure, apart from the outlet
    orifices: Floats  # by node: m³/s at 1 m of pressure
    outlet: Outlet
    profile: Profile


@compiled
def settle(grid: Grid, layout: Layout, drive: Drive, calibration: Floats) -> Start:
    """Solve the steady state with every demand met, and fit orifices and friction to it."""
    size, node = layout.starts[-1], drive.node
    profile = Profile(np.zeros(size), np.zeros(size), np.zeros(size))
    outflows, orifices = grid.demands.copy(), layout.node_leaks.copy()
    for other in range(grid.n_free):
        outflows[other] *= calibration[DEMAND]
    demand = outflows[node]
    if drive.kind == HYDRANT:
        orifices[node] += ORIFICE * drive.values[0]
    else:
        outflows[node] = drive.values[0] * (demand if drive.kind == OPENING else 1.0)
    friction = calibration[FRICTION]
    for regulating in (True, False):  # failing that, with the valves as EPANET left them
        heads, flows = grid.heads.copy(), grid.flows.copy()
        converged = solve_steady(
            grid, layout, outflows, orifices, friction, regulating, heads, flows, profile
        )
        if converged:
            break

    outlet = Outlet(0.0, 0.0, 0.0, 0.0)
    outflows[node], orifices[node] = demand, layout.node_leaks[node]
    for other in range(grid.n_free):
        pressure, orifice = heads[other] - grid.elevations[other], 0.0
        if grid.emitter_exponent == 0.5:
            orifices[other] += grid.emitters[other]
        if grid.orifice_demands and outflows[other] > 0 and pressure > LEAST_PRESSURE:
            orifice, outflows[other] = outflows[other] / math.sqrt(pressure), 0.0
        if other == node:
            if drive.kind == OPENING:
                outlet = Outlet(0.0, orifices[node], outflows[node], orifice)
            elif drive.kind == FLOW:
                outlet = Outlet(0.0, orifices[node], 1.0, 0.0)
            else:
                outlet = Outlet(outflows[node], orifices[node] + orifice, 0.0, ORIFICE)
            outflows[node] = 0.0
        orifices[other] += orifice

    for pipe in range(grid.n_pipes):
        head, cautious = heads[grid.ends[pipe, 0]], np.bool_(False)
        march(grid, layout, pipe, head, flows[pipe], friction, cautious, profile)
        for point in range(layout.starts[pipe], layout.starts[pipe + 1] - 1):
            if profile.resistances[point] * abs(profile.flows[point]) > layout.impedances[point]:
                converged = False  # a reach so narrow that its friction needs a shorter step
    return Start(converged, heads, flows, outflows, orifices, outlet, profile)


@entry
def start_of(grid: Grid, layout: Layout, drive: Drive, calibration: Floats) -> Start:
    """`settle`, for Python."""
    return settle(grid, layout, drive, calibration)

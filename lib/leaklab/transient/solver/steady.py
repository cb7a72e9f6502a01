"""The steady state of the grid itself, faults included, so that nothing moves without an event."""

from typing import NamedTuple

import numpy as np

from leaklab._arrays import Floats
from leaklab._compiled import borrowing, compiled
from leaklab.network.elimination import eliminate
from leaklab.transient.solver import laws as law
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import Layout, elevation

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

"""The steady state from which a run starts, by Newton's method (the global gradient algorithm).

It solves the grid's own equations, faults included, so that nothing moves before an event.
"""

import math
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.compiled import borrowing, compiled, entry
from leaklab.network.gradient import eliminate
from leaklab.transient.solver import law
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import ORIFICE, Layout, elevation

_MOST_ITERATIONS = 200
# From these iterations on: chords replace the orifices' tangents (see `law.discharge`), every third
# step is halved, and the loose tolerance applies.
_CHORDS_FROM, _HALF_STEPS_FROM, _LOOSE_FROM = 15, 30, 40
_TOLERANCE, _LOOSE_TOLERANCE = 1e-12, 1e-9  # on relative residuals of head, and on m³/s

# The columns of a calibration, and the kinds of excitation.
SPEED, FRICTION, DELAY, DEMAND = range(4)
OPENING, FLOW, HYDRANT = range(3)

LEAST_PRESSURE = 1.0  # m; below it a demand stays fixed, as no orifice would pass it


class Forcing(NamedTuple):
    """The excitation in SI units, and a further outflow for probing the network's response."""

    node: int
    kind: int
    times: Floats
    values: Floats
    probe_node: int
    probe: Floats  # m³/s at each step; may be empty
    sources: Integers  # a pipe rests until a wave from these nodes can reach it; if none, none does


class Outlet(NamedTuple):
    """The excited node's fixed outflow and orifice, as linear functions of the schedule's value."""

    outflow: float
    orifice: float
    outflow_by_value: float
    orifice_by_value: float


class Profile(NamedTuple):
    """The steady state by grid point."""

    heads: Floats
    flows: Floats  # in the reach after the point
    resistances: Floats  # of that reach's wall, in m at 1 m³/s


class InitialState(NamedTuple):
    """The steady state, and the coefficients that follow from it."""

    converged: bool
    heads: Floats  # by node
    flows: Floats  # by link
    outflows: Floats  # by node: what does not depend on pressure, apart from the outlet
    orifices: Floats  # by node: m³/s at 1 m of pressure
    outlet: Outlet
    profile: Profile


@compiled
def find_initial_state(
    grid: Grid, layout: Layout, forcing: Forcing, calibration: Floats
) -> InitialState:
    """Solve the steady state with every demand met, and fit orifices and friction to it."""
    size, node = layout.starts[-1], forcing.node
    profile = Profile(np.zeros(size), np.zeros(size), np.zeros(size))
    outflows, orifices = grid.demands.copy(), layout.node_leaks.copy()
    for other in range(grid.n_free):
        outflows[other] *= calibration[DEMAND]
    demand = outflows[node]
    if forcing.kind == HYDRANT:
        orifices[node] += ORIFICE * forcing.values[0]
    else:
        outflows[node] = forcing.values[0] * (demand if forcing.kind == OPENING else 1.0)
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
            if forcing.kind == OPENING:
                outlet = Outlet(0.0, orifices[node], outflows[node], orifice)
            elif forcing.kind == FLOW:
                outlet = Outlet(0.0, orifices[node], 1.0, 0.0)
            else:
                outlet = Outlet(outflows[node], orifices[node] + orifice, 0.0, ORIFICE)
            outflows[node] = 0.0
        orifices[other] += orifice

    for pipe in range(grid.n_pipes):
        head, use_chord = heads[grid.ends[pipe, 0]], np.bool_(False)
        march(grid, layout, pipe, head, flows[pipe], friction, use_chord, profile)
        for point in range(layout.starts[pipe], layout.starts[pipe + 1] - 1):
            if profile.resistances[point] * abs(profile.flows[point]) > layout.impedances[point]:
                converged = False  # a reach so narrow that its friction needs a shorter step
    return InitialState(converged, heads, flows, outflows, orifices, outlet, profile)


@entry
def initial_state_of(
    grid: Grid, layout: Layout, forcing: Forcing, calibration: Floats
) -> InitialState:
    """`find_initial_state`, for calls from Python."""
    return find_initial_state(grid, layout, forcing, calibration)


def no_forcing() -> Forcing:
    """No excitation, in the form of a hydrant that stays shut."""
    return Forcing(0, HYDRANT, np.zeros(1), np.zeros(1), 0, np.empty(0), np.empty(0, np.int64))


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
    # The Jacobian and the right-hand side, in the form that `eliminate` takes.
    off_diagonal, row_sums = np.zeros(len(plan.neighbours)), np.zeros(len(heads))
    rhs, imbalance = np.zeros(len(heads)), np.zeros(len(heads))
    # A link's flow changes by (residual + by_first dH1 - by_second dH2) / gradient.
    residuals, gradients = np.zeros(n_links), np.zeros(n_links)
    by_firsts, by_seconds = np.zeros(n_links), np.zeros(n_links)
    for iteration in range(_MOST_ITERATIONS):
        use_chord, worst = iteration >= _CHORDS_FROM, 0.0
        off_diagonal[:] = 0.0
        for node in range(n_free):
            pressure = heads[node] - grid.elevations[node]
            leak, leak_gradient = law.discharge(orifices[node], pressure, 0.5, use_chord)
            emitted, emitter_gradient = law.discharge(
                grid.emitters[node], pressure, grid.emitter_exponent, use_chord
            )
            rhs[node] = imbalance[node] = -demands[node] - leak - emitted
            row_sums[node] = leak_gradient + emitter_gradient
        for link in range(n_links):
            first, second, flow = ends[link, 0], ends[link, 1], flows[link]
            outflow, by_first, by_second, outflow_by_flow = flow, 1.0, 1.0, 1.0
            if layout.faulty[link]:
                head, outflow, by_first, gradient, outflow_by_flow = march(
                    grid, layout, link, heads[first], flow, friction_factor, use_chord, profile
                )
                residual = head - heads[second]
            elif regulating and grid.laws[link, law.HOLDS]:
                residual, gradient, by_first, by_second = _valve_residual(
                    grid.laws, link, heads[first], heads[second], flow
                )
            else:
                blockage = layout.link_blockages[link]
                loss, gradient = law.link_loss(grid, link, flow, friction_factor, blockage)
                residual = heads[first] - heads[second] - loss
            gradient = max(gradient, law.LEAST_GRADIENT)
            residuals[link], gradients[link] = residual, gradient
            by_firsts[link], by_seconds[link] = by_first, by_second
            scale = 10 + abs(heads[first]) + abs(heads[second]) + gradient * abs(flow) / 100
            worst = max(worst, abs(residual) / scale)
            imbalance[first] -= flow
            imbalance[second] += outflow
            # The end that a regulating valve ignores learns of its new flow an iteration later.
            rhs[first] -= flow + (residual / gradient if by_first else 0.0)
            rhs[second] += outflow + by_second * outflow_by_flow * residual / gradient
            slot = plan.link_slots[link] if by_first and by_second else -1
            if slot >= 0:  # the symmetric part of the Jacobian goes between the two nodes
                off_diagonal[slot] += 1 / gradient
                by_first, by_second = by_first - 1, by_second * outflow_by_flow - 1
            else:
                by_second *= outflow_by_flow
            row_sums[first] += by_first / gradient
            row_sums[second] += by_second / gradient
        for node in range(n_free):
            if not np.isfinite(rhs[node]):
                return False
            worst = max(worst, abs(imbalance[node]))
        if worst < (_TOLERANCE if iteration < _LOOSE_FROM else _LOOSE_TOLERANCE):
            return True
        eliminate(plan, off_diagonal, row_sums, rhs)  # `rhs` is now the change of head
        rhs[n_free:] = 0.0
        # Half steps end the cycles that the corners of a curve or a check valve can cause.
        relaxation = 0.5 if iteration >= _HALF_STEPS_FROM and iteration % 3 == 0 else 1.0
        for link in range(n_links):
            head_change = residuals[link] + by_firsts[link] * rhs[ends[link, 0]]
            head_change -= by_seconds[link] * rhs[ends[link, 1]]
            flows[link] += relaxation * head_change / gradients[link]
        for node in range(n_free):
            heads[node] += relaxation * rhs[node]
    return False


@borrowing
def march(
    grid: Grid,
    layout: Layout,
    pipe: int,
    head: float,
    flow: float,
    friction_factor: float,
    use_chord: bool,
    profile: Profile,
) -> tuple[float, float, float, float, float]:
    """Follow a pipe from the head and flow at its start; return those at its end, and derivatives.

    The derivatives are of the end's head by the start's head, of the loss by the start's flow,
    and of the end's flow by the start's flow. The pipe's part of `profile` is filled in.
    """
    head_by_head, head_by_flow, flow_by_head, flow_by_flow = 1.0, 0.0, 0.0, 1.0
    leaks, shares, blockages = layout.leaks, layout.shares, layout.blockages
    resistance, gradient = law.resistance(grid.laws, pipe, flow)
    last = layout.starts[pipe + 1] - 1
    for point in range(layout.starts[pipe], last):
        if leaks[point] > 0:
            pressure = head - elevation(grid, pipe, layout.positions[point])
            lost, lost_by_head = law.discharge(leaks[point], pressure, 0.5, use_chord)
            flow -= lost
            flow_by_head -= lost_by_head * head_by_head
            flow_by_flow -= lost_by_head * head_by_flow
            resistance, gradient = law.resistance(grid.laws, pipe, flow)
        share = shares[point] * friction_factor
        profile.heads[point], profile.flows[point] = head, flow
        profile.resistances[point] = share * resistance
        head -= (share * resistance + blockages[point]) * flow * abs(flow)
        loss_by_flow = (share * gradient + 2 * blockages[point]) * abs(flow)
        head_by_head -= loss_by_flow * flow_by_head
        head_by_flow -= loss_by_flow * flow_by_flow
    profile.heads[last], profile.flows[last] = head, flow
    return head, flow, head_by_head, -head_by_flow, flow_by_flow


@borrowing
def _valve_residual(
    laws: Floats, link: int, before: float, after: float, flow: float
) -> tuple[float, float, float, float]:
    """A regulating valve's residual in m, and its derivatives by -Q, by H1 and by -H2."""
    holds, target, minor = laws[link, law.HOLDS], laws[link, law.TARGET], laws[link, law.OPEN_MINOR]
    residual, gradient = before - after - minor * flow * abs(flow), 2 * minor * abs(flow)
    if holds == law.FLOW:
        if flow > target:
            return residual - law.SHUT * (flow - target), law.SHUT, 1.0, 1.0
        return residual, gradient, 1.0, 1.0
    held = target - after if holds == law.HEAD_AFTER else before - target
    if flow < 0:
        return min(residual, held) - law.SHUT * flow, law.SHUT, 1.0, 1.0
    if held < residual:
        return (held, 0.0, 0.0, 1.0) if holds == law.HEAD_AFTER else (held, 0.0, 1.0, 0.0)
    return residual, gradient, 1.0, 1.0

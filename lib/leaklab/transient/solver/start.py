"""The state from which a run starts: one set of faults, at rest, as travelling waves."""

import math
from typing import NamedTuple

import numpy as np

from leaklab._arrays import Floats, Integers
from leaklab._compiled import entry
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import ORIFICE, Layout, elevation
from leaklab.transient.solver.steady import march, solve_steady

# The columns of a calibration, and the kinds of excitation.
SPEED, FRICTION, DELAY, DEMAND = range(4)
OPENING, FLOW, HYDRANT = range(3)

_LEAST_PRESSURE = 1.0  # m; below it a demand stays fixed, as no orifice would pass it


class Drive(NamedTuple):
    """The excitation in SI units, and a further outflow for probing the network's response."""

    node: int
    kind: int
    times: Floats
    values: Floats
    probe_node: int
    probe: Floats  # m³/s at each step; may be empty


class Start(NamedTuple):
    """The steady state, and the coefficients that follow from it."""

    converged: bool
    heads: Floats  # by node
    flows: Floats  # by link
    outflows: Floats  # by node: what does not depend on pressure
    orifices: Floats  # by node: m³/s at 1 m of pressure
    driven: Floats  # the excited node's outflow and orifice: at a value of 0, and for each unit
    profile: Floats  # rows by point: head; flow and resistance of the reach after it
    frictions: Floats  # by point: the loss for a unit difference of the two waves
    joints: Integers  # the points with a leak, or between unlike reaches
    joint_elevations: Floats
    blocked: Integers  # the reaches with a blockage


@entry
def settle(grid: Grid, layout: Layout, drive: Drive, calibration: Floats) -> Start:
    """Solve the steady state with every demand met, and fit orifices and friction to it."""
    size, node = layout.starts[-1], drive.node
    profile = np.zeros((3, size))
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

    driven = np.zeros(4)
    outflows[node], orifices[node] = demand, layout.node_leaks[node]
    for other in range(grid.n_free):
        pressure, orifice = heads[other] - grid.elevations[other], 0.0
        if grid.emitter_exponent == 0.5:
            orifices[other] += grid.emitters[other]
        if grid.orifice_demands and outflows[other] > 0 and pressure > _LEAST_PRESSURE:
            orifice, outflows[other] = outflows[other] / math.sqrt(pressure), 0.0
        if other == node:
            driven[1] = orifices[node]
            if drive.kind == OPENING:
                driven[2], driven[3] = outflows[node], orifice
            elif drive.kind == FLOW:
                driven[2] = 1.0
            else:
                driven[0], driven[1], driven[3] = outflows[node], driven[1] + orifice, ORIFICE
        orifices[other] += orifice

    frictions, levels = np.zeros(size), np.zeros(size)
    joints, blocked = np.zeros(size, np.int64), np.zeros(size, np.int64)
    n_joints = n_blocked = 0
    impedances, leaks, blockages = layout.impedances, layout.leaks, layout.blockages
    for pipe in range(grid.n_pipes):
        head, cautious = heads[grid.ends[pipe, 0]], np.bool_(False)
        march(grid, layout, pipe, head, flows[pipe], friction, cautious, profile)
        first, last = layout.starts[pipe], layout.starts[pipe + 1] - 1
        impedances[last] = impedances[last - 1]
        for point in range(first, last + 1):
            if first < point < last and (
                leaks[point] > 0
                or impedances[point] != impedances[point - 1]
                or profile[2, point] != profile[2, point - 1]
            ):
                joints[n_joints] = point
                levels[n_joints] = elevation(grid, pipe, layout.positions[point])
                n_joints += 1
            else:
                frictions[point] = profile[2, point] / (2 * impedances[point]) ** 2
            if profile[2, point] * abs(profile[1, point]) > impedances[point]:
                converged = False  # a reach so narrow that its friction needs a shorter step
            if blockages[point] > 0:
                blocked[n_blocked] = point
                n_blocked += 1
    return Start(
        converged, heads, flows, outflows, orifices, driven, profile, frictions,
        joints[:n_joints], levels[:n_joints], blocked[:n_blocked],
    )  # fmt: skip

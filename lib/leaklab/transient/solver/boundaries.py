"""Boundary conditions at coupled nodes: lumped links, surge tanks and air vessels.

Pumps, valves and very short pipes act within a step, so the nodes that they join are solved
together, by Newton's method. A tank or vessel enters that system as a tangent. Its volume follows
the second-order backward difference formula (BDF2), which neither damps a slow swing, as Euler's
would, nor lets a small vessel ring, as the trapezoidal rule would.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.compiled import compiled, inlined
from leaklab.errors import InputError
from leaklab.network.gradient import eliminate
from leaklab.network.model import GRAVITY
from leaklab.transient.description import Device, SurgeTank
from leaklab.transient.solver import law
from leaklab.transient.solver.grid import Grid
from leaklab.transient.solver.layout import ORIFICE, Layout
from leaklab.transient.solver.steady import InitialState

_MOST_ITERATIONS = 100
_CHORDS_FROM, _HALF_STEPS_FROM, _LOOSE_FROM = 8, 15, 30  # iterations, as in `steady.py`
_TOLERANCE, _LOOSE_TOLERANCE = 1e-10, 1e-7  # on relative residuals
_ATMOSPHERE = 10.33  # m of water
_VESSEL_TOLERANCE = 1e-5  # m between a vessel's head and its node's
_VESSEL = np.dtype(
    [
        ("node", "i8"),
        ("rest", "f8"),  # its head at rest
        ("area", "f8"),  # infinite for an air vessel
        ("gas", "f8"),  # m³ at rest; infinite for a surge tank
        ("pressure", "f8"),  # m, absolute, of that gas
        ("exponent", "f8"),
        ("loss_in", "f8"),  # m at 1 m³/s
        ("loss_out", "f8"),
        ("empty", "f8"),  # these, and all below but the flow, are m³ more than at rest
        ("full", "f8"),
        ("stored", "f8"),
        ("earlier", "f8"),  # a step before
        ("least", "f8"),
        ("most", "f8"),
        ("flow", "f8"),  # inwards; within a step, the latest iterate
        ("head", "f8"),  # that this flow needs
        ("gradient", "f8"),  # of that head by the flow
    ]
)


class Lumped(NamedTuple):
    """The lumped links' coefficients, and work arrays. Arrays cover all links or all nodes."""

    flows: Floats
    resistances: Floats
    inertias: Floats  # m of head to change the flow by 1 m³/s within a step
    storages: Floats  # by node: m³/s to raise the head by 1 m within a step
    old_flows: Floats
    residuals: Floats
    conductances: Floats
    old_heads: Floats
    row_sums: Floats  # with `off_diagonal`, the Jacobian in the form that `eliminate` takes
    rhs: Floats  # its right-hand side, and then the change of head
    imbalance: Floats  # by node: the residual of continuity, in m³/s
    off_diagonal: Floats


@inlined
def step_lumped(
    grid: Grid,
    lumped: Lumped,
    heads: Floats,
    supplies: Floats,
    admittances: Floats,
    orifices: Floats,
) -> bool:
    """Advance the coupled heads and the lumped flows by Newton's method; say if it converged.

    The pipes deliver `supplies - admittances * heads`. The step is backward Euler's, which damps
    what the grid cannot resolve, so that valves and short pipes do not ring.
    """
    flows, resistances, inertias = lumped.flows, lumped.resistances, lumped.inertias
    ends, laws, plan, n_pipes = grid.ends, grid.laws, grid.coupled_plan, grid.n_pipes
    old_flows, residuals, conductances = lumped.old_flows, lumped.residuals, lumped.conductances
    storages, old_heads, row_sums = lumped.storages, lumped.old_heads, lumped.row_sums
    rhs, imbalance, off_diagonal = lumped.rhs, lumped.imbalance, lumped.off_diagonal
    emitter_exponent = grid.emitter_exponent
    for node in range(grid.n_uncoupled, grid.n_free):
        old_heads[node] = heads[node]
    for link in range(n_pipes, len(flows)):
        old_flows[link] = flows[link]
    for iteration in range(_MOST_ITERATIONS):
        use_chord, worst = iteration >= _CHORDS_FROM, 0.0
        off_diagonal[:] = 0.0
        for node in range(grid.n_uncoupled, grid.n_free):
            head, pressure = heads[node], heads[node] - grid.elevations[node]
            outflow, gradient = law.discharge(orifices[node], pressure, 0.5, use_chord)
            if emitter_exponent != 0.5:
                emitted, emitter_gradient = law.discharge(
                    grid.emitters[node], pressure, emitter_exponent, use_chord
                )
                outflow, gradient = outflow + emitted, gradient + emitter_gradient
            outflow += admittances[node] * head + storages[node] * (head - old_heads[node])
            rhs[node] = imbalance[node] = supplies[node] - outflow
            row_sums[node] = gradient + admittances[node] + storages[node]
        for link in range(n_pipes, len(flows)):
            first, second, flow = ends[link, 0], ends[link, 1], flows[link]
            backflow = min(flow, 0.0) * laws[link, law.ONE_WAY]
            if laws[link, law.KIND] >= law.POWER_CURVE:
                loss, gradient = law.pump_loss(laws, grid.curve_points, link, flow - backflow)
            else:
                gradient = resistances[link] * abs(flow - backflow)
                loss = laws[link, law.OFFSET] + gradient * flow
                loss += inertias[link] * (flow - old_flows[link])
                gradient = 2 * gradient + inertias[link]
            residual = heads[first] - heads[second] - loss - law.SHUT * backflow
            conductance = 1 / (law.SHUT if backflow else max(gradient, law.LEAST_GRADIENT))
            residuals[link], conductances[link] = residual, conductance
            worst = max(worst, abs(residual) / (10 + abs(heads[first]) + abs(heads[second])))
            imbalance[first] -= flow
            imbalance[second] += flow
            rhs[first] -= flow + residual * conductance
            rhs[second] += flow + residual * conductance
            slot = plan.link_slots[link - n_pipes]
            if slot >= 0:
                off_diagonal[slot] += conductance
            else:
                row_sums[first] += conductance
                row_sums[second] += conductance
        for node in range(grid.n_uncoupled, grid.n_free):
            scale = 1 + storages[node] * abs(heads[node])
            worst = max(worst, abs(imbalance[node]) / scale)
        if iteration and worst < (_TOLERANCE if iteration < _LOOSE_FROM else _LOOSE_TOLERANCE):
            return True
        eliminate(plan, off_diagonal, row_sums, rhs)
        rhs[grid.n_free :] = 0.0
        relaxation = 0.5 if iteration >= _HALF_STEPS_FROM and iteration % 3 == 0 else 1.0
        for link in range(n_pipes, len(flows)):
            head_change = residuals[link] + rhs[ends[link, 0]] - rhs[ends[link, 1]]
            flows[link] += relaxation * head_change * conductances[link]
        for node in range(grid.n_uncoupled, grid.n_free):
            heads[node] += relaxation * rhs[node]
    return False


@compiled
def prepare_lumped(
    grid: Grid, layout: Layout, start: InitialState, speed_factor: float, friction_factor: float
) -> Lumped:
    """Find the coefficients. A short pipe is a rigid column, with its elasticity at its ends."""
    flows = start.flows
    n_links, n_nodes, step = len(flows), len(grid.heads), grid.time_step / speed_factor
    resistances, inertias, storages = np.zeros(n_links), np.zeros(n_links), np.zeros(n_nodes)
    for link in range(grid.n_pipes, n_links):
        length, area = grid.lengths[link], grid.areas[link]
        resistances[link] = grid.laws[link, law.MINOR]
        if grid.laws[link, law.HOLDS]:  # it keeps the opening at which it has come to rest
            drop = start.heads[grid.ends[link, 0]] - start.heads[grid.ends[link, 1]]
            resistances[link] = grid.laws[link, law.OPEN_MINOR]
            if abs(drop) > 1e-7:  # less is rounding
                resistances[link] = abs(drop) / max(flows[link] * flows[link], 1e-20)
        elif length > 0:
            wall, _ = law.resistance(grid.laws, link, flows[link])
            resistances[link] = friction_factor * wall + layout.link_blockages[link]
            inertias[link] = length / (GRAVITY * area * step)
            speed = grid.wave_speeds[link] * speed_factor
            storage = GRAVITY * area * length / (speed * speed)
            storages[grid.ends[link, 0]] += storage / (2 * step)
            storages[grid.ends[link, 1]] += storage / (2 * step)
    return Lumped(
        flows, resistances, inertias, storages,
        np.zeros(n_links), np.zeros(n_links), np.zeros(n_links),
        np.zeros(n_nodes), np.zeros(n_nodes), np.zeros(n_nodes), np.zeros(n_nodes),
        np.zeros(len(grid.coupled_plan.neighbours)),
    )  # fmt: skip


def prepare_vessels(
    grid: Grid, devices: Sequence[Device], nodes: Sequence[int], heads: Floats
) -> NDArray[np.void]:
    """The devices at the grid's `nodes`, at rest under `heads`."""
    vessels = np.zeros(len(devices), _VESSEL)
    for vessel, device, node in zip(vessels, devices, nodes, strict=True):
        pressure = heads[node] - grid.elevations[node]
        vessel["node"], vessel["rest"] = node, heads[node]
        vessel["loss_out"] = (ORIFICE * (device.cda or math.inf)) ** -2
        vessel["loss_in"] = (ORIFICE * (device.cda_in or device.cda or math.inf)) ** -2
        if isinstance(device, SurgeTank):
            least, height = 0.0, device.height or math.inf
            vessel["area"], vessel["gas"] = device.area, math.inf
            vessel["empty"] = -pressure * device.area
            vessel["full"] = (height - pressure) * device.area
        else:
            least, height = -_ATMOSPHERE, math.inf
            vessel["area"], vessel["gas"], vessel["full"] = math.inf, device.gas, math.inf
            vessel["pressure"], vessel["exponent"] = pressure + _ATMOSPHERE, device.exponent
            vessel["empty"] = device.gas - device.volume
        if not least < pressure <= height:
            raise InputError(
                f"the {device.kind} at {device.node!r} would be empty or spill at rest, where the "
                f"pressure is {pressure:.1f} m. A height counts from the junction."
            )
    return vessels


@inlined
def _next_volume(vessel: Any, flow: float, step: float) -> float:
    return (4 * vessel.stored - vessel.earlier + 2 * step * flow) / 3


@inlined
def _linearise(vessel: Any, flow: float, step: float) -> None:
    """Note the head that this inflow needs, and dH/dQ. No iterate may use up the gas."""
    flow = min(flow, 0.9 * (vessel.gas - _next_volume(vessel, 0.0, step)) * 1.5 / step)
    stored = _next_volume(vessel, flow, step)
    head = vessel.rest + min(stored, vessel.full) / vessel.area
    stiffness = 1 / vessel.area if stored < vessel.full else 0.0
    if vessel.pressure:
        pressure = vessel.pressure * (1 - stored / vessel.gas) ** -vessel.exponent
        head += pressure - vessel.pressure
        stiffness = vessel.exponent * pressure / (vessel.gas - stored)
    throttle = abs(flow) * (vessel.loss_in if flow > 0 else vessel.loss_out)
    vessel.flow, vessel.head = flow, head + throttle * flow
    vessel.gradient = max(stiffness * step / 1.5 + 2 * throttle, law.LEAST_GRADIENT)


@inlined
def add_vessels(
    vessels: NDArray[np.void], step: float, heads: Floats, supplies: Floats, storages: Floats
) -> None:
    """Add each vessel to its node, as the tangent at its latest flow."""
    for index in range(len(vessels)):
        vessel = vessels[index]
        _linearise(vessel, vessel.flow, step)
        storages[vessel.node] += 1 / vessel.gradient
        supplies[vessel.node] -= vessel.flow + (heads[vessel.node] - vessel.head) / vessel.gradient


@inlined
def tangents_hold(vessels: NDArray[np.void], step: float, heads: Floats) -> bool:
    """Take each vessel's new flow, and say whether its tangent was good enough."""
    holding = True
    for index in range(len(vessels)):
        vessel = vessels[index]
        _linearise(vessel, vessel.flow + (heads[vessel.node] - vessel.head) / vessel.gradient, step)
        holding &= abs(vessel.head - heads[vessel.node]) < _VESSEL_TOLERANCE
    return holding


@inlined
def advance_vessels(vessels: NDArray[np.void], step: float) -> bool:
    """Keep the volumes with which a step has ended; say whether all still hold water."""
    wet = True
    for index in range(len(vessels)):
        vessel = vessels[index]
        stored = min(_next_volume(vessel, vessel.flow, step), vessel.full)
        vessel.earlier, vessel.stored = vessel.stored, stored
        vessel.least, vessel.most = min(vessel.least, stored), max(vessel.most, stored)
        wet &= stored > vessel.empty
    return wet

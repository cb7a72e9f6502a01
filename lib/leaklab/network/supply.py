"""When and where a network supplies water, and why it does not."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from leaklab.network.graph import connected_parts, describe_nodes
from leaklab.network.model import Network

if TYPE_CHECKING:
    from leaklab.network.solver import State

_NO_PRESSURE = 0.1  # m
_EMPTY = 1e-3  # m above a tank's lowest level


def clock(time: int) -> str:
    """A time of the simulation in hours and minutes.

    >>> clock(26 * 3600 + 300)
    '26:05'
    """
    return f"{time // 3600}:{time // 60 % 60:02}"


def customers(network: Network) -> NDArray[np.bool_]:
    """Which junctions have a demand; all of them, if none has."""
    drawing = network.base_demands[: network.n_junctions] > 0
    return drawing if drawing.any() else ~drawing


def without_supply(network: Network, state: "State") -> NDArray[np.bool_]:
    """Which junctions are cut off in a state; all, if its sources are too low to supply.

    A pressure that friction has used up is no pause in the supply, but a poor supply.
    """
    pressures = state.pressures[: network.n_junctions]
    cut_off = np.isnan(pressures)
    return cut_off | _sources_are_low(network, state)


def _sources_are_low(network: Network, state: "State") -> bool:
    """Whether most of the customers that are not cut off would lack pressure without friction."""
    pressures = state.pressures[: network.n_junctions][customers(network)]
    pressures = pressures[~np.isnan(pressures)]
    if 2 * np.count_nonzero(pressures <= _NO_PRESSURE) <= len(pressures):
        return False
    drops = np.subtract(*state.heads[network.link_nodes.T])
    dissipated = np.nansum(np.abs(drops * state.flows)[network.lengths > 0])
    drawn = np.maximum(state.outflows, 0) * ~np.isnan(state.pressures)
    total = max(drawn.sum(), 1e-6)
    # Friction is spread over the flow, so the pressure must be too, unless that favours the few
    # low customers who still get water.
    weighted = np.nansum(drawn * state.pressures) / total
    usual = np.median(pressures) if network.pressure_driven or total <= 1e-6 else weighted
    return bool(usual + 1.01 * dissipated / total <= _NO_PRESSURE)


def empty_tanks(network: Network, state: "State") -> NDArray[np.bool_]:
    """Which nodes are tanks at their lowest level."""
    lowest, _, _ = network.tank_levels.T
    return (network.node_kinds == "tank") & (state.pressures < lowest + _EMPTY)


def why_cut_off(network: Network, state: "State", nodes: NDArray[np.bool_]) -> str:
    """What stands between these nodes, which have no head in `state`, and the sources."""
    first, second = network.link_nodes.T
    dry = np.isnan(state.heads)
    part = connected_parts(network, dry[first] & dry[second])
    inside = np.isin(part, part[nodes])
    empty = empty_tanks(network, state)
    causes = []
    for link in np.flatnonzero(inside[first] != inside[second]):
        outside = second[link] if inside[first[link]] else first[link]
        kind, name = network.link_kinds[link], network.link_ids[link]
        if empty[outside]:
            causes.append(f"tank {network.node_ids[outside]} is empty")
        elif kind == "pump":
            causes.append(f"pump {name} is off")
        elif state.link_open[link]:
            causes.append(f"valve {name} passes less than the demand behind it")
        else:
            noun = {"pipe": "pipe", "check_valve": "check valve"}.get(kind, "valve")
            causes.append(f"{noun} {name} is closed")
    causes = list(dict.fromkeys(causes))
    return ", ".join(causes[:4]) + (f", and {len(causes) - 4} more" if len(causes) > 4 else "")


def why_no_pressure(network: Network, state: "State") -> str:
    """The cause, for a state in which most customers have no pressure."""
    served = np.zeros(len(network.node_ids), dtype=bool)
    served[: network.n_junctions] = customers(network)
    cut_off = served & np.isnan(state.pressures)
    lacking = served & (state.pressures <= _NO_PRESSURE)
    when = f"At {clock(state.time)}"
    if cut_off.sum() >= lacking.sum():
        nodes = describe_nodes(network, cut_off)
        return f"{when} no water reaches {nodes}: {why_cut_off(network, state, cut_off)}."
    nodes = describe_nodes(network, lacking)
    if _sources_are_low(network, state):
        return (
            f"{when} the supply's head is below {nodes}. Check the elevations, the heads of the "
            "sources, and the pumps and valves."
        )
    return (
        f"{when} friction leaves no pressure at {nodes}. Check the diameters and the demands, "
        f"which are read in {network.flow_units}."
    )

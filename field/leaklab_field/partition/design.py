"""The first and last steps of both methods: the clustering, and a design's tables and notes.

In the tables, districts are numbered from 1 and the trunk mains stand as district 0.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from leaklab.arrays import Floats, Integers
from leaklab.districts import clustering
from leaklab.districts.clustering import CONNECTION_DEMAND, SIZE_RULE, Labels, Mask
from leaklab.districts.layouts import DividingProblem
from leaklab.districts.service import Extremes, Service, extremes, required_service
from leaklab.errors import InputError, require_count, require_positive
from leaklab.network import Network
from leaklab.network.graph import describe_nodes
from leaklab.network.inp import closed_copy, node_tags
from leaklab.network.reader import parse_network
from leaklab.network.solver import clock
from leaklab_field.pages.result import Inputs
from leaklab_field.partition.result import Partition

_LINK_STEPS = 3.5e7  # the budget of all simulations at an effort of 1: links times hydraulic steps
_LEAST_SIMULATIONS, _MOST_SIMULATIONS = 20, 400  # bounds on the simulations that it buys
_MOST_EFFORT = 1000  # a higher one is refused
_PREFIX = "DMA-"  # of a district's tag


def cluster(
    network: Network,
    min_pressure: float,
    districts: int | None,
    connections: int | Floats | None,
    tolerance: float,
    effort: float,
) -> tuple[Service, Floats, Labels]:
    """Check the arguments. Give the service to keep, and each node's connections and district."""
    require_positive("effort", effort)
    if effort > _MOST_EFFORT:
        raise InputError(f"effort must be at most {_MOST_EFFORT}, not {effort:g}.")
    if connections is not None and not isinstance(connections, np.ndarray):
        require_count("connections", connections)
    hierarchy = clustering.fast_newman(network)
    if districts is not None:
        try:
            hierarchy.modularity(districts)
        except InputError as error:
            raise InputError(f"{network.name}: {error}") from None
    service = required_service(network, min_pressure, tolerance)
    demands = service.peak_demands
    if isinstance(connections, np.ndarray):
        customers = connections
    else:
        customers = demands / (demands.sum() / connections if connections else CONNECTION_DEMAND)
    count = clustering.choose_level(hierarchy, customers) if districts is None else districts
    return service, customers, hierarchy.labels(count)


def simulation_budget(network: Network, effort: float) -> int:
    """How many whole simulations a search may run."""
    steps = network.duration // network.hydraulic_step + 1
    affordable = _LINK_STEPS / steps / len(network.link_ids)
    return int(np.ceil(effort * np.clip(affordable, _LEAST_SIMULATIONS, _MOST_SIMULATIONS)))


def report_design(
    service: Service,
    problem: DividingProblem,
    closed: Mask,
    customers: Floats,
    tags: dict[str, str],
) -> Partition:
    """Simulate the design that shuts the links `closed`, and report it, as yet without notes."""
    network, labels = problem.network, problem.labels
    boundary = clustering.find_boundary(network, labels)
    ids = np.array(network.link_ids, dtype=object)
    layout, closures = closed[boundary.free], list(ids[closed])
    # The figures that are reported come from the text that is handed over.
    text = closed_copy(replace(network, path=None), closures, tags).decode()
    divided = parse_network(text, network.name)
    after = extremes(divided, service.accuracy)
    pressures = pressure_table(service, labels, after)
    links = boundary_table(service, replace(problem, boundary=boundary), layout, after)
    return Partition(
        districts=_numbered(network, labels),
        meters=tuple(ids[boundary.meters(layout)]),
        valves=tuple(ids[boundary.valves(layout)]),
        new_valves=tuple(closures),
        min_pressure=float(after.pressures[~service.already_low].min()),
        already_low=tuple(pressures.index[service.already_low]),
        fewest_meters=boundary.fewest_meters,
        modularity=clustering.modularity(network, labels),
        notes=(),
        district_table=district_table(labels, service.peak_demands, customers, links, pressures),
        boundary_table=links,
        pressure_table=pressures,
        tank_table=tank_table(service, after),
        network=divided,
        inp=closed_copy(network, closures, tags),
        required_pressure=service.min_pressure,
        tolerance=service.tolerance,
        balance_table=balance_table(network, labels, boundary.meters(layout)),
        inputs=Inputs(network),
    )


def pressure_table(service: Service, labels: Labels, after: Extremes) -> pd.DataFrame:
    """Each junction's lowest pressure over the simulation; empty where it is cut off today."""
    network = service.network
    columns = {
        "district": labels[: network.n_junctions] + 1,
        "before_m": service.today.pressures.round(3),
        "after_m": after.pressures.round(3),
        "lowest_at_s": after.times,
        "already_low": service.already_low,
    }
    table = pd.DataFrame(columns, index=pd.Index(network.junction_ids, name="node"))
    return table.replace(-np.inf, np.nan)


def boundary_table(
    service: Service, problem: DividingProblem, layout: Mask, after: Extremes
) -> pd.DataFrame:
    """Each link between two districts. Flows are at peak demand, from its first node."""
    network, boundary = problem.network, problem.boundary
    links = np.union1d(boundary.meters(layout), boundary.valves(layout))
    first, second = network.link_nodes[links].T
    node_ids = np.array(network.node_ids, dtype=object)
    columns = {
        "device": np.where(np.isin(links, boundary.valves(layout)), "valve", "meter"),
        "already_closed": np.isin(links, boundary.already_closed),
        "kind": network.link_kinds[links],
        "diameter_m": network.diameters[links].round(4),
        "from_node": node_ids[first],
        "to_node": node_ids[second],
        "from_district": problem.labels[first] + 1,
        "to_district": problem.labels[second] + 1,
        "flow_before_lps": (1e3 * service.today.peak.flows[links]).round(2) + 0.0,  # no -0
        "flow_after_lps": (1e3 * after.peak.flows[links]).round(2) + 0.0,
    }
    return pd.DataFrame(columns, index=pd.Index([network.link_ids[i] for i in links], name="link"))


def district_table(
    labels: Labels,
    demands: Floats,
    connections: Floats,
    links: pd.DataFrame,
    pressures: pd.DataFrame,
) -> pd.DataFrame:
    """Each district's size, the devices on its edge and its lowest pressure."""
    numbers = pd.RangeIndex(1, labels.max() + 2, name="district")

    def on_edge(device: str) -> Labels:
        sides = links.loc[links.device == device, ["from_district", "to_district"]].to_numpy()
        return np.bincount(sides.ravel(), minlength=len(numbers) + 1)[1:]

    lowest = pressures.groupby("district")[["before_m", "after_m"]].min()
    columns = {
        "nodes": np.bincount(labels + 1)[1:],
        "peak_demand_lps": (1e3 * np.bincount(labels + 1, demands)[1:]).round(2),
        "connections": np.bincount(labels + 1, connections)[1:].round().astype(int),
        "meters": on_edge("meter"),
        "valves": on_edge("valve"),
        "min_pressure_before_m": lowest.before_m,
        "min_pressure_after_m": lowest.after_m,
    }
    return pd.DataFrame(columns, index=numbers)


def tank_table(service: Service, after: Extremes) -> pd.DataFrame:
    """Each tank's lowest and last level over the simulation."""
    network, today = service.network, service.today
    tanks = np.flatnonzero(network.node_kinds == "tank")
    empty, _, _ = network.tank_levels[tanks].T
    columns = {
        "empty_m": empty,
        "lowest_before_m": today.tank_levels,
        "lowest_after_m": after.tank_levels,
        "last_before_m": today.last_tank_levels,
        "last_after_m": after.last_tank_levels,
    }
    names = pd.Index([network.node_ids[tank] for tank in tanks], name="tank")
    return pd.DataFrame(columns, index=names).round(3)


def balance_table(network: Network, labels: Labels, meters: Integers) -> pd.DataFrame:
    """The terms of each district's water balance: use and loss are the sum of sign × quantity."""
    rows = []
    for link in meters.tolist():
        for node, sign in zip(network.link_nodes[link], (-1, 1), strict=True):
            rows.append((labels[node] + 1, network.link_ids[link], "meter", sign, "flow"))
    terms = {"reservoir": (1, "outflow"), "tank": (-1, "inflow"), "well": (1, "outflow")}
    for node, kind in enumerate(np.where(network.base_demands < 0, "well", network.node_kinds)):
        if kind in terms:
            rows.append((labels[node] + 1, network.node_ids[node], str(kind), *terms[kind]))
    table = pd.DataFrame(rows, columns=["district", "element", "kind", "sign", "quantity"])
    return table.sort_values("district", kind="stable", ignore_index=True)


def district_tags(network: Network, labels: Labels) -> tuple[dict[str, str], tuple[str, ...]]:
    """Each node's tag for the .inp file, and a note if they override any that the file has."""
    own = node_tags(network)
    # A node that an earlier design put in a district must not seem to be in one still.
    tags = {node: "TRUNK" for node in network.node_ids if own.get(node, "").startswith(_PREFIX)}
    tags |= {node: f"{_PREFIX}{number}" for node, number in _numbered(network, labels).items()}
    overridden = sum(own.get(node, tag) != tag for node, tag in tags.items())
    note = (
        f"The districts' tags override those of {overridden} nodes, since EPANET keeps one tag to "
        "a node. The earlier lines are still in partitioned.inp."
    )
    return tags, (note,) if overridden else ()


def supply_notes(service: Service) -> tuple[str, ...]:
    """Which customers go without supply at some times today."""
    network, today = service.network, service.today
    sometimes = (network.base_demands[: network.n_junctions] > 0) & np.isfinite(today.pressures)
    times = [time for time, dry in today.outages.items() if dry[sometimes].any()]
    if not times:
        return ()
    nodes = describe_nodes(network, sometimes & np.any(list(today.outages.values()), axis=0))
    return (
        f"Even with nothing closed, the supply of {nodes} pauses, first at {clock(times[0])}. "
        "Pressures are for the hours of supply, and the design shortens none of them.",
    )


def size_notes(table: pd.DataFrame, total: float) -> list[str]:
    """A note if the districts of this table, with `total` connections, miss the rule of size."""
    least, most = SIZE_RULE
    outside = int((~table.connections.between(least, most)).sum())
    if not outside:
        return []
    if total <= most:
        return [
            f"The whole network has about {total:.0f} connections, so one district would do. "
            f"This is the nearest division, with {outside} outside {least} to {most} connections."
        ]
    return [
        f"No division was found that gives every district {least} to {most} connections. This "
        f"one is the nearest, with {outside} outside that range."
    ]


def model_notes(service: Service) -> list[str]:
    """What a file of one instant leaves unchecked."""
    network, notes = service.network, []
    if network.duration == 0 and (network.node_kinds == "tank").any():
        notes.append(
            "The file simulates one instant, so only the tanks' outflows were checked. Give it a "
            "duration to check their levels."
        )
    if service.peak.time > network.duration:
        hours, minutes = divmod(service.peak.time // 60, 60)
        notes.append(
            f"The demand patterns peak {hours}:{minutes:02} after the instant that the file "
            "simulates. The layout was chosen at that peak; the figures are for the instant."
        )
    return notes


def _numbered(network: Network, labels: Labels) -> dict[str, int]:
    numbers = zip(network.node_ids, (labels + 1).tolist(), strict=True)
    return {node: number for node, number in numbers if number}

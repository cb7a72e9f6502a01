"""The partitioning problem: design constraints, prices, pressure zones and district sizes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.districts.clustering import Labels, Mask, closable_pipes, shut_pipes
from leaklab.errors import InputError
from leaklab.network import Network, State
from leaklab.network.graph import connected_parts, supplied_nodes

FIRE_PRESSURE = 14.0  # m that junctions keep in a fire by default, or about 20 psi
EVEN = (0.5, 1.5)  # the sizes that a district should keep within, as shares of the mean
OUTSIDE = -1  # the label of a node in no district
_LEAST_ZONE = (0.25, 0.5)  # of the mean size: bounds on the smallest zone that gets a district
_LEAST_OFFTAKE = 0.2  # of a district's mean size: a smaller branch off a trunk main is no district
_SIZE_ALLOWANCE = 1.02  # a pipe of 12 inches takes the fittings of 300 mm


class Price(NamedTuple):
    diameter: float  # m
    meter: float
    valve: float


# Illustrative, in no currency. A meter stands for its chamber, logger and years of upkeep too.
DEFAULT_PRICES = (
    Price(0.10, 20_000, 600),
    Price(0.15, 21_000, 800),
    Price(0.20, 22_500, 1_100),
    Price(0.30, 25_000, 2_000),
    Price(0.40, 28_000, 3_500),
    Price(0.60, 34_000, 7_000),
    Price(1.00, 45_000, 15_000),
)


@dataclass(frozen=True, eq=False)
class DesignConstraints:
    """What `leaklab.partition` was asked for, in SI units. Masks are over the links."""

    trunk: Mask
    keep_open: Mask
    metered: Mask
    closable: Mask | None = None  # where valves exist; None if one may be fitted anywhere
    fire_flows: Floats | None = None  # by junction; 0 where there is no hydrant
    fire_pressure: float = FIRE_PRESSURE
    feeds: int = 1
    most_depth: int | None = None
    balance: str = "demand"
    connections: int | Floats | None = None  # in all, or by node
    prices: tuple[Price, ...] = DEFAULT_PRICES


class Regions(NamedTuple):
    """The parts that no district may straddle: pressure zones, divided by the trunk mains."""

    labels: Labels  # by node
    quotas: Integers  # the districts in each


class Spread(NamedTuple):
    """How unequal some districts are, in shares of their mean size."""

    smallest: float
    largest: float
    deviation: float  # standard

    def worse_than(self, other: "Spread") -> float:
        """How much less even than `other`, summed over the three measures; 0 if in none."""
        gaps = (
            other.smallest - self.smallest,
            self.largest - other.largest,
            self.deviation - other.deviation,
        )
        return sum(gap for gap in gaps if gap > 1e-9)


@dataclass(frozen=True, eq=False)
class PartitioningProblem:
    """All that the search knows without hydraulics. Get one from `partitioning_problem`.

    In a search, labels below `count` are districts. Each piece of trunk main has a higher one.
    """

    network: Network
    count: int
    regions: Regions
    trunk_labels: Labels  # the trunk's labels, and 0 for the other nodes
    sizes: Floats  # by node; a district's mean is 1
    bound: Spread  # of the paper's clustering, which no design should exceed
    most_depth: float  # the most districts that water may pass, the last included; may be infinite
    # By link:
    usable: Mask  # not closed for good
    binding: Mask  # those that hold a district together
    closable: Mask
    one_way: Mask
    meter_costs: Floats
    valve_costs: Floats
    unit_cost: float  # of a usual meter
    # Nodes:
    roots: Integers  # the reservoirs, and one tank of each system that has none
    origins: tuple[Integers, Integers]  # where water enters; and the tanks
    supplied: Integers  # those that a path joins to a root

    @property
    def has_trunk(self) -> bool:
        return bool(self.trunk_labels.any())

    def totals(self, labels: Labels) -> Floats:
        """Each district's size."""
        return summed(labels, self.sizes)[: self.count]

    def reported(self, labels: Labels) -> Labels:
        """The same districts in the order of their first nodes, with the trunk `OUTSIDE`."""
        firsts = np.unique(labels, return_index=True)[1][: self.count]
        numbers = np.full(labels.max() + 1, OUTSIDE)
        numbers[np.argsort(firsts)] = np.arange(self.count)
        return numbers[labels]


def partitioning_problem(
    network: Network,
    constraints: DesignConstraints,
    zones: Labels,
    sizes: Floats,
    clustered: Labels,
) -> PartitioningProblem:
    """Set up the problem for as many districts as the Fast-Newman clustering `clustered` has."""
    count, bound = int(clustered.max()) + 1, spread(summed(clustered, sizes))
    least_zone = float(np.clip(bound.smallest, *_LEAST_ZONE))
    regions = find_regions(network, zones, constraints.trunk, sizes, count, least_zone)
    outside = regions.labels == OUTSIDE
    usable, binding = ~shut_pipes(network), binding_links(network)
    trunk_labels = np.zeros(len(sizes), dtype=np.int64)
    pieces = connected_parts(network, binding & outside[network.link_nodes].all(axis=1))
    trunk_labels[outside] = count + np.unique(pieces[outside], return_inverse=True)[1]

    meter_costs, valve_costs = link_prices(network, constraints.prices)
    closable = closable_pipes(network) & ~(
        constraints.trunk | constraints.keep_open | constraints.metered
    )
    if constraints.closable is not None:
        closable &= constraints.closable
        valve_costs = np.zeros_like(valve_costs)  # those valves exist already

    system = connected_parts(network, usable)
    reservoirs = np.flatnonzero(network.node_kinds == "reservoir")
    tanks = np.flatnonzero(network.node_kinds == "tank")
    alone = tanks[~np.isin(system[tanks], system[reservoirs])]
    roots = np.r_[reservoirs, alone[np.unique(system[alone], return_index=True)[1]]]
    return PartitioningProblem(
        network=network,
        count=count,
        regions=regions,
        trunk_labels=trunk_labels,
        sizes=sizes * count / sizes[~outside].sum(),
        bound=bound,
        most_depth=constraints.most_depth or np.inf,
        usable=usable,
        binding=binding,
        closable=closable,
        one_way=np.isin(network.link_kinds, ("pump", "check_valve", "prv", "psv")),
        meter_costs=np.where(constraints.metered, 0.0, meter_costs),
        valve_costs=valve_costs,
        unit_cost=float(np.median(meter_costs)) or 1.0,
        roots=roots,
        origins=(np.r_[reservoirs, np.flatnonzero(network.base_demands < 0)], tanks),
        supplied=np.flatnonzero(np.isin(system, system[roots])),
    )


def pressure_zones(network: Network, peak: State) -> Labels:
    """The parts between pumps, pressure valves, and the check valves that a pump holds shut."""
    kinds = network.link_kinds
    border = np.isin(kinds, ("pump", "prv", "psv", "pbv"))
    border |= (kinds == "check_valve") & ~peak.link_open
    binding = binding_links(network)
    zones = connected_parts(network, binding & ~border)
    # The header of parallel pumps goes with their other side, so that one meter serves them all.
    ends = network.link_nodes[binding]
    for node in np.unique(network.link_nodes[border]).tolist():
        beyond = zones[ends[:, ::-1][ends == node]]
        others = beyond[beyond != zones[node]]
        is_header = len(others) == len(beyond) - 1 > 1 and len(set(others.tolist())) == 1
        if is_header and node < network.n_junctions and not network.base_demands[node]:
            zones[node] = others[0]
    return zones


def find_regions(
    network: Network, zones: Labels, trunk: Mask, sizes: Floats, count: int, least_zone: float
) -> Regions:
    """Share `count` districts among the pressure zones, as the `trunk` links divide them.

    A zone smaller than `least_zone` times the mean district joins a neighbour, and a small branch
    off a trunk main stays outside with it. So do the smallest others, if districts are too few.
    """
    on_trunk = np.zeros(len(sizes), dtype=bool)
    on_trunk[network.link_nodes[trunk]] = True
    first, second = network.link_nodes.T
    binding = binding_links(network)
    off_trunk = binding & ~on_trunk[first] & ~on_trunk[second]
    labels = connected_parts(network, off_trunk & (zones[first] == zones[second]))
    labels[on_trunk] = OUTSIDE
    if not sizes[~on_trunk].any():
        raise InputError(
            f"{network.name}: every customer lies on a trunk main, which leaves none for the "
            "districts. Name fewer mains, or raise --trunk-diameter: the widest pipe has "
            f"{1e3 * network.diameters.max():.0f} mm."
        )
    mean = sizes[~on_trunk].sum() / count
    left, settled = set(labels[~on_trunk].tolist()), set[int]()
    while len(left) > 1 and left - settled:
        totals = np.bincount(labels + 1, sizes)[1:].round(9)
        region = min(left - settled, key=lambda region: (totals[region], region))
        sides = labels[network.link_nodes[binding]]
        beyond = sides[(sides == region).sum(axis=1) == 1].ravel()
        neighbours = beyond[(beyond != region) & (beyond != OUTSIDE)]
        too_many = len(left) > count
        only_off_trunk = len(beyond) > 0 and len(neighbours) == 0
        if len(neighbours) and (too_many or totals[region] < least_zone * mean):
            labels[labels == region] = np.bincount(neighbours).argmax()
        elif only_off_trunk and (too_many or totals[region] < _LEAST_OFFTAKE * mean):
            labels[labels == region] = OUTSIDE
        else:
            settled.add(region)
            continue
        left.remove(region)
    inside = labels != OUTSIDE
    labels[inside] = np.unique(labels[inside], return_inverse=True)[1]
    if not len(left) <= count <= inside.sum():
        raise InputError(
            f"{network.name}: beside its trunk mains, the network can have {len(left)} to "
            f"{inside.sum()} districts, not {count}. Change --districts, or name fewer mains."
        )
    return Regions(labels, _quotas(labels[inside], sizes[inside], count))


def _quotas(labels: Labels, sizes: Floats, count: int) -> Integers:
    """Apportion the districts among the regions by the Huntington-Hill method."""
    totals, nodes = np.bincount(labels, sizes), np.bincount(labels)
    quotas = np.ones(len(totals), dtype=int)
    for _ in range(count - len(totals)):
        quotas[np.where(quotas < nodes, totals**2 / (quotas * (quotas + 1)), -1).argmax()] += 1
    return quotas


def binding_links(network: Network) -> Mask:
    """The links that hold a district together.

    These are the links that can carry water, and one closed pipe for each part without supply. With
    all its closed pipes, as in `fast_newman`, such a part could join two districts.
    """
    binding = ~shut_pipes(network)
    part = connected_parts(network, binding)
    supplied = np.bincount(part, supplied_nodes(network, binding)) > 0
    for link in np.flatnonzero(~binding):
        one, other = part[network.link_nodes[link]]
        if one != other and not (supplied[one] and supplied[other]):
            binding[link], supplied[one] = True, supplied[one] or supplied[other]
            part[part == other] = one
    return binding


def link_prices(network: Network, prices: tuple[Price, ...]) -> tuple[Floats, Floats]:
    """The price of a meter and of a valve on each link: that of the next size up, or the largest.

    A pump counts as wide as the widest link beside it.
    """
    sizes, meters, valves = np.array(sorted(prices), dtype=float).T
    widest = np.zeros(len(network.node_ids))
    np.maximum.at(widest, network.link_nodes, network.diameters[:, None])
    beside = widest[network.link_nodes].max(axis=1)
    diameters = np.where(network.diameters > 0, network.diameters, beside)
    rows = np.searchsorted(sizes * _SIZE_ALLOWANCE, diameters).clip(max=len(sizes) - 1)
    return meters[rows], valves[rows]


def summed(labels: Labels, sizes: Floats) -> Floats:
    """The total size under each label."""
    return np.asarray(np.bincount(labels, sizes), dtype=float)


def spread(totals: Floats) -> Spread:
    """How unequal districts of these sizes are."""
    shares = totals * (len(totals) / totals.sum())
    deviation = np.sqrt((shares - 1) @ (shares - 1) / len(shares))
    return Spread(float(shares.min()), float(shares.max()), float(deviation))

"""The hypotheses: every cause of a lasting change in the readings, with its prior rate and size."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.network import Network, distances
from leaklab.network.scenarios import DiurnalBaseline
from leaklab_field.monitor.record import Channels

# The prior number of new changes of each kind a day, in the whole network: rises, and falls. A leak
# that falls is one from before the record that is repaired.
_RATES = {
    "leak": (1 / 30, 1 / 3000),
    "friction": (1 / 1000, 1 / 3000),  # a valve is shut, or opened
    "logger": (1 / 2000, 1 / 2000),  # of each one
    "supply": (1 / 300, 1 / 300),
    "night use": (1 / 10_000, 1 / 10_000),
    "day use": (1 / 300, 1 / 300),
}
_METER_FAULTS = 0.05  # of a logger's rate; a meter errs by a factor, which passes for use
_LEAST_LEAK, _LEAST_LEAK_SHARE = 0.001, 0.01  # m³/s; of the demand. The lesser is `least_leak`
_LEAST_SOUGHT, _MOST_LEAK = 0.5, 2  # the limits of a leak's size: of `least_leak`; of the demand
_FRICTION_SIZES, _SUPPLY_SIZES = (0.3, 3000.0), (0.02, 20.0)  # times a pipe's head loss; m
_MOST_LOGGER_FAULT = 300  # times its noise
_LOGGER_SD = 0.015  # m, of an hour's mean pressure or level
_METER_SD, _METER_FLOOR = 0.01, 0.02  # of a meter's peak flow plus this share of the demand
_NEIGHBOURS = 20  # the nearest pipes, in which a misplaced leak may really be
_SAMPLED_PIPES = 1000  # at most, that are tried for a new change


class Supply(NamedTuple):
    """A head that is held: by a reservoir, or by a valve."""

    node: int
    valve: int | None


class Causes:
    """The columns of a day's `signatures`. Leaks come first, one for each of `pipes`."""

    def __init__(self, channels: Channels, usual: DiurnalBaseline) -> None:
        network = self._network = channels.network
        self.channels = channels
        self._neighbours: dict[int, Integers] = {}
        self.pipes: Integers = np.flatnonzero(network.lengths > 0)
        first, second = network.link_nodes.T
        held = np.where(network.link_kinds == "prv", second, first)
        valves = np.flatnonzero(np.isin(network.link_kinds, ("prv", "psv")))
        reservoirs = np.flatnonzero(network.node_kinds == "reservoir")
        self.supplies = [Supply(node, None) for node in reservoirs.tolist()]
        self.supplies += [Supply(int(held[valve]), valve) for valve in valves.tolist()]
        zones = range(len(channels.zones))
        self.enclosed = np.array([not channels.unmetered_sources(zone) for zone in zones])

        self.mean_uses: Floats = channels.zones @ np.maximum(usual.demands, 0).mean(axis=0)
        use = float(self.mean_uses.sum())
        self.least_leak = min(_LEAST_LEAK_SHARE * use, _LEAST_LEAK)
        read = np.abs([channels.read(state) for state in usual.states])
        flows = np.nan_to_num(read).max(axis=0) + _METER_FLOOR * use
        self.noises: Floats = np.where(channels.kinds == "pressure", _LOGGER_SD, _METER_SD * flows)
        # The size of a level's fault is counted as its channel is, in m³/s. These give it in m.
        self.logger_units: Floats = np.where(channels.kinds == "level", _LOGGER_SD / self.noises, 1)
        pipe_ids = [network.link_ids[pipe] for pipe in self.pipes]
        zone_names = [channels.zone_name(zone) for zone in zones]
        supply_names = [
            f"reservoir {network.node_ids[node]}"
            if valve is None
            else f"valve {network.link_ids[valve]}"
            for node, valve in self.supplies
        ]
        least_flow = _LEAST_SOUGHT * self.least_leak
        # Each kind's names, its least size and its largest.
        groups: dict[str, tuple[list[str], Floats | float, Floats | float]] = {
            "leak": (pipe_ids, least_flow, _MOST_LEAK * use),
            "friction": (pipe_ids, *_FRICTION_SIZES),
            "logger": (channels.names, self.noises, _MOST_LOGGER_FAULT * self.noises),
            "supply": (supply_names, *_SUPPLY_SIZES),
            "night use": (zone_names, least_flow, use),
            "day use": (zone_names, least_flow, use),
        }
        counts = [len(names) for names, _, _ in groups.values()]
        self.kinds = np.repeat(list(groups), counts)
        self.kind_names = [kind for kind, count in zip(groups, counts, strict=True) if count]
        self.names = [name for names, _, _ in groups.values() for name in names]
        self.least, self.most = (
            np.concatenate([np.broadcast_to(g[end], len(g[0])) for g in groups.values()])
            for end in (1, 2)
        )
        # A kind's rate is shared equally among its causes. Half of the leaks' goes by length.
        shares = np.repeat(1 / np.maximum(counts, 1), counts)
        lengths = network.lengths[self.pipes]
        shares[: len(lengths)] = (shares[: len(lengths)] + lengths / lengths.sum()) / 2
        shares[self.kinds == "logger"] = np.where(channels.kinds == "flow", _METER_FAULTS, 1)
        rates = np.repeat([_RATES[kind] for kind in groups], counts, axis=0)
        self.log_rates: Floats = np.log(rates.T * shares)  # (rise and fall, causes)

    def effects(self, outflow: Floats, friction: Floats, held_head: Floats, use: Floats) -> Floats:
        """(channels, causes), from the responses to outflows, friction, heads and zones' use."""
        ends, shares = self._ends
        leaks = outflow[:, ends[:, 0]] * shares[:, 0] + outflow[:, ends[:, 1]] * shares[:, 1]
        supplies = held_head[:, [supply.node for supply in self.supplies]]
        loggers = np.eye(len(outflow))
        # A level that is logged too high raises the model's tank, and leaves its inflow alone.
        is_level = self.channels.kinds == "level"
        loggers[:, is_level] = -held_head[:, self.channels.tanks] * self.logger_units[is_level]
        return np.hstack([leaks, friction[:, self.pipes], loggers, supplies, use, use])

    def at_junctions(self, leaks: Floats) -> Floats:
        """The outflow of each junction, if each pipe's leak is shared between its ends."""
        ends, shares = self._ends
        size = self._network.n_junctions
        return np.bincount(ends.ravel(), (shares * leaks[:, None]).ravel(), size).astype(float)

    def junction_of(self, leak: int) -> int:
        """A junction at one end of a leak's pipe."""
        ends, shares = self._ends
        return int(ends[leak, shares[leak].argmax()])

    def neighbours(self, leak: int) -> Integers:
        """The leaks nearest to one, in its zone."""
        if leak not in self._neighbours:
            near = np.argsort(self.distances(np.array([leak]))[0], kind="stable")[:_NEIGHBOURS]
            self._neighbours[leak] = near[self.zone_of_pipe[near] == self.zone_of_pipe[leak]]
        return self._neighbours[leak]

    def distances(self, leaks: Integers) -> Floats:
        """(leaks, all leaks): in m along the network."""
        return pipe_distances(self._network, self.pipes[leaks])[:, self.pipes]

    @cached_property
    def sample(self) -> Integers:
        """Enough causes to notice any change by: in a large network, not every pipe."""
        every = math.ceil(len(self.pipes) / _SAMPLED_PIPES)
        in_pipes = np.isin(self.kinds, ("leak", "friction"))
        return np.flatnonzero(~in_pipes | (np.arange(len(self.kinds)) % every == 0))

    @cached_property
    def inexact_rows(self) -> Floats:
        """(rows, groups): the groups of rows in which a signature may be off by a common factor.

        Each channel is a group, and so is the whole night. A metered zone's balance is exact.
        """
        n_channels = len(self.channels.names)
        is_inexact = np.r_[np.ones(n_channels), ~self.enclosed]
        night = np.r_[is_inexact, np.zeros(len(is_inexact))]
        return np.column_stack([np.tile(np.diag(is_inexact), (2, 1)), night])

    @cached_property
    def zone_of_pipe(self) -> Integers:
        return self.channels.zone_of_node[self._network.link_nodes[self.pipes]].max(axis=1)

    @cached_property
    def _ends(self) -> tuple[Integers, Floats]:
        """A tank or reservoir at one end leaves all of the leak to the other."""
        ends = self._network.link_nodes[self.pipes]
        is_junction = ends < self._network.n_junctions
        shares = is_junction / np.maximum(is_junction.sum(axis=1)[:, None], 1)
        return np.where(is_junction, ends, 0), shares


def pipe_distances(network: Network, links: Integers) -> Floats:
    """(links, all links): in m along the network, from middle to middle."""
    from_ends = distances(network, network.link_nodes[links].ravel())
    to_nodes = from_ends.reshape(len(links), 2, -1).min(axis=1)
    halves = (network.lengths[links, None] + network.lengths) / 2
    away = to_nodes[:, network.link_nodes].min(axis=2) + halves
    away[np.arange(len(links)), links] = 0
    return away

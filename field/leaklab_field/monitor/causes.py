"""Everything that can change the readings for good, with how often and by how much it does.

Which pumps ran in an hour, and which controlled pipes were open.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.network import State
from leaklab.network.scenarios import BoundaryConditions, DiurnalBaseline
from leaklab_field.monitor.validation import Channels, pipe_distances


class Switches:
    """Each is told by its own meter, or else by the other readings. None follows its controls."""

    def __init__(self, channels: Channels, routine: DiurnalBaseline, least_flow: float) -> None:
        network, self._channels, self._routine = channels.network, channels, routine
        kinds = network.link_kinds
        is_switch = (kinds == "pump") | network.controlled & (kinds == "pipe")
        is_metered = np.isin(np.arange(len(kinds)), channels.meters)
        self.links = np.flatnonzero(is_switch & (is_metered | (routine.running_flows > 0)))
        self.flows: Floats = np.maximum(routine.running_flows[self.links], least_flow)  # when on
        self._last = routine.positions[0].link_open[self.links]
        opened = np.array([position.link_open for position in routine.positions])
        self._interlocks: dict[int, dict[int, bool]] = {}  # and whether they move the same way
        for link in self.links[is_metered[self.links]].tolist():
            alike = opened == opened[:, [link]]
            follows = (alike == alike[0]).all(axis=0) & (opened[:, link] != opened[0, link]).any()
            others = self.links[(follows & ~is_metered)[self.links]].tolist()
            self._interlocks[link] = {other: bool(alike[0, other]) for other in others}

    def guess(self, position: BoundaryConditions, readings: Floats) -> None:
        """By their own meters, or else as they were last.

        One that always moves with a metered one in the model, such as a bypass, does so here.
        """
        position.link_open[self.links] = self._last
        flows = readings[self._channels.kinds == "flow"]
        for link, flow in zip(self._channels.meters.tolist(), flows.tolist(), strict=True):
            if link in self._interlocks and np.isfinite(flow):
                runs = abs(flow) > 0.3 * self._routine.running_flows[link]
                position.link_open[link] = runs
                for other, is_alike in self._interlocks[link].items():
                    position.link_open[other] = runs == is_alike

    def correct(
        self,
        position: BoundaryConditions,
        state: State,
        more_flow: Floats,
        present: NDArray[np.bool_],
    ) -> bool:
        """Turn those without a reading whose flow the fit would change much. Say if any was."""
        modelled, was_open = state.flows[self.links], position.link_open[self.links]
        fitted = np.abs(modelled + more_flow)
        turned = np.where(was_open, fitted < 0.35 * np.abs(modelled), fitted > 0.5 * self.flows)
        read = self._channels.meters[present[self._channels.kinds == "flow"]]
        turned &= ~np.isin(self.links, read)
        position.link_open[self.links] = self._last = was_open ^ turned
        return bool(turned.any())

    def reset(self, hour: int) -> None:
        """To the model's own, after a guess that could not be solved."""
        self._last = self._routine.positions[hour].link_open[self.links]


# New changes of each kind a day, in all the network: upwards, and downwards. A leak that goes
# down is one from before the record that is repaired.
_RATES = {
    "leak": (1 / 30, 1 / 3000),
    "friction": (1 / 1000, 1 / 3000),  # a valve is shut, or opened
    "logger": (1 / 2000, 1 / 2000),  # of each one
    "supply": (1 / 300, 1 / 300),
    "night use": (1 / 10_000, 1 / 10_000),
    "day use": (1 / 300, 1 / 300),
}
_METER_FAULTS = 0.05  # of a logger's; a meter errs by a factor, which passes for use
_NEIGHBOURS = 20
_SAMPLED_PIPES = 1000
_NOISE = 0.015  # m, of an hour's mean pressure or level
_METER_NOISE = 0.01  # of a flow


class Supply(NamedTuple):
    """A head that is held: by a reservoir, or by a valve."""

    node: int
    valve: int | None


class Causes:
    """The columns of a day's `effects`. Leaks come first, one for each of `pipes`."""

    def __init__(self, channels: Channels, routine: DiurnalBaseline) -> None:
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

        self.zones = channels.zones
        self.mean_uses: Floats = self.zones @ np.maximum(routine.demands, 0).mean(axis=0)
        use = float(self.mean_uses.sum())
        self.least_leak = min(0.01 * use, 0.001)
        read = np.abs([channels.read(state) for state in routine.states])
        flows = np.nan_to_num(read).max(axis=0) + 0.02 * use
        self.noises: Floats = np.where(channels.kinds == "pressure", _NOISE, _METER_NOISE * flows)
        # The size of a level's fault is counted as its channel is, in m³/s. These give it in m.
        self.logger_units: Floats = np.where(channels.kinds == "level", _NOISE / self.noises, 1)
        pipe_ids = [network.link_ids[pipe] for pipe in self.pipes]
        zone_names = [channels.zone_name(zone) for zone in zones]
        supply_names = [
            f"reservoir {network.node_ids[node]}"
            if valve is None
            else f"valve {network.link_ids[valve]}"
            for node, valve in self.supplies
        ]
        groups: dict[
            str, tuple[list[str], Floats | float, Floats | float]
        ] = {  # names, and the least and the largest size
            "leak": (pipe_ids, self.least_leak / 2, 2 * use),
            "friction": (pipe_ids, 0.3, 3000.0),
            "logger": (channels.names, self.noises, 300 * self.noises),
            "supply": (supply_names, 0.02, 20.0),
            "night use": (zone_names, self.least_leak / 2, use),
            "day use": (zone_names, self.least_leak / 2, use),
        }
        counts = [len(names) for names, _, _ in groups.values()]
        self.kinds = np.repeat(list(groups), counts)
        self.kind_names = [kind for kind, count in zip(groups, counts, strict=True) if count]
        self.names = [name for names, _, _ in groups.values() for name in names]
        self.least, self.most = (
            np.concatenate([np.broadcast_to(g[end], len(g[0])) for g in groups.values()])
            for end in (1, 2)
        )
        shares = np.repeat(1 / np.maximum(counts, 1), counts)
        lengths = network.lengths[self.pipes]
        shares[: len(lengths)] = (shares[: len(lengths)] + lengths / lengths.sum()) / 2
        shares[self.kinds == "logger"] = np.where(channels.kinds == "flow", _METER_FAULTS, 1)
        rates = np.repeat([_RATES[kind] for kind in groups], counts, axis=0)
        self.log_rates: Floats = np.log(rates.T * shares)  # (up and down, causes)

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

    def confine_to_parts(self, effects: Floats) -> None:
        """In (night and day, rows, causes), let use by night and by day act only then."""
        effects[1][:, self.kinds == "night use"] = effects[0][:, self.kinds == "day use"] = 0

    def at_junctions(self, leaks: Floats) -> Floats:
        """The outflow of each junction, if each pipe's leak is shared between its ends."""
        ends, shares = self._ends
        size = self._network.n_junctions
        return np.bincount(ends.ravel(), (shares * leaks[:, None]).ravel(), size).astype(float)

    def junction_of(self, leak: int) -> int:
        """One at an end of its pipe."""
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
        every = -(-len(self.pipes) // _SAMPLED_PIPES)
        in_pipes = np.isin(self.kinds, ("leak", "friction"))
        return np.flatnonzero(~in_pipes | (np.arange(len(self.kinds)) % every == 0))

    @cached_property
    def inexact_rows(self) -> Floats:
        """(rows, groups) whose share of a signature the model may have wrong, each by a factor.

        They are each channel, and all channels by night. A metered zone's balance is exact.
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
        return ends * is_junction, is_junction / np.maximum(is_junction.sum(axis=1)[:, None], 1)

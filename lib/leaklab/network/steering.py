"""Solve a network as it was operated: with given levels and settings in place of its controls."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats
from leaklab.errors import SolveError
from leaklab.network import codes
from leaklab.network.balance import Balance
from leaklab.network.model import Network
from leaklab.network.solver import Solver, State
from leaklab.network.switching import Switch, Switchboard

HOUR, HOURS = 3600, 24
_INITVOLUME, _PATTERN = 14, 2  # properties of a node, in the toolkit
_ACCURACY = 1e-3  # a day's mean heads are then right to 2 mm, and a third cheaper
_AT_LIMIT = 0.005  # m from its highest or lowest level, at which a tank counts as full or empty


class Position(NamedTuple):
    """All that an operator sets or a control changes."""

    heads: Floats  # m, of the reservoirs and tanks in the network's order
    link_open: NDArray[np.bool_]
    settings: Floats  # as from `Solver.link_settings`


class Routine(NamedTuple):
    """The model's mean day, with a row for each hour from midnight."""

    demands: Floats  # (hours, junctions), m³/s
    positions: list[Position]
    states: list[State]
    running_flows: Floats  # (links,): the largest flow of each, m³/s


def model_routine(network: Network) -> Routine:
    """Demands are means over the model's first week; all else is from its first day."""
    days = int(np.clip(network.duration // (HOURS * HOUR), 1, 7))
    first = (HOUR // 2 - network.start_clock) % (HOURS * HOUR)
    times = (first + HOUR * np.arange(HOURS)) % (HOURS * HOUR)
    demands, positions, states = [], [], []
    with Solver(network, allow_cut_off=True) as solver:
        for day in range(days):
            with suppress(*(SolveError,) * (day > 0)):  # many models hold for one day only
                rows = []
                for time in (times + day * HOURS * HOUR).tolist():
                    states.append(state := solver.solve(time, warm=True))
                    heads = state.heads[network.n_junctions :]
                    positions.append(Position(heads, state.link_open, solver.link_settings()))
                    rows.append(solver.requested_demands())
                demands.append(rows)
    running = np.abs([state.flows * state.link_open for state in states]).max(axis=0)
    pumps = network.link_kinds == "pump"
    speeds = np.max([position.settings for position in positions], axis=0)
    for position in positions:  # one that rests would run at its usual speed
        resting = pumps & (position.settings == 0)
        position.settings[resting] = np.where(speeds > 0, speeds, 1)[resting]
    return Routine(np.mean(demands, axis=0), positions[:HOURS], states[:HOURS], running)


class SteeredSolver(Solver):
    """A solver that is told the position, so that no control, rule or pattern of speeds acts."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, accuracy=_ACCURACY, allow_cut_off=True)
        project, kinds = self._project, network.link_kinds
        steered = network.controlled | np.isin(kinds, ("pump", "prv", "psv"))
        self._steered = np.flatnonzero(steered & (kinds != "check_valve")).tolist()
        for control in range(project.integer("getcount", codes.CONTROLCOUNT), 0, -1):
            project.call("deletecontrol", control)
        for pump in np.flatnonzero(kinds == "pump").tolist():
            project.set_link(pump + 1, codes.LINKPATTERN, 0)
        for reservoir in np.flatnonzero(network.node_kinds == "reservoir").tolist():
            project.set_node(reservoir + 1, _PATTERN, 0)
        self._links = Switchboard(project, network)
        self._balance = Balance(project, network, self._links)

    def set_lengths(self, lengths: Floats) -> None:
        """Other lengths in m, which scale each pipe's friction under any formula."""
        self.network = replace(self.network, lengths=lengths)
        for pipe in np.flatnonzero(lengths).tolist():
            length = lengths[pipe] / self._project.units.length
            self._project.set_link(pipe + 1, codes.LENGTH, length)

    def volumes(self, tank: int, levels: Floats) -> Floats:
        """What a tank holds at these levels in m, in m³."""
        lowest, _, highest = self.network.tank_levels[tank]
        marks, held = np.linspace(lowest, highest, 21), []
        for level in marks:
            self._set_level(tank, float(level))
            held.append(self._project.number("getnodevalue", tank + 1, _INITVOLUME))
        area = (held[-1] - held[0]) / max(highest - lowest, _AT_LIMIT)
        beyond = levels - np.clip(levels, lowest, highest)
        return (np.interp(levels, marks, held) + area * beyond) * self._project.units.length**3

    def steer(self, row: int, position: Position) -> State:
        """The steady state in a `position`, with a `row` of the demands that were set."""
        network, project = self.network, self._project
        for node, head in enumerate(position.heads.tolist(), network.n_junctions):
            if network.node_kinds[node] == "tank":
                self._set_level(node, head - network.elevations[node])
            else:
                project.set_node(node + 1, codes.ELEVATION, head / project.units.length)
        self._begin(row * network.pattern_step, warm=self._solved)
        self._links.impose(tuple(self._switch(link, position) for link in self._steered))
        return self._solve_period(row * HOUR)

    def _set_level(self, tank: int, level: float) -> None:
        row, unit = self._project.tank_rows[self.network.node_ids[tank]], self._project.units.length
        level, margin = level / unit, _AT_LIMIT / unit
        if level > row.highest - margin:
            level = row.highest
        elif level < row.lowest + margin:
            level = row.lowest
        self._project.set_node(tank + 1, codes.TANKLEVEL, level)

    def _switch(self, link: int, position: Position) -> Switch:
        kind, setting = self.network.link_kinds[link], float(position.settings[link])
        is_open = bool(position.link_open[link])
        if kind == "pump":
            return Switch(link, True, setting * is_open)
        if kind in ("pipe", "gpv") or not setting:
            return Switch(link, is_open, None)
        return Switch(link, True, setting / (self._project.units.flow if kind == "fcv" else 1))

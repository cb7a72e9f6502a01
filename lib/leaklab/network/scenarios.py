"""Questions that a planner asks of EPANET: what if pipes are shut, or a hydrant is opened?

Solve a network as it was operated: with given levels and settings in place of its controls.
"""

import ctypes
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.errors import SolveError
from leaklab.network import epanet
from leaklab.network.balance import Balance
from leaklab.network.controls import Switch, Switchboard
from leaklab.network.model import Network
from leaklab.network.solver import Solver, State

HOUR, HOURS = 3600, 24
_INITVOLUME, _PATTERN = 14, 2  # properties of a node, in the toolkit
_ACCURACY = 1e-3  # a day's mean heads are then right to 2 mm, and a third cheaper
_AT_LIMIT = 0.005  # m from its highest or lowest level, at which a tank counts as full or empty


class BoundaryConditions(NamedTuple):
    """All that an operator sets or a control changes."""

    heads: Floats  # m, of the reservoirs and tanks in the network's order
    link_open: NDArray[np.bool_]
    settings: Floats  # as from `Solver.link_settings`


class DiurnalBaseline(NamedTuple):
    """The model's mean day, with a row for each hour from midnight."""

    demands: Floats  # (hours, junctions), m³/s
    positions: list[BoundaryConditions]
    states: list[State]
    running_flows: Floats  # (links,): the largest flow of each, m³/s


def model_routine(network: Network) -> DiurnalBaseline:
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
                    positions.append(
                        BoundaryConditions(heads, state.link_open, solver.link_settings())
                    )
                    rows.append(solver.requested_demands())
                demands.append(rows)
    running = np.abs([state.flows * state.link_open for state in states]).max(axis=0)
    pumps = network.link_kinds == "pump"
    speeds = np.max([position.settings for position in positions], axis=0)
    for position in positions:  # one that rests would run at its usual speed
        resting = pumps & (position.settings == 0)
        position.settings[resting] = np.where(speeds > 0, speeds, 1)[resting]
    return DiurnalBaseline(np.mean(demands, axis=0), positions[:HOURS], states[:HOURS], running)


class SteeredSolver(Solver):
    """A solver that is told the position, so that no control, rule or pattern of speeds acts."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, accuracy=_ACCURACY, allow_cut_off=True)
        project, kinds = self._project, network.link_kinds
        steered = network.controlled | np.isin(kinds, ("pump", "prv", "psv"))
        self._steered = np.flatnonzero(steered & (kinds != "check_valve")).tolist()
        for control in range(project.integer("getcount", epanet.CONTROLCOUNT), 0, -1):
            project.call("deletecontrol", control)
        for pump in np.flatnonzero(kinds == "pump").tolist():
            project.set_link(pump + 1, epanet.LINKPATTERN, 0)
        for reservoir in np.flatnonzero(network.node_kinds == "reservoir").tolist():
            project.set_node(reservoir + 1, _PATTERN, 0)
        self._links = Switchboard(project, network)
        self._balance = Balance(project, network, self._links)

    def set_lengths(self, lengths: Floats) -> None:
        """Other lengths in m, which scale each pipe's friction under any formula."""
        self.network = replace(self.network, lengths=lengths)
        for pipe in np.flatnonzero(lengths).tolist():
            length = lengths[pipe] / self._project.units.length
            self._project.set_link(pipe + 1, epanet.LENGTH, length)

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

    def steer(self, row: int, position: BoundaryConditions) -> State:
        """The steady state in a `position`, with a `row` of the demands that were set."""
        network, project = self.network, self._project
        for node, head in enumerate(position.heads.tolist(), network.n_junctions):
            if network.node_kinds[node] == "tank":
                self._set_level(node, head - network.elevations[node])
            else:
                project.set_node(node + 1, epanet.ELEVATION, head / project.units.length)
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
        self._project.set_node(tank + 1, epanet.TANKLEVEL, level)

    def _switch(self, link: int, position: BoundaryConditions) -> Switch:
        kind, setting = self.network.link_kinds[link], float(position.settings[link])
        is_open = bool(position.link_open[link])
        if kind == "pump":
            return Switch(link, True, setting * is_open)
        if kind in ("pipe", "gpv") or not setting:
            return Switch(link, is_open, None)
        return Switch(link, True, setting / (self._project.units.flow if kind == "fcv" else 1))


# A closure or a fire changes few of a large network's flows, so at EPANET's default accuracy a
# warm start would stop too soon.
_FINEST = 1e-5
_STEADY = b"~steady"  # a pattern's name
_AGE, _QUALITY, _QUALITY_STEP = 2, 12, 2  # EPANET's codes
_HOUR, _DAY = 3600, 86_400
AGE_DAYS = 4


class WhatIf(Solver):
    """Steady states at one `time`. With `fixed_demands`, no demand yields to a low pressure."""

    def __init__(self, network: Network, time: int, *, fixed_demands: bool = False) -> None:
        self.time = time
        driven = network.pressure_driven and not fixed_demands
        super().__init__(replace(network, pressure_driven=driven), allow_cut_off=True)
        self._accuracies = tuple(value for value in self._accuracies if value >= _FINEST)
        self._closed = np.zeros(len(network.link_ids), dtype=bool)
        self._hydrants: dict[int, int] = {}  # by junction, the category of its demands
        self._project.call("addpattern", _STEADY)
        if not driven:
            self._project.call("setdemandmodel", 0, *map(ctypes.c_double, (0, 0.1, 0.5)))

    def state(self, closed: NDArray[np.bool_], hydrant: int = 0, flow: float = 0.0) -> State:
        """With these further links closed, and `flow` m³/s drawn at the junction `hydrant`."""
        for link in np.flatnonzero(closed != self._closed).tolist():
            self.set_link_open(link, not closed[link])
        self._closed[:] = closed
        if not flow:
            return self.solve(self.time, warm=True)
        self._draw(int(hydrant), flow)
        try:
            return self.solve(self.time, warm=True)
        finally:
            self._draw(int(hydrant), 0.0)

    def _draw(self, junction: int, flow: float) -> None:
        project, node = self._project, junction + 1
        if junction not in self._hydrants:
            project.call("adddemand", node, ctypes.c_double(0), _STEADY, b"")
            self._hydrants[junction] = project.integer("getnumdemands", node)
        base = flow / project.units.flow / project.number("getoption", epanet.DEMANDMULT)
        project.call("setbasedemand", node, self._hydrants[junction], ctypes.c_double(base))


def water_ages(network: Network, accuracy: float | None = None) -> Floats:
    """Each junction's mean water age in s on the last of four days, whatever the file's duration.

    All water is new at the start, and tanks mix completely.
    """
    with _Ageing(network, accuracy=accuracy, allow_cut_off=True) as solver:
        return solver.mean_of_last_day()[: network.n_junctions]


class _Ageing(Solver):
    def mean_of_last_day(self) -> Floats:
        project, end = self._project, AGE_DAYS * _DAY
        project.call("setqualtype", _AGE, b"", b"", b"")
        self._begin_run(end, _HOUR)
        project.set_time(epanet.HYDSTEP, _HOUR)
        project.set_time(_QUALITY_STEP, _HOUR // 4)
        project.call("openQ")
        try:
            project.call("initQ", epanet.NOSAVE)
            time, total = 0, np.zeros(len(self.network.node_ids))
            while time < end:
                self._heads(time)
                project.outputs("runQ", (), ctypes.c_long)
                ages, step = project.node_values(_QUALITY) * _HOUR, self._advance()
                project.outputs("nextQ", (), ctypes.c_long)
                total += ages * step * (time >= end - _DAY)
                time += step or end
        finally:
            project.call("closeQ")
        return total / _DAY

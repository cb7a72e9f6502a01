"""Solvers for questions that an input file does not ask.

`SteeredSolver` takes measured levels and settings in place of the file's controls.
`WhatIfSolver` closes pipes and opens hydrants. `water_ages` runs EPANET's analysis of water age.
"""

import ctypes
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.errors import SolveError
from leaklab.network import epanet
from leaklab.network.balance import Balance
from leaklab.network.controls import LinkControls, LinkSetting
from leaklab.network.model import Network
from leaklab.network.solver import Solver, State

HOUR, HOURS_IN_A_DAY, _DAY = 3600, 24, 86_400  # s in an hour, hours in a day, s in a day
_BASELINE_DAYS = 7  # at most so many days of demands are averaged
_STEERED_ACCURACY = 1e-3  # a day's mean heads are then right to 2 mm, and a third cheaper
_VOLUME_POINTS = 21  # levels at which a tank's volume curve is sampled
_AT_LIMIT = 0.005  # m from its highest or lowest level, at which a tank counts as full or empty

# A closure or a fire changes few of a large network's flows, so at EPANET's default accuracy a
# warm start would stop too soon.
_WHAT_IF_ACCURACY = 1e-5
_PDA_DEFAULTS = (0, 0.1, 0.5)  # EPANET wants two pressures and an exponent even for fixed demands
_STEADY = b"~steady"  # the name of a constant pattern, for a hydrant's flow
_AGE_DAYS = 4  # simulated; the mean age is that of the last


class BoundaryConditions(NamedTuple):
    """The heads of the sources, and all that an operator sets or a control changes."""

    heads: Floats  # m, of the reservoirs and tanks in the network's order
    link_open: NDArray[np.bool_]
    settings: Floats  # as from `Solver.link_settings`


class DiurnalBaseline(NamedTuple):
    """The model's mean day, with a row for each hour from midnight."""

    demands: Floats  # (hours, junctions), m³/s
    conditions: list[BoundaryConditions]
    states: list[State]
    running_flows: Floats  # (links,): the largest flow of each, m³/s


def diurnal_baseline(network: Network) -> DiurnalBaseline:
    """The model's mean day. Demands are means over its first week; the rest is of its first day."""
    days = int(np.clip(network.duration // _DAY, 1, _BASELINE_DAYS))
    times = (HOUR // 2 - network.start_clock + HOUR * np.arange(HOURS_IN_A_DAY)) % _DAY
    demands, conditions, states = [], [], []
    with Solver(network, allow_cut_off=True) as solver:
        for day in range(days):
            rows = []
            try:
                for time in (times + day * _DAY).tolist():
                    state = solver.solve(time, warm=True)
                    heads, settings = state.heads[network.n_junctions :], solver.link_settings()
                    states.append(state)
                    conditions.append(BoundaryConditions(heads, state.link_open, settings))
                    rows.append(solver.requested_demands())
                demands.append(rows)
            except SolveError:
                if day == 0:  # a later failure is no error: many models hold for one day only
                    raise
    running = np.abs([state.flows * state.link_open for state in states]).max(axis=0)
    pumps = network.link_kinds == "pump"
    speeds = np.max([hour.settings for hour in conditions], axis=0)
    for hour in conditions:  # a pump that is off would run at its usual speed
        stopped = pumps & (hour.settings == 0)
        hour.settings[stopped] = np.where(speeds > 0, speeds, 1)[stopped]
    return DiurnalBaseline(
        np.mean(demands, axis=0), conditions[:HOURS_IN_A_DAY], states[:HOURS_IN_A_DAY], running
    )


class SteeredSolver(Solver):
    """Solves under given boundary conditions, so that no control, rule or speed pattern acts."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, accuracy=_STEERED_ACCURACY, allow_cut_off=True)
        project, kinds = self._project, network.link_kinds
        steered = network.controlled | np.isin(kinds, ("pump", "prv", "psv"))
        self._steered = np.flatnonzero(steered & (kinds != "check_valve")).tolist()
        for control in range(project.integer("getcount", epanet.CONTROLCOUNT), 0, -1):
            project.call("deletecontrol", control)
        for pump in np.flatnonzero(kinds == "pump").tolist():
            project.set_link(pump + 1, epanet.LINKPATTERN, 0)
        for reservoir in np.flatnonzero(network.node_kinds == "reservoir").tolist():
            project.set_node(reservoir + 1, epanet.PATTERN, 0)
        self._links = LinkControls(project, network)
        self._balance = Balance(project, network, self._links)

    def set_lengths(self, lengths: Floats) -> None:
        """Replace the lengths, in m. That scales each pipe's friction under any head-loss law."""
        self.network = replace(self.network, lengths=lengths)
        for pipe in np.flatnonzero(lengths).tolist():
            length = lengths[pipe] / self._project.units.length
            self._project.set_link(pipe + 1, epanet.LENGTH, length)

    def volumes(self, tank: int, levels: Floats) -> Floats:
        """What a tank holds at these levels in m, in m³."""
        lowest, _, highest = self.network.tank_levels[tank]
        sampled, held = np.linspace(lowest, highest, _VOLUME_POINTS), []
        for level in sampled:
            self._set_level(tank, float(level))
            held.append(self._project.number("getnodevalue", tank + 1, epanet.INITVOLUME))
        area = (held[-1] - held[0]) / max(highest - lowest, _AT_LIMIT)
        beyond = levels - np.clip(levels, lowest, highest)
        return (np.interp(levels, sampled, held) + area * beyond) * self._project.units.length**3

    def steer(self, row: int, conditions: BoundaryConditions) -> State:
        """The steady state under these `conditions`, for one `row` of `set_demands`."""
        network, project = self.network, self._project
        for node, head in enumerate(conditions.heads.tolist(), network.n_junctions):
            if network.node_kinds[node] == "tank":
                self._set_level(node, head - network.elevations[node])
            else:
                project.set_node(node + 1, epanet.ELEVATION, head / project.units.length)
        self._begin(row * network.pattern_step, warm=self._solved)
        self._links.impose(tuple(self._link_setting(link, conditions) for link in self._steered))
        return self._solve_period(row * HOUR)

    def _set_level(self, tank: int, level: float) -> None:
        row, unit = self._project.tank_rows[self.network.node_ids[tank]], self._project.units.length
        level, margin = level / unit, _AT_LIMIT / unit
        if level > row.highest - margin:
            level = row.highest
        elif level < row.lowest + margin:
            level = row.lowest
        self._project.set_node(tank + 1, epanet.TANKLEVEL, level)

    def _link_setting(self, link: int, conditions: BoundaryConditions) -> LinkSetting:
        kind, setting = self.network.link_kinds[link], float(conditions.settings[link])
        is_open = bool(conditions.link_open[link])
        if kind == "pump":
            return LinkSetting(link, True, setting if is_open else 0.0)
        if kind in ("pipe", "gpv") or not setting:
            return LinkSetting(link, is_open, None)
        return LinkSetting(link, True, setting / (self._project.units.flow if kind == "fcv" else 1))


class WhatIfSolver(Solver):
    """Steady states at one `time`. With `fixed_demands`, no demand yields to a low pressure."""

    def __init__(self, network: Network, time: int, *, fixed_demands: bool = False) -> None:
        self.time = time
        driven = network.pressure_driven and not fixed_demands
        super().__init__(replace(network, pressure_driven=driven), allow_cut_off=True)
        self._accuracies = tuple(value for value in self._accuracies if value >= _WHAT_IF_ACCURACY)
        self._closed = np.zeros(len(network.link_ids), dtype=bool)
        self._hydrants: dict[int, int] = {}  # by junction, the category of its demands
        self._project.call("addpattern", _STEADY)
        if not driven:
            self._project.call("setdemandmodel", epanet.DDA, *map(ctypes.c_double, _PDA_DEFAULTS))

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
    with _AgeSolver(network, accuracy=accuracy, allow_cut_off=True) as solver:
        return solver.mean_of_last_day()[: network.n_junctions]


class _AgeSolver(Solver):
    def mean_of_last_day(self) -> Floats:
        project, end = self._project, _AGE_DAYS * _DAY
        project.call("setqualtype", epanet.AGE, b"", b"", b"")
        self._begin_run(end, HOUR)
        project.set_time(epanet.HYDSTEP, HOUR)
        project.set_time(epanet.QUALSTEP, HOUR // 4)
        project.call("openQ")
        try:
            project.call("initQ", epanet.NOSAVE)
            time, total = 0, np.zeros(len(self.network.node_ids))
            while time < end:
                self._heads(time)
                project.outputs("runQ", (), ctypes.c_long)
                ages, step = project.node_values(epanet.QUALITY) * HOUR, self._advance()
                project.outputs("nextQ", (), ctypes.c_long)
                if time >= end - _DAY:
                    total += ages * step
                time += step or end
        finally:
            project.call("closeQ")
        return total / _DAY

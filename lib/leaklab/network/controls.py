"""The links and tanks of an open EPANET project: statuses, settings, controls and level limits."""

import ctypes
from bisect import bisect_right
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from leaklab.errors import SolveError
from leaklab.network import epanet
from leaklab.network.epanet import Project
from leaklab.network.model import Network

_ROUND_OFF = 1e-7  # in the file's unit of length; a level this near a tank's limit is on it


class LinkSetting(NamedTuple):
    """How a link has been set, whether or not water can pass it."""

    link: int
    is_open: bool
    setting: float | None  # a pump's speed or a regulating valve's setting, in the project's units


class ControlPeriod(NamedTuple):
    """The controlled links during one hydraulic step."""

    end: int  # s
    switches: tuple[LinkSetting, ...]


class LinkControls:
    """The statuses and settings of a project's links, which count from 0."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project, self._kinds = project, network.link_kinds
        self._statuses = project.link_values(epanet.INITSTATUS)
        self._settings = project.link_values(epanet.INITSETTING)
        self._patterns = project.link_values(epanet.LINKPATTERN)
        named = project.link_values(epanet.LINK_INCONTROL) > 0
        self.controlled: list[int] = np.flatnonzero(named & (self._kinds != "check_valve")).tolist()
        self._by_time_or_level: list[int] = []  # the controls' indices, from 1
        # For each link that a junction's pressure switches, the arguments that set its controls.
        self.by_pressure: dict[int, list[tuple[object, ...]]] = {}
        self._forced: list[LinkSetting] = []  # the valves held open, with their earlier settings
        integer, number = ctypes.c_int, ctypes.c_double
        for control in range(1, project.integer("getcount", epanet.CONTROLCOUNT) + 1):
            kind, link, setting, node, level = project.outputs(
                "getcontrol", (control,), integer, integer, number, integer, number
            )
            if 1 <= node <= network.n_junctions:
                arguments = (control, kind, link, number(setting), node, number(level))
                self.by_pressure.setdefault(link - 1, []).append(arguments)
            else:
                self._by_time_or_level.append(control)
        self._paused = False

    def set_initially(self, link: int, is_open: bool) -> None:
        """Close a link from the start, or open it with the function that its row gives it."""
        project, index, kind = self._project, link + 1, self._kinds[link]
        if kind == "check_valve":
            # EPANET lets only a plain pipe be closed, and changes types only between analyses.
            new_type = epanet.LINK_KINDS.index(kind if is_open else "pipe")
            project.call("closeH")
            project.call(
                "setlinktype", ctypes.byref(ctypes.c_int(index)), new_type, epanet.UNCONDITIONAL
            )
            project.call("openH")
            if is_open:
                return
        project.set_link(index, epanet.INITSTATUS, is_open)
        if kind == "pump":
            speed = self._settings[link] or project.pump_rows[link].speed
            project.set_link(index, epanet.INITSETTING, speed if is_open else 0.0)
            if link not in self.controlled:  # a pattern of speeds would start it again
                project.set_link(index, epanet.LINKPATTERN, self._patterns[link] if is_open else 0)
        elif is_open and kind not in ("pipe", "gpv") and self._statuses[link] != epanet.FULLY_OPEN:
            project.set_link(index, epanet.INITSETTING, self._settings[link])

    def read(self) -> tuple[LinkSetting, ...]:
        """How the controlled links are set now."""
        states = self._project.link_values(epanet.LINK_STATE)
        settings = self._project.link_values(epanet.SETTING)
        switches = []
        for link in self.controlled:
            kind, state, setting = self._kinds[link], states[link], float(settings[link])
            if kind == "pump":
                speed = 0.0 if state == epanet.STATE_CLOSED else setting
                switches.append(LinkSetting(link, True, speed))
            elif kind not in ("pipe", "gpv") and (setting or state >= epanet.STATE_ACTIVE):
                switches.append(LinkSetting(link, True, setting))
            else:  # a full tank may hold it shut, which is another state
                switches.append(LinkSetting(link, bool(state != epanet.STATE_CLOSED), None))
        return tuple(switches)

    def impose(self, switches: tuple[LinkSetting, ...]) -> None:
        """Set links until the project is next initialised."""
        for link, is_open, setting in switches:
            if setting is None:
                self._project.set_link(link + 1, epanet.STATUS, is_open)
            else:
                self._project.set_link(link + 1, epanet.SETTING, setting)

    def force_open(self, valve: LinkSetting) -> None:
        """Open a valve fully, against its setting and its controls, until `release`."""
        self._forced.append(valve)
        self.impose((LinkSetting(valve.link, True, None),))
        for control, kind, _, *rest in self.by_pressure.get(valve.link, ()):
            self._project.call("setcontrol", control, kind, 0, *rest)  # on no link

    def release(self) -> None:
        """Give the valves that were forced open their settings and controls back."""
        while self._forced:
            valve = self._forced.pop()
            self.impose((valve,))
            for arguments in self.by_pressure.get(valve.link, ()):
                self._project.call("setcontrol", *arguments)

    def pause_controls(self, paused: bool) -> None:
        """Keep time and tank levels from changing controlled links. Pressures still may."""
        if paused == self._paused:
            return
        self._paused = paused
        for control in self._by_time_or_level:
            self._project.call("setcontrolenabled", control, not paused)
        for link in self.controlled:
            if self._patterns[link]:
                pattern = 0 if paused else self._patterns[link]
                self._project.set_link(link + 1, epanet.LINKPATTERN, pattern)


class ControlHistory:
    """The controlled links over time, from a simulation that runs only as far as is needed."""

    def __init__(self, periods: Generator[ControlPeriod, None, None]) -> None:
        self._coming = periods
        self._past: list[ControlPeriod] = []
        self._failure: SolveError | None = None

    def at(self, time: int) -> tuple[LinkSetting, ...]:
        """The links at `time` s. Raises `SolveError` if the simulation does not get so far."""
        past = self._past
        while not past or past[-1].end <= time:
            if self._failure:
                raise SolveError(
                    f"{self._failure} So it is not known how the controls leave the links later."
                )
            try:
                period = next(self._coming)
            except SolveError as failure:
                self._failure = failure
                continue
            if past and past[-1].switches == period.switches:
                past.pop()
            past.append(period)
        return past[bisect_right(past, time, key=lambda period: period.end)].switches

    def close(self) -> None:
        self._coming.close()


class TankLimits:
    """Makes a full tank stop filling, and an empty one stop supplying.

    EPANET 2.3 shuts a tank's links only at exactly its limit. A level that it derives from the
    volume can miss that by a last bit, and water then vanishes into the tank, or flows from it.
    """

    def __init__(self, project: Project, network: Network) -> None:
        self._project = project
        # Only the file's own numbers give the same bits as the limits that EPANET made of them.
        rows = {network.node_index(tank): row for tank, row in project.tank_rows.items()}
        self._rows = {tank: row for tank, row in rows.items() if network.node_kinds[tank] == "tank"}
        self._moved: set[int] = set()

    def enforce(self) -> None:
        """Put each level that has reached a limit exactly on it, after a step of a run."""
        for tank, row in self._rows.items():
            level = self._project.number("getnodevalue", tank + 1, epanet.HEAD) - row.elevation
            for limit in (row.lowest, row.highest):
                if abs(level - limit) < _ROUND_OFF:
                    self._project.set_node(tank + 1, epanet.TANKLEVEL, limit)
                    self._moved.add(tank)

    def restore(self) -> None:
        """Restore the initial levels, which the toolkit overwrites whenever a level is set."""
        while self._moved:
            tank = self._moved.pop()
            self._project.set_node(tank + 1, epanet.TANKLEVEL, self._rows[tank].initial)

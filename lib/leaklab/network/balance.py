"""Balance an EPANET project at one instant, and correct the known faults of its solution.

EPANET returns numbers after its trials have run out, lets closed links seep, and lets a leak draw
water in. It also lets a sustaining valve starve a demand that has no other supply, and may leave a
pump stalled that a control has started.
"""

import ctypes
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats
from leaklab.network import epanet
from leaklab.network.controls import LinkControls, LinkSetting
from leaklab.network.epanet import Project, ToolkitError
from leaklab.network.graph import connected_parts, supplied_nodes
from leaklab.network.model import Network

ACCURACIES = (1e-6, 1e-5, 1e-4, 1e-3)  # the last is EPANET's default
_LEAST_TRIALS = 200  # files often allow 40, which suits their own looser accuracy
_FORCED_DROP = 500.0  # m; EPANET loses this much to force 0.5 mL/s through a valve that is shut
_AT_REST = 1e-6  # m³/s by which no flow may change, where all are too small for a relative test
_LOOSEST_ACCURACY = 0.1  # the largest value that EPANET accepts
_WATCHED_TRIALS = 40  # further trials that show which link prevents convergence


class Solution(NamedTuple):
    accuracy: float | None  # the one reached; None if the trials ran out
    heads: Floats  # m


class CutOff(NamedTuple):
    """The part of a network that no source reaches."""

    nodes: NDArray[np.bool_]
    links: NDArray[np.bool_]  # those between such nodes
    starved: NDArray[np.bool_]  # the nodes whose demand does not fall with the pressure


class Balance:
    """Solves a project as it stands. Nodes and links count from 0."""

    def __init__(self, project: Project, network: Network, links: LinkControls) -> None:
        self._project, self._network, self._links = project, network, links
        self._trials = max(project.number("getoption", epanet.TRIALS), _LEAST_TRIALS)
        project.set_option(epanet.TRIALS, self._trials)
        project.set_option(epanet.UNBALANCED, 0)  # no extra trials with frozen valves
        kinds = network.link_kinds
        at_rest = (kinds == "pump") & (project.link_values(epanet.INITSETTING) == 0)
        self._idle_pumps = np.flatnonzero(at_rest & network.initially_open).tolist()
        self._may_stall = [link for link in sorted(links.by_pressure) if network.pump_powers[link]]
        self._limiting = np.flatnonzero((kinds == "fcv") | (kinds == "psv"))
        # A sustaining valve can starve only fixed demands, not those that fall with the pressure.
        self._sustaining = np.flatnonzero((kinds == "psv") & (not network.pressure_driven))
        self._leaks: dict[int, float] = {}  # emitters that are larger than the file's
        self._shut_leaks: dict[int, float] = {}  # those of them that have no pressure just now
        self._removed: set[int] = set()  # emitters for which EPANET still reports their last flow
        self._unsupplied: tuple[bytes, NDArray[np.bool_]] = (b"", np.empty(0, dtype=bool))

    def set_emitter(self, junction: int, coefficient: float) -> None:
        """Replace an emitter, in m³/s at 1 m."""
        self._write_emitter(junction, coefficient)
        self._shut_leaks.pop(junction, None)
        if coefficient > self._network.emitters[junction]:
            self._leaks[junction] = coefficient
        else:
            self._leaks.pop(junction, None)

    def _write_emitter(self, junction: int, coefficient: float) -> None:
        project = self._project
        project.set_node(junction + 1, epanet.EMITTER, coefficient / project.units.emitter)
        if coefficient:
            self._removed.discard(junction)
        else:
            self._removed.add(junction)

    def initialise(self, warm: bool) -> None:
        """Put tanks and links back to their start; the flows too, unless `warm`."""
        self._links.release()
        self._reopen_leaks()
        self._project.call("initH", epanet.NOSAVE if warm else epanet.INITFLOW)
        self._removed.clear()

    def settle(self, accuracies: tuple[float, ...]) -> Solution:
        """Solve to the first of `accuracies` that can be reached, and correct EPANET's faults."""
        network, solution = self._network, self._converge(accuracies)
        may_stall = self._may_stall
        while True:
            heads = solution.heads
            if may_stall and self._restart(may_stall):
                may_stall = []
            elif len(self._sustaining) and (valve := self._starving_valve(solution)):
                self._links.force_open(valve)
                self._reopen_leaks()
            elif drawing := [j for j in self._leaks if heads[j] < network.elevations[j]]:
                for junction in drawing:
                    self._shut_leaks[junction] = self._leaks.pop(junction)
                    self._write_emitter(junction, network.emitters[junction])
            else:
                return solution
            self._links.pause_controls(True)  # they have acted, and would undo this
            solution = self._converge(accuracies)

    def resume(self) -> None:
        """Undo what `settle` changed for one instant, before a run goes on."""
        self._links.release()
        self._reopen_leaks()
        self._links.pause_controls(False)

    def _reopen_leaks(self) -> None:
        while self._shut_leaks:
            self.set_emitter(*self._shut_leaks.popitem())

    def _converge(self, accuracies: tuple[float, ...]) -> Solution:
        project, loosest = self._project, accuracies[-1]
        reached = next(filter(self._try, accuracies), None)
        may_retry = reached is None and loosest >= ACCURACIES[-1]
        if may_retry and (self._try_at_rest() or self._try_without_dry_pipes()):
            reached = loosest
        return Solution(reached, project.node_values(epanet.HEAD) * project.units.length)

    def _try(self, accuracy: float) -> bool:
        project = self._project
        project.set_option(epanet.ACCURACY, accuracy)
        try:
            warning = project.call("runH", ctypes.byref(ctypes.c_long()))
        except ToolkitError:  # an ill-conditioned trial
            return False
        # Only one warning is returned, which may hide that of too many trials.
        return not warning or project.number("getstatistic", epanet.ITERATIONS) <= self._trials

    def _try_at_rest(self) -> bool:
        """Solve with an absolute test, since the relative change of zero flows is never small."""
        project = self._project
        stated = project.number("getoption", epanet.FLOWCHANGE)
        project.set_option(epanet.FLOWCHANGE, _AT_REST / project.units.flow)
        settled = self._try(_LOOSEST_ACCURACY)
        project.set_option(epanet.FLOWCHANGE, stated)
        return settled

    def _try_without_dry_pipes(self) -> bool:
        """Solve with the cut-off pipes closed, since they can make the equations singular."""
        network, project = self._network, self._project
        link_open = project.link_values(epanet.STATUS) > 0
        dry = ~supplied_nodes(network, link_open)
        inside = link_open & dry[network.link_nodes].all(axis=1) & (network.link_kinds == "pipe")
        pipes = np.flatnonzero(inside).tolist()
        if not pipes:
            return False
        self._links.impose(tuple(LinkSetting(pipe, False, None) for pipe in pipes))
        settled = self._try(ACCURACIES[0]) or self._try_at_rest() or self._try(ACCURACIES[-1])
        self._links.impose(tuple(LinkSetting(pipe, True, None) for pipe in pipes))
        still_dry = ~supplied_nodes(network, project.link_values(epanet.STATUS) > 0)
        return settled and bool(still_dry[dry].all())

    def _restart(self, pumps: list[int]) -> bool:
        """Give stalled constant-power pumps a first flow, and say whether there were any.

        A control on pressure starts one from no flow, where its law gives EPANET no direction.
        """
        states = self._project.link_values(epanet.LINK_STATE)
        speeds = self._project.link_values(epanet.SETTING)
        stalled = [pump for pump in pumps if states[pump] == epanet.STATE_HELD_SHUT]
        self._links.impose(tuple(LinkSetting(pump, True, speeds[pump]) for pump in stalled))
        return bool(stalled)

    def _starving_valve(self, solution: Solution) -> LinkSetting | None:
        """A sustaining valve that could hold its setting only by denying a fixed demand.

        EPANET 2.2 opens such a valve fully. 2.3 leaves it throttled or shut, or never settles.
        """
        network, project = self._network, self._project
        heads, unsettled = solution.heads, solution.accuracy is None
        _, outlets = network.link_nodes[self._sustaining].T
        suspects = self._sustaining[unsettled | (heads[outlets] < network.elevations[outlets])]
        if not len(suspects):
            return None
        statuses, settings = project.link_values(epanet.STATUS), project.link_values(epanet.SETTING)
        states = project.link_values(epanet.LINK_STATE)
        demands = project.node_values(epanet.DEMANDFLOW)
        for link in sorted(suspects.tolist(), key=lambda link: settings[link]):
            throttles = unsettled or states[link] in (epanet.STATE_CLOSED, epanet.STATE_ACTIVE)
            if not settings[link] or not throttles:  # one that is held open has no setting
                continue
            inlet, outlet = network.link_nodes[link]
            passable = statuses > 0
            passable[link] = False
            part = connected_parts(network, passable)
            behind = part == part[outlet]
            alone = not behind[network.n_junctions :].any() and demands[behind].sum() > 0
            if (alone and not behind[inlet]) or heads[inlet] - heads[outlet] > _FORCED_DROP:
                return LinkSetting(link, True, float(settings[link]))
        return None

    def outflows(self) -> Floats:
        """What leaves at each node, in m³/s."""
        outflows = self._project.node_values(epanet.DEMAND)
        if self._removed:
            removed = list(self._removed)
            outflows[removed] -= self._project.node_values(epanet.EMITTERFLOW)[removed]
        return outflows * self._project.units.flow

    def open_links(self) -> NDArray[np.bool_]:
        """Which links water can pass."""
        link_open = self._project.link_values(epanet.STATUS) > 0
        for pump in self._idle_pumps:  # EPANET calls them open
            link_open[pump] &= self._project.number("getlinkvalue", pump + 1, epanet.SETTING) > 0
        return link_open

    def cut_off(self, heads: Floats, link_open: NDArray[np.bool_]) -> CutOff | None:
        """The part cut off by closed links, or by valves that pass less than the demand, if any."""
        network, passable = self._network, link_open
        if len(self._limiting):
            inlets, outlets = network.link_nodes[self._limiting].T
            passable = link_open.copy()
            passable[self._limiting] &= heads[inlets] - heads[outlets] < _FORCED_DROP
        if passable.all():
            return None
        known_for, nodes = self._unsupplied
        if passable.tobytes() != known_for:
            nodes = ~supplied_nodes(network, passable)
            self._unsupplied = (passable.tobytes(), nodes)
        if not nodes.any():
            return None
        demands = self._project.node_values(epanet.FULLDEMAND)
        starved = nodes & (demands != 0)
        if network.pressure_driven:
            if (wells := nodes & (demands < 0)).any():  # the customers there share this inflow
                part = connected_parts(network, passable)
                fed = np.bincount(part, demands) >= 0
                nodes = nodes & ~np.isin(part, part[wells & fed[part]])
            starved &= nodes & (demands < 0)
        first, second = network.link_nodes.T
        return CutOff(nodes, nodes[first] & nodes[second], starved)

    def why_unsettled(self, accuracy: float) -> str:
        """Explain why `settle` ran out of trials, by watching the links over some more of them."""
        project, seen = self._project, []
        project.set_option(epanet.TRIALS, 1)
        for _ in range(_WATCHED_TRIALS):
            with suppress(ToolkitError):
                project.call("runH", ctypes.byref(ctypes.c_long()))
            statuses = project.link_values(epanet.STATUS)
            seen.append(np.r_[statuses, project.link_values(epanet.SETTING)])
        project.set_option(epanet.TRIALS, self._trials)
        changing = np.flatnonzero(np.ptp(seen, axis=0).reshape(2, -1).any(axis=0)).tolist()
        by_controls = [link for link in changing if link in self._links.controlled]
        names = ", ".join(self._network.link_ids[link] for link in (by_controls or changing)[:5])
        cause = f"the flows do not converge to {accuracy:g}"
        if by_controls:
            return f"{cause}, since link {names} keeps switching under its controls"
        return f"{cause}, since link {names} keeps changing its status" if changing else cause

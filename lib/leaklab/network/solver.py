"""Steady and extended-period solutions on one open EPANET project.

The functions after `Solver` tell from a `State` where the supply fails, and why.
"""

import ctypes
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from leaklab.arrays import Floats
from leaklab.errors import InputError, SolveError, require_count, require_positive
from leaklab.network import epanet
from leaklab.network.balance import ACCURACIES, Balance
from leaklab.network.controls import ControlHistory, ControlPeriod, LinkControls, TankLimits
from leaklab.network.epanet import Project
from leaklab.network.graph import connected_parts, describe_nodes
from leaklab.network.model import Network
from leaklab.network.reader import NetworkSource, read_network

_NO_PRESSURE = 0.1  # m; a customer with no more than this gets no water
_EMPTY = 1e-3  # m above its lowest level, below which a tank is empty
_NO_OUTFLOW = 1e-6  # m³/s; a network that delivers less is at rest
_FRICTION_MARGIN = 1.01  # on the friction loss, so that a borderline case is blamed on friction

_LEAST_EMITTER = 1e-15  # m³/s at 1 m; EPANET's inverse power of a smaller one could overflow
_LONGEST_RUN = 2_000_000_000  # s; EPANET counts time in 32 bits on Windows


@dataclass(frozen=True, eq=False)
class State:
    """One hydraulic solution. The arrays follow the network's order of nodes and links.

    Attributes
    ----------
    time : int
        In s from the start of the simulation.
    heads, pressures : ndarray of shape (nodes,)
        In m; pressure is head above the node's elevation. NaN where a node is cut off.
    outflows : ndarray of shape (nodes,)
        In m³/s: demand, emitter and leakage. Negative where a source supplies.
    flows : ndarray of shape (links,)
        In m³/s, from a link's first node to its second.
    link_open : ndarray of bool

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> with Solver(load_network("hanoi")) as solver:
    ...     state = solver.solve(10 * 3600)
    >>> print(f"{-state.outflows[-1]:.2f} m³/s from the reservoir")
    4.62 m³/s from the reservoir
    """

    time: int
    heads: Floats
    pressures: Floats
    outflows: Floats
    flows: Floats
    link_open: NDArray[np.bool_]


class Solver:
    """Opens a network once and solves it many times, with changes that `restore` undoes.

    Nodes and links are addressed by their index in `network`.

    Parameters
    ----------
    network : path, WNTR model or Network
    accuracy : float, optional
        EPANET's convergence test: the change of the flows in the last trial, relative to their sum.
        The file's own value is usually too loose for the small differences that a leak makes. By
        default a solve reaches 1e-6, or at least 1e-3 where round-off in a large network prevents
        that. Give a value to insist on it.
    allow_cut_off : bool
        Nodes that closed links cut off get NaN for head and pressure. Without this option, that
        is an error if they have a demand which does not depend on pressure.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> with Solver(load_network("hanoi")) as solver:
    ...     before = solver.solve()
    ...     solver.set_emitter(11, 0.005)
    ...     after = solver.solve()
    >>> print(f"{after.outflows[11] - before.outflows[11]:.3f} m³/s")
    0.050 m³/s
    """

    def __init__(
        self, network: NetworkSource, *, accuracy: float | None = None, allow_cut_off: bool = False
    ) -> None:
        if accuracy is not None and not 1e-8 <= accuracy <= 0.1:
            raise InputError(f"accuracy must lie between 1e-8 and 0.1, not {accuracy}.")
        self.network: Network = read_network(network)
        self._accuracy, self._allow_cut_off = accuracy, allow_cut_off
        self._accuracies: tuple[float, ...] = ACCURACIES if accuracy is None else (accuracy,)
        self._history: ControlHistory | None = None
        self._switched: dict[int, bool] = {}  # controlled links that start otherwise than on file
        self._open()
        if accuracy is None:
            # Settled on the unchanged network, so that no solve depends on those before it.
            self._begin(0, warm=False)
            reachable = self._balance.settle(ACCURACIES).accuracy or ACCURACIES[-1]
            self._accuracies = ACCURACIES[ACCURACIES.index(reachable) :]

    def _open(self) -> None:
        project = self._project = Project(self.network.text, self.network.name)
        self._links = LinkControls(project, self.network)
        self._balance = Balance(project, self.network, self._links)
        self._tanks = TankLimits(project, self.network)
        self._pattern_start = project.time(epanet.PATTERNSTART)
        self._time_set: int | None = None
        self._changed_emitters: set[int] = set()
        self._changed_pipes: set[int] = set()
        self._first_own_pattern = 0
        self._must_reopen = False
        self._solved = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Free the EPANET project and its temporary folder."""
        self._project.close()
        self._forget_history()

    def set_emitter(self, junction: int, coefficient: float) -> None:
        """Replace a junction's emitter, to simulate a leak.

        Parameters
        ----------
        junction : int
        coefficient : float
            In m³/s at 1 m of pressure. What it adds to the file's own emitter passes nothing
            while the pressure is negative.
        """
        self._check_index("junction", junction, self.network.n_junctions)
        require_positive("An emitter coefficient", coefficient, or_zero=True)
        self._changed_emitters.add(junction)
        self._balance.set_emitter(int(junction), 0 if coefficient < _LEAST_EMITTER else coefficient)

    def set_demands(self, demands: ArrayLike) -> None:
        """Replace all demands, in m³/s. The file's demand patterns and multiplier cease to apply.

        Parameters
        ----------
        demands : array of shape (junctions,) or (periods, junctions)
            Rows follow each other at each `network.pattern_step`, and then repeat. That is the
            fast way to solve many cases on a network without controls: set them once, then call
            `solve(row * network.pattern_step)`.
        """
        table = np.atleast_2d(np.asarray(demands, dtype=float))
        n_junctions = self.network.n_junctions
        if table.ndim != 2 or table.shape[1] != n_junctions or not len(table):
            raise InputError(
                f"demands need a value for each of {n_junctions} junctions, "
                f"but have the shape {np.shape(demands)}."
            )
        if not np.isfinite(table).all():
            raise InputError("demands must be finite numbers.")
        if not self._first_own_pattern:
            self._give_each_junction_a_pattern()
        table = np.roll(table, self._pattern_start // self.network.pattern_step, axis=0)
        patterns = np.ascontiguousarray(table.T) / self._project.units.flow
        address, stride = patterns.ctypes.data, patterns.shape[1] * patterns.itemsize
        for junction in range(n_junctions):
            row = ctypes.c_void_p(address + junction * stride)
            self._project.call("setpattern", self._first_own_pattern + junction, row, len(table))

    def _give_each_junction_a_pattern(self) -> None:
        project = self._project
        self._must_reopen = True
        self._first_own_pattern = project.integer("getcount", epanet.PATCOUNT) + 1
        project.set_option(epanet.DEMANDMULT, 1)
        for node in range(1, self.network.n_junctions + 1):
            pattern = f"~leaklab{node}".encode()
            project.call("addpattern", pattern)
            for category in range(1, project.integer("getnumdemands", node) + 1):
                project.call("setbasedemand", node, category, ctypes.c_double(0))
            project.call("adddemand", node, ctypes.c_double(1), pattern, b"")

    def set_link_open(self, link: int, is_open: bool) -> None:
        """Set a link's initial status. The file's controls and rules may still change it.

        Parameters
        ----------
        link : int
        is_open : bool
            An opened pump runs, and an opened valve or check valve works, as its row in the file
            says, even if [STATUS] closes it.
        """
        self._check_index("link", link, len(self.network.link_ids))
        link, is_open, kind = int(link), bool(is_open), self.network.link_kinds[link]
        self._links.set_initially(link, is_open)
        if link in self._links.controlled:
            self._switched[link] = is_open
            self._forget_history()
            self._must_reopen = True
        elif kind == "pipe":
            self._changed_pipes.add(link)
        else:
            self._must_reopen = True
            if kind == "check_valve":  # EPANET has dropped its flows, so no warm start is possible
                self._solved = False

    def restore(self) -> None:
        """Undo every change. This is instant after changes to emitters and plain pipes alone."""
        if self._must_reopen:
            if self._switched:
                self._switched.clear()
                self._forget_history()
            self._project.close()
            self._open()
            return
        for junction in list(self._changed_emitters):
            self.set_emitter(junction, self.network.emitters[junction])
        for link in list(self._changed_pipes):
            self.set_link_open(link, self.network.initially_open[link])
        self._changed_emitters.clear()
        self._changed_pipes.clear()

    def solve(self, time: int = 0, *, warm: bool = False) -> State:
        """The steady state at one time, with tanks at their first level.

        Parameters
        ----------
        time : int
            In s from the start. Patterns and the clock stand at this time, and links are as the
            controls and rules leave them in a run with the file's own demands and emitters. Only
            controls on a junction's pressure also answer the changes made here.
        warm : bool
            Start from the last flows: faster after a small change, and equal within `accuracy`.
            Otherwise the result does not depend on earlier solves.

        Returns
        -------
        State

        Raises
        ------
        SolveError
            If EPANET runs out of trials, or a demand is cut off.
        """
        require_count("time", time, least=0)
        time = int(time)
        self._begin(time, warm and self._solved)
        if time and self._links.controlled:
            if self._history is None:
                self._history = ControlHistory(
                    _replay(self.network, self._accuracy, self._switched)
                )
            self._links.pause_controls(True)
            self._links.impose(self._history.at(min(time, _LONGEST_RUN - 1)))
        else:
            self._links.pause_controls(False)
        return self._solve_period(time)

    def run(self, duration: int | None = None, step: int | None = None) -> Iterator[State]:
        """Simulate over time, with tanks, controls and rules.

        Changes to emitters and demands made between two states act from then on.

        Parameters
        ----------
        duration, step : int, optional
            In s; by default the file's duration and hydraulic step.

        Yields
        ------
        State
            One every `step`, with both ends included.
        """
        duration = self.network.duration if duration is None else duration
        step = self.network.hydraulic_step if step is None else step
        require_count("duration", duration, least=0)
        require_count("step", step)
        self._begin_run(int(duration), int(step))
        time = 0
        while time <= duration:
            state = self._solve_period(time)
            if time % step == 0:
                yield state
            if not (advance := self._advance()):
                return
            time += advance

    def requested_demands(self) -> Floats:
        """After a solve: what the customers at each junction ask for.

        Returns
        -------
        ndarray of shape (junctions,)
            In m³/s, as `set_demands` takes them: without emitters and leakage, and before any
            lack of pressure.
        """
        demands = self._project.node_values(epanet.FULLDEMAND)[: self.network.n_junctions]
        return demands * self._project.units.flow

    def link_settings(self) -> Floats:
        """After a solve: each pump's relative speed, and each valve's setting in SI units.

        Returns
        -------
        ndarray of shape (links,)
            PRVs, PSVs and PBVs in m of pressure, FCVs in m³/s, TCVs as a loss coefficient.
        """
        is_fcv = self.network.link_kinds == "fcv"
        settings = self._project.link_values(epanet.SETTING)
        return settings * np.where(is_fcv, self._project.units.flow, 1.0)

    def _forget_history(self) -> None:
        if self._history is not None:
            self._history.close()
            self._history = None

    def _begin(self, time: int, warm: bool) -> None:
        if time != self._time_set:
            self._project.set_time(epanet.PATTERNSTART, self._pattern_start + time)
            self._project.set_time(epanet.STARTTIME, (self.network.start_clock + time) % 86_400)
            self._time_set = time
        self._tanks.restore()
        self._balance.initialise(warm)

    def _begin_run(self, duration: int, step: int) -> None:
        project = self._project
        project.set_time(epanet.DURATION, duration)
        project.set_time(epanet.REPORTSTART, 0)
        project.set_time(epanet.REPORTSTEP, step)  # EPANET stops at every reporting time
        project.set_time(epanet.HYDSTEP, min(step, self.network.hydraulic_step))
        self._links.pause_controls(False)
        self._begin(0, warm=False)

    def _advance(self) -> int:
        """Move the tanks and the rules on to the next event, and return the seconds to it."""
        self._balance.resume()
        (seconds,) = self._project.outputs("nextH", (), ctypes.c_long)
        self._tanks.enforce()
        return int(seconds)

    def _heads(self, time: int) -> Floats:
        self._solved = False
        accuracy, heads = self._balance.settle(self._accuracies)
        if accuracy is None:
            raise self._failure(time, self._balance.why_unsettled(self._accuracies[-1]))
        if not np.isfinite(heads).all():
            raise self._failure(time, "the heads are not finite")
        return heads

    def _solve_period(self, time: int) -> State:
        network, project, balance = self.network, self._project, self._balance
        heads, outflows = self._heads(time), balance.outflows()
        flows = project.link_values(epanet.FLOW) * project.units.flow
        link_open = balance.open_links()
        cut_off = balance.cut_off(heads, link_open)
        if cut_off is not None:
            heads[cut_off.nodes] = np.nan
            if not cut_off.starved.any():  # else the demand is drawn through a closed link
                outflows[cut_off.nodes] = flows[cut_off.links] = 0
        state = State(time, heads, heads - network.elevations, outflows, flows, link_open)
        if cut_off is not None and not self._allow_cut_off and cut_off.starved.any():
            nodes = describe_nodes(network, cut_off.starved)
            cause = why_cut_off(network, state, cut_off.starved)
            raise self._failure(time, f"the supply is cut off from {nodes}: {cause}")
        self._solved = True
        return state

    def _failure(self, time: int, cause: str) -> SolveError:
        return SolveError(f"{self.network.name}, at {clock(time)}: {cause}.")

    @staticmethod
    def _check_index(kind: str, index: int, count: int) -> None:
        if not isinstance(index, int | np.integer) or not 0 <= index < count:
            raise InputError(f"A {kind}'s index must be from 0 to {count - 1}, not {index!r}.")


def _replay(
    network: Network, accuracy: float | None, switched: dict[int, bool]
) -> Generator[ControlPeriod, None, None]:
    """The controlled links in each step of a run. `switched` overrides their initial statuses."""
    with Solver(network, accuracy=accuracy) as solver:
        for link, is_open in switched.items():
            solver.set_link_open(link, is_open)
        solver._begin_run(_LONGEST_RUN, network.hydraulic_step)
        time = 0
        while time < _LONGEST_RUN:
            solver._heads(time)
            solver._balance.resume()
            switches = solver._links.read()
            time += solver._advance()
            yield ControlPeriod(time, switches)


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


def without_supply(network: Network, state: State) -> NDArray[np.bool_]:
    """Which junctions are cut off in a state, or all of them if the sources are too low.

    A junction whose pressure is lost to friction counts as supplied, although poorly.
    """
    return np.isnan(state.pressures[: network.n_junctions]) | _sources_are_low(network, state)


def _sources_are_low(network: Network, state: State) -> bool:
    """Whether most of the customers that are not cut off would lack pressure without friction."""
    pressures = state.pressures[: network.n_junctions][customers(network)]
    pressures = pressures[~np.isnan(pressures)]
    if 2 * np.count_nonzero(pressures <= _NO_PRESSURE) <= len(pressures):
        return False
    drops = np.subtract(*state.heads[network.link_nodes.T])
    dissipated = np.nansum(np.abs(drops * state.flows)[network.lengths > 0])
    drawn = np.maximum(state.outflows, 0) * ~np.isnan(state.pressures)
    total = max(drawn.sum(), _NO_OUTFLOW)
    # The friction loss is a flow-weighted mean, so the pressure must be one too. Under
    # pressure-driven demand that would favour the few low customers who still get water.
    weighted = np.nansum(drawn * state.pressures) / total
    usual = np.median(pressures) if network.pressure_driven or total <= _NO_OUTFLOW else weighted
    return bool(usual + _FRICTION_MARGIN * dissipated / total <= _NO_PRESSURE)


def empty_tanks(network: Network, state: State) -> NDArray[np.bool_]:
    """Which nodes are tanks at their lowest level."""
    lowest, _, _ = network.tank_levels.T
    return (network.node_kinds == "tank") & (state.pressures < lowest + _EMPTY)


def why_cut_off(network: Network, state: State, nodes: NDArray[np.bool_]) -> str:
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


def why_no_pressure(network: Network, state: State) -> str:
    """Explain a state in which most customers have no pressure."""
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

"""Many steady solves on one open EPANET project."""

import ctypes
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from leaklab._arrays import Floats
from leaklab.errors import InputError, SolveError, require_count, require_positive
from leaklab.network import codes
from leaklab.network.graph import describe_nodes, supplied_nodes
from leaklab.network.model import Network
from leaklab.network.reader import NetworkSource, read_network
from leaklab.network.toolkit import Project, ToolkitError

_LEAST_TRIALS = 200  # files often allow 40, which suits their own looser accuracy
_LEAST_EMITTER = 1e-15  # EPANET keeps an inverse power of it, which could overflow
_ACCURACIES = (1e-6, 1e-5, 1e-4, 1e-3)  # the last is EPANET's default


@dataclass(frozen=True, eq=False)
class State:
    """One hydraulic solution. The arrays follow the network's order of nodes and links."""

    time: int  # s from the start of the simulation
    heads: Floats  # m
    pressures: Floats  # m of head above each node's elevation
    outflows: Floats  # m³/s: demand, emitter and leakage; negative where a source supplies
    flows: Floats  # m³/s, from a link's first node to its second
    link_open: NDArray[np.bool_]


class Solver:
    """Opens a network once and solves it many times, with changes that `restore` undoes.

    Nodes and links are addressed by their index in `network`.

    `accuracy` is EPANET's: the change of the flows in the last trial, relative to their sum. The
    file's own is usually too loose for the small differences that a leak makes. By default a
    solve reaches 1e-6 or, where round-off in a large network prevents that, at least 1e-3. Give
    a value to insist on it.

    Closed links that cut off a demand are an error. With `allow_cut_off`, the cut-off nodes get
    NaN for head and pressure instead.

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
        self._accuracies: tuple[float, ...] = _ACCURACIES if accuracy is None else (accuracy,)
        self._allow_cut_off = allow_cut_off
        self._cut_off = (b"", np.empty(0, dtype=bool))
        self._open()
        if accuracy is None:
            # Settled on the unchanged network, so that no solve depends on those before it.
            self._begin(0, warm=False)
            reachable = self._converge() or _ACCURACIES[-1]
            self._accuracies = _ACCURACIES[_ACCURACIES.index(reachable) :]

    def _open(self) -> None:
        project = self._project = Project(self.network.text, self.network.name)
        trials = project.number("getoption", codes.TRIALS)
        project.set_option(codes.TRIALS, max(trials, _LEAST_TRIALS))
        project.set_option(codes.UNBALANCED, 0)  # no extra trials with frozen valves
        self._pattern_start = project.time(codes.PATTERNSTART)
        self._file_statuses = project.link_values(codes.INITSTATUS)  # closed, open or active
        self._file_settings = project.link_values(codes.INITSETTING)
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

    def set_emitter(self, junction: int, coefficient: float) -> None:
        """Replace a junction's emitter: it passes `coefficient` m³/s at 1 m of pressure."""
        self._check_index("junction", junction, self.network.n_junctions)
        require_positive("An emitter coefficient", coefficient, or_zero=True)
        self._changed_emitters.add(junction)
        if coefficient < _LEAST_EMITTER:
            coefficient = 0
        in_file_units = coefficient / self._project.units.emitter
        self._project.set_node(int(junction) + 1, codes.EMITTER, in_file_units)

    def set_demands(self, demands: ArrayLike) -> None:
        """Replace all demands, in m³/s. The file's demand patterns and multiplier cease to apply.

        The shape is (junctions,), or (periods, junctions) for demands that move to the next row
        at each `network.pattern_step` and then repeat. The second form is the fast way to solve
        many cases: set them once, then call `solve(row * network.pattern_step)`.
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
        self._first_own_pattern = project.integer("getcount", codes.PATCOUNT) + 1
        project.set_option(codes.DEMANDMULT, 1)
        for node in range(1, self.network.n_junctions + 1):
            pattern = f"~leaklab{node}".encode()
            project.call("addpattern", pattern)
            for category in range(1, project.integer("getnumdemands", node) + 1):
                project.call("setbasedemand", node, category, ctypes.c_double(0))
            project.call("adddemand", node, ctypes.c_double(1), pattern, b"")

    def set_link_open(self, link: int, is_open: bool) -> None:
        """Set a link's initial status. The file's controls and rules may still change it.

        Opening a valve or a check valve gives it back its function, as in the file.
        """
        self._check_index("link", link, len(self.network.link_ids))
        project, index, kind = self._project, int(link) + 1, self.network.link_kinds[link]
        if kind == "pipe":
            self._changed_pipes.add(link)
            project.set_link(index, codes.INITSTATUS, is_open)
            return
        self._must_reopen = True
        if kind == "check_valve":
            # EPANET lets only a plain pipe be closed, and changes types only between analyses.
            new_type = codes.LINK_KINDS.index(kind if is_open else "pipe")
            project.call("closeH")
            project.call(
                "setlinktype", ctypes.byref(ctypes.c_int(index)), new_type, codes.UNCONDITIONAL
            )
            project.call("openH")
            self._solved = False
            if not is_open:
                project.set_link(index, codes.INITSTATUS, 0)
        elif is_open and self._file_statuses[link] == codes.ACTIVE and kind != "gpv":
            project.set_link(index, codes.INITSETTING, self._file_settings[link])
        else:
            project.set_link(index, codes.INITSTATUS, is_open)

    def restore(self) -> None:
        """Undo every change. This is instant after changes to emitters and plain pipes alone."""
        if self._must_reopen:
            self.close()
            self._open()
            return
        for junction in list(self._changed_emitters):
            self.set_emitter(junction, self.network.emitters[junction])
        for link in list(self._changed_pipes):
            self.set_link_open(link, self.network.initially_open[link])
        self._changed_emitters.clear()
        self._changed_pipes.clear()

    def solve(self, time: int = 0, *, warm: bool = False) -> State:
        """The steady state with patterns and clock at `time` s, and tanks at their first level.

        Each solve starts afresh, so its result does not depend on earlier ones. `warm` starts
        from the last flows instead: faster after a small change, and equal within `accuracy`.
        Raises `SolveError` if the solution does not converge or a demand is cut off.
        """
        require_count("time", time, least=0)
        self._begin(int(time), warm and self._solved)
        return self._solve_period(int(time))

    def run(self, duration: int | None = None, step: int | None = None) -> Iterator[State]:
        """Simulate over time, with tanks, controls and rules, and yield a state every `step` s.

        Both ends are included; the defaults are the file's duration and hydraulic step. Changes
        to emitters and demands made between two states act from then on.
        """
        duration = self.network.duration if duration is None else duration
        step = self.network.hydraulic_step if step is None else step
        require_count("duration", duration, least=0)
        require_count("step", step)
        project = self._project
        project.set_time(codes.DURATION, int(duration))
        project.set_time(codes.REPORTSTART, 0)
        project.set_time(codes.REPORTSTEP, int(step))  # EPANET stops at every reporting time
        project.set_time(codes.HYDSTEP, min(int(step), self.network.hydraulic_step))
        self._begin(0, warm=False)
        time = 0
        while time <= duration:
            state = self._solve_period(time)
            if time % step == 0:
                yield state
            advance = project.outputs("nextH", (), ctypes.c_long)[0]
            if not advance:
                return
            time += advance

    def link_settings(self) -> Floats:
        """After a solve: each pump's relative speed, and each valve's setting in SI units.

        PRVs, PSVs and PBVs are in m of pressure, FCVs in m³/s, TCVs a loss coefficient.
        """
        is_fcv = self.network.link_kinds == "fcv"
        settings = self._project.link_values(codes.SETTING)
        return settings * np.where(is_fcv, self._project.units.flow, 1.0)

    def _begin(self, time: int, warm: bool) -> None:
        self._project.set_time(codes.PATTERNSTART, self._pattern_start + time)
        self._project.set_time(codes.STARTTIME, (self.network.start_clock + time) % 86_400)
        self._project.call("initH", codes.NOSAVE if warm else codes.INITFLOW)

    def _solve_period(self, time: int) -> State:
        project, units = self._project, self._project.units
        self._solved = False
        if self._converge() is None:
            raise self._failure(time, f"the flows do not converge to {self._accuracies[-1]:g}")
        heads = project.node_values(codes.HEAD) * units.length
        if not np.isfinite(heads).all():
            raise self._failure(time, "the heads are not finite")
        link_open = project.link_values(codes.STATUS) > 0
        if not link_open.all():
            self._handle_cut_off(heads, link_open, time)
        self._solved = True
        return State(
            time=time,
            heads=heads,
            pressures=heads - self.network.elevations,
            outflows=project.node_values(codes.DEMAND) * units.flow,
            flows=project.link_values(codes.FLOW) * units.flow,
            link_open=link_open,
        )

    def _converge(self) -> float | None:
        """Solve to the tightest accuracy that can be reached, and return it."""
        for accuracy in self._accuracies:
            self._project.set_option(codes.ACCURACY, accuracy)
            with suppress(ToolkitError):  # an ill-conditioned trial
                warning = self._project.call("runH", ctypes.byref(ctypes.c_long()))
                if warning != codes.UNBALANCED_WARNING:
                    return accuracy
        return None

    def _handle_cut_off(self, heads: Floats, link_open: NDArray[np.bool_], time: int) -> None:
        """EPANET lets closed links seep, so a cut-off demand only looks like a low pressure."""
        statuses = link_open.tobytes()
        if statuses != self._cut_off[0]:
            self._cut_off = (statuses, ~supplied_nodes(self.network, link_open))
        cut_off = self._cut_off[1]
        if not cut_off.any() or self.network.pressure_driven:
            return
        starved = cut_off & (self._project.node_values(codes.DEMANDFLOW) != 0)
        if starved.any():
            if not self._allow_cut_off:
                nodes = describe_nodes(self.network, starved)
                raise self._failure(time, f"closed links cut off the demand of {nodes}")
            heads[cut_off] = np.nan

    def _failure(self, time: int, cause: str) -> SolveError:
        return SolveError(f"{self.network.name}, at {time // 3600}:{time // 60 % 60:02}: {cause}.")

    @staticmethod
    def _check_index(kind: str, index: int, count: int) -> None:
        if not isinstance(index, int | np.integer) or not 0 <= index < count:
            raise InputError(f"A {kind}'s index must be from 0 to {count - 1}, not {index!r}.")

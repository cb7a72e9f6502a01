"""A stand-in for the real network, with a hidden burst, from which to take readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.random import Generator, default_rng

from leaklab.errors import InputError
from leaklab.network import Network, NetworkSource, Solver, read_network
from leaklab.network.inp import Rows, join_sections, split_sections
from leaklab.network.model import GRAVITY
from leaklab.network.reader import parse_network
from leaklab.transient import Leak, TransientTest, read_test
from leaklab_field.benchmark import records
from leaklab_field.estimation.model import DAY
from leaklab_field.inputs import generator
from leaklab_field.simulate.simulation import simulate

_DAYS, _ONSET_DAYS, _STEP = 42, (21, 35), 1800  # of the record; of the burst; s between rows
_BURST_SHARE = (0.06, 0.12)  # of the base demand, that the burst loses
_BURST_PLACE = (0.1, 0.9)  # of its pipe's length
_ERRORS = records.RecordErrors(diameter=0.01, shut_pipes=0, faults=False)
_WAVE_SPEED_SD, _PIPE_WAVE_SPEED_SD = 0.02, 0.01  # relative: of all pipes together, and of each
_FINER = 4  # times the test's own grid, which is that of `diagnose`
_HOLE = "leaklab-burst"  # the id of its junction, and of the rest of its pipe


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedField:
    """A network with a hidden burst. Get one from `simulated_field`.

    Attributes
    ----------
    pipe : str
    position : float
        Of the burst, in m from the pipe's first node.
    start : pandas.Timestamp
    flow_lps : float
        At the pressure of the model's time 0.
    """

    pipe: str
    position: float
    start: pd.Timestamp
    flow_lps: float
    _built: Network
    _seed: int

    def record(self, sensors: Sequence[str], meters: Sequence[str] = ()) -> pd.DataFrame:
        """Six weeks of these pressures and flows, with every inlet's flow and tank's level."""
        built, times = self._built, np.arange(0, _DAYS * DAY, _STEP)
        is_open = times[:, None] >= (self.start - records.START).total_seconds()
        hole = np.array([built.node_index(_HOLE)])
        outflows = records.Outflows(times, hole, np.where(is_open, self.flow_lps / 1000, 0))
        nodes = np.array([built.node_index(node) for node in sensors], dtype=int)
        links = np.array([built.link_index(link) for link in meters], dtype=int)
        links, rng = np.union1d(links, records.inlets(built)), default_rng(self._seed)
        series, _, _ = records.log_field(built, built, _ERRORS, outflows, nodes, links, rng)
        return records.record_table(series)

    def trace(self, test: TransientTest) -> pd.DataFrame:
        """The heads in m that loggers record in a test, made once the pipe has burst."""
        built, rng, test = self._built, default_rng(self._seed), read_test(test)
        stated = test.wave_speed
        by_pipe = {"default": stated} if isinstance(stated, int | float) else stated
        pipes = np.array(built.link_ids)[built.lengths > 0].tolist()
        errors = rng.lognormal(rng.normal(0, _WAVE_SPEED_SD), _PIPE_WAVE_SPEED_SD, len(pipes))
        speeds = {
            pipe: by_pipe.get(pipe, by_pipe.get("default", np.nan)) * error
            for pipe, error in zip(pipes, errors, strict=True)
            if pipe != _HOLE
        }
        with Solver(built, allow_cut_off=True) as solver:
            pressure = solver.solve().pressures[built.node_index(_HOLE)]
        burst = Leak(node=_HOLE, cda=self.flow_lps / 1000 / np.sqrt(2 * GRAVITY * pressure))
        speeds[_HOLE] = speeds[self.pipe]
        finer, step = (_FINER, test.time_step / _FINER) if test.time_step else (1, test.time_step)
        real = replace(test, wave_speed=speeds, time_step=step, faults=[burst])
        heads = simulate(built, real).heads.iloc[::finer]
        offsets = rng.normal(0, _ERRORS.offset, heads.shape[1])
        return heads + offsets + rng.normal(0, _ERRORS.noise, heads.shape)

    def __repr__(self) -> str:
        return "<SimulatedField: one hidden burst>"


def simulated_field(network: NetworkSource, *, seed: int | Generator = 0) -> SimulatedField:
    """Stand in for the real network, to rehearse a campaign before any logger is bought.

    Its roughness, diameters, demands and wave speeds differ from the model's, and its loggers have
    offsets and noise. A pipe bursts in the fourth or fifth week, at a random place.

    Parameters
    ----------
    network : path, Network or WNTR model
    seed : int or numpy.random.Generator

    Returns
    -------
    SimulatedField
        Its `record(sensors, meters)` is for `monitor`, and its `trace(test)` for `diagnose`. The
        truth is in its `pipe`, `position` in m, `start` and `flow_lps`.

    Examples
    --------
    >>> import leaklab
    >>> field = leaklab.simulated_field(leaklab.example("town.inp"))
    >>> list(field.record(["J20", "J70"]))
    ['J20', 'J70', 'Feed (L/s)']
    """
    model, rng = read_network(network), generator(seed)
    inner = (model.link_nodes < model.n_junctions).all(axis=1) & (model.link_kinds == "pipe")
    lengths = model.lengths * (inner & model.initially_open)
    if not lengths.any():
        raise InputError(f"{model.name} has no open pipe between two junctions, to put a burst in.")
    pipe = int(rng.choice(len(lengths), p=lengths / lengths.sum()))
    along = rng.uniform(*_BURST_PLACE)
    start = records.START + pd.Timedelta(days=rng.uniform(*_ONSET_DAYS)).round(f"{_STEP}s")
    flow = 1000 * rng.uniform(*_BURST_SHARE) * float(np.maximum(model.base_demands, 0).sum())
    sections = split_sections(records.as_built(model, _ERRORS, rng)[0].text)
    _split_pipe(sections, model.link_ids[pipe], along)
    built = parse_network(join_sections(sections), model.name)
    position, field_seed = float(along * lengths[pipe]), int(rng.integers(2**32))
    return SimulatedField(model.link_ids[pipe], position, start, flow, built, field_seed)


def _split_pipe(sections: dict[str, Rows], pipe: str, along: float) -> None:
    """Put the junction `_HOLE` at a share of a pipe's length, in the file's own units."""
    row = next(row for row in sections["PIPES"] if row[0] == pipe)
    _, first, second, length, diameter, roughness, *rest = row
    heights = {name: float(words[0]) if words else 0.0 for name, *words in sections["JUNCTIONS"]}
    height = (1 - along) * heights[first] + along * heights[second]
    sections["JUNCTIONS"].append([_HOLE, str(height)])
    row[:] = pipe, first, _HOLE, str(along * float(length)), diameter, roughness, *rest
    beyond = str((1 - along) * float(length))
    sections["PIPES"].append([_HOLE, _HOLE, second, beyond, diameter, roughness])

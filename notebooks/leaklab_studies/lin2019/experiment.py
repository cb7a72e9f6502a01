"""Checks of the notebook's parameters.

The paper's figures for the steady state: its pipes, the flows of its leaks, and PNSOS.

What the records hold under each reading, before any search.

Simulated twins of the two laboratory pipelines of Section 3.

The paper's tests and faults, and the readings of what it leaves open.

How a pipe's Hazen-Williams coefficient falls with age: Lin and Yeh 2019, Equations 2 to 4.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab.errors import require_count, require_positive
from leaklab.files import PathLike
from leaklab.network import Network, Solver
from leaklab.network.inp import join_sections
from leaklab.network.model import GRAVITY
from leaklab.network.reader import parse_network
from leaklab.parallel import parallel_map
from leaklab.transient import (
    Blockage,
    Deterioration,
    Excitation,
    Fault,
    Leak,
    TransientModel,
    TransientTest,
    prepare,
)
from leaklab.transient.inversion import Search, Sought, observe
from leaklab.transient.inversion.assessment import fault_signals
from leaklab.transient.inversion.pnsos import pnsos
from leaklab_studies.lin.tables import fault_names
from leaklab_studies.lin.trials import Key, Trial, TrialOutcome, run_trials


def aged_coefficient(new: float, years: int, *, yearly: bool = False) -> float:
    """The Hazen-Williams C after `years`, of a pipe that began with C = `new`.

    The roughness grows at the rate that would halve C in 50 years. The diameter cancels from
    the equations. With `yearly` they are applied once for each year t, from the C of year t - 1,
    which is how the paper words it; otherwise once, from `new`.

    >>> round(aged_coefficient(130, 50), 6)
    65.0
    """
    require_positive("The coefficient", new)
    require_count("years", years, least=0)
    coefficient = float(new)
    for age in range(1, years + 1) if yearly else [years]:
        roughness = _relative_roughness(coefficient)
        growth = (_relative_roughness(coefficient / 2) - roughness) / 50
        coefficient = 18 - 37.2 * math.log10(roughness + age * growth)
    return coefficient


def _relative_roughness(coefficient: float) -> float:
    return 10 ** ((18 - coefficient) / 37.2)


TIME_STEP = 0.01  # s; this and the next two are the paper's grid
SPACING = 10.0  # m
WAVE_SPEED = 1000.0  # m/s
_CDA_STEP = 1e-10  # m²: too fine to matter, but a repeated candidate is then simulated once
FAULTS_A = (
    Leak("P11", 300, 2.5e-4),
    Blockage("P10", 900, 0.056),
    Deterioration("P1", 720, 80, 800),
)
FAULTS_B = (
    Leak("P19", 1150, 2e-4),
    Leak("P32", 0, 1e-4),
    Leak("P41", 2000, 1.2e-4),
    Blockage("P23", 200, 0.4),
    Blockage("P39", 600, 0.6),
    Deterioration("P62", 1940, 40, 800),
    Deterioration("P67", 1200, 30, 600),
)


class Closure(NamedTuple):
    """How the valve moves in the paper's "operation" of 5 or 10 s."""

    name: str
    shutting: float | None  # s; None for all of the operation
    reopens: bool  # at once, at the operation's end

    def opening(self, seconds: float) -> list[tuple[float, float]]:
        opening = [(0.0, 1.0), (self.shutting or seconds, 0.0)]
        if self.reopens:
            opening += [(seconds, 0.0), (seconds + TIME_STEP, 1.0)]
        return opening


FITTED = Closure("in 0.5 s, then reopened", 0.5, reopens=True)  # to Figure 4's range of heads
CLOSURES = (
    FITTED,
    Closure("at once, then reopened", TIME_STEP, reopens=True),
    Closure("at once", TIME_STEP, reopens=False),
    Closure("steadily", None, reopens=False),
)


class Reading(NamedTuple):
    """A closure, and whether a blockage is an orifice or one narrow reach of the grid."""

    closure: Closure = FITTED
    narrow: bool = False

    @property
    def label(self) -> tuple[str, str]:
        return self.closure.name, "narrow reach" if self.narrow else "orifice"

    def faults(self, faults: Iterable[Fault]) -> list[Fault]:
        return [
            Deterioration(fault.pipe, fault.position, SPACING, WAVE_SPEED, area=fault.cda)
            if self.narrow and isinstance(fault, Blockage)
            else fault
            for fault in faults
        ]

    def sought(self, leaks: int, blockages: int, deteriorations: int) -> Sought:
        length = SPACING if self.narrow else None
        return Sought(
            leaks,
            blockages,
            deteriorations,
            spacing=SPACING,
            cda_step=_CDA_STEP,
            blockage_length=length,
        )

    def test_a(self, time_step: float) -> TransientTest:
        test = closing_test("N8", self.closure.opening(5), 30, time_step)
        return replace(test, faults=self.faults(FAULTS_A))

    def test_b(self, time_step: float, seconds: float = 5) -> TransientTest:
        test = closing_test("N17", self.closure.opening(seconds), 60, time_step)
        return replace(test, faults=self.faults(FAULTS_B))


READINGS = tuple(Reading(closure, narrow) for narrow in (False, True) for closure in CLOSURES)


def printed_faults(network: Network, table8: pd.DataFrame) -> list[Fault]:
    """The faults in rows of Table 8, with their positions from each pipe's first node."""
    faults: list[Fault] = []
    for row in table8.fillna({"length_m": 0}).to_dict("records"):
        pipe, position, length = row["pipe"], row["position_m"], row["length_m"]
        link = network.link_index(pipe)
        if network.node_index(row["measured_from"]) != network.link_nodes[link, 0]:
            position = float(network.lengths[link]) - position - length
        if length:
            faults.append(Deterioration(pipe, position, length, row["wave_speed_m_s"]))
        else:
            kind = Leak if row["fault"].startswith("L") else Blockage
            faults.append(kind(pipe, position, row["cda_m2"]))
    return faults


def closing_test(
    node: str, opening: Sequence[tuple[float, float]], duration: float, time_step: float
) -> TransientTest:
    """The head at `node` while its valve follows the pairs of time in s and `opening`."""
    return TransientTest(
        wave_speed=WAVE_SPEED,
        duration=duration,
        time_step=time_step,
        demands="fixed",
        sensors=[node],
        excitation=Excitation(node, opening=opening),
    )


_HEAD, _WAVE_SPEED, _CLOSURE = 40, 400, 0.2  # m, m/s and s: ours, since the paper gives none


def pipeline(lengths: Sequence[float], diameter_mm: float, flow_lps: float) -> Network:
    """Smooth pipes 1, 2, ... of these lengths in m, from a tank with a head of 40 m to a valve."""
    nodes = ["Tank", *(f"J{number}" for number in range(1, len(lengths))), "Valve"]
    sections: dict[str, list[list[object]]] = {
        "JUNCTIONS": [[node, 0, flow_lps if node == "Valve" else 0] for node in nodes[1:]],
        "RESERVOIRS": [["Tank", _HEAD]],
        "PIPES": [
            [n + 1, nodes[n], nodes[n + 1], length, diameter_mm, 150]
            for n, length in enumerate(lengths)
        ],
        "OPTIONS": [["Units", "LPS"]],
    }
    return parse_network(join_sections(sections), "twin")


def twins(spacing: float, search: Search, noise: float) -> dict[str, Trial]:
    """Both pipelines with elastic walls, on a grid of `spacing` m."""

    def twin(rig: Network, duration: float, faults: list[Fault], sought: Sought) -> Trial:
        test = closing_test("Valve", [(0, 1), (_CLOSURE, 0)], duration, spacing / _WAVE_SPEED)
        test = replace(test, wave_speed=_WAVE_SPEED, faults=faults)
        return Trial(rig, test, replace(sought, spacing=spacing), search, noise=noise)

    leaks: list[Fault] = [Leak("2", 15.95, 1.21e-5), Leak("3", 46.32, 1.5e-5)]
    blockage: list[Fault] = [Blockage("2", 38.96, 1.18e-3)]
    return {
        "IC": twin(pipeline([50] * 5 + [22], 50.6, 1.0), 15, leaks, Sought(leaks=2)),
        "WEL": twin(pipeline([50] * 3 + [14.93], 93.3, 2.57), 5, blockage, Sought(blockages=1)),
    }


def speed_from_period(heads: pd.Series, length: float) -> float:
    """The wave speed in m/s for which a pipeline of `length` m swings as slowly as this record.

    The head passes the tank's every 2 L / a. Samples near it are left out, for their noise.
    """
    swing = heads.loc[_CLOSURE:] - _HEAD
    clear = swing[swing.abs() > swing.abs().max() / 10]
    before = np.flatnonzero(np.diff(np.sign(clear)))
    crossings = (clear.index[before] + clear.index[before + 1]) / 2
    return round(2 * length / float(np.diff(crossings).mean()))


def with_elastic_model(twin: Trial, wave_speed: float) -> Trial:
    """The same record, searched with elastic walls and this speed, on the same points."""
    step = prepare(twin.network, twin.test).time_step
    model = replace(
        twin.test, walls=None, wave_speed=wave_speed, time_step=step * _WAVE_SPEED / wave_speed
    )
    return replace(twin, test=model, recorded=twin.test, interval=step)


def better_of_two(
    trials: Mapping[Key, Trial], seed: int, checkpoints: PathLike | None
) -> dict[Key, TrialOutcome]:
    """Run each trial with two seeds, and keep the run with the lower misfit."""
    both = {(key, n): replace(trials[key], seed=seed + n) for key in trials for n in (0, 1)}
    runs = run_trials(both, checkpoints)
    return {
        key: min(runs[key, 0], runs[key, 1], key=lambda run: run.inversion.search.value)
        for key in trials
    }


INTERVAL = 0.1  # s between the samples of network B
OPERATIONS = {1: 5.0, 2: 5.0, 3: 10.0}  # s, in each case of Table 8
NOISY_CASE = 2
SHIFTS = (10, 100, 500)  # m
_LABELS = ["valve_shut", "blockage"]


def records_a(network: Network, time_step: float) -> pd.DataFrame:
    """For each reading, the range of heads, and the misfit of a blockage one grid point off."""
    rows = []
    for reading in READINGS:
        model = prepare(network, reading.test_a(time_step))
        heads = observe(model).to_numpy()
        moved = fault_signals(model, interval=time_step, noise=1, shifts=[SPACING])
        _, blockage, _ = moved.iloc[:, -1] ** 2
        rows.append((*reading.label, round(heads.min()), round(heads.max()), blockage))
    columns = [*_LABELS, "lowest_m", "highest_m", "blockage_10_m_off_m2"]
    return pd.DataFrame(rows, columns=columns).set_index(_LABELS)


def signals_b(network: Network, time_step: float, noise: float) -> pd.DataFrame:
    """`fault_signals` of case 2, for each reading and fault."""
    tables = parallel_map(partial(_signals, network, time_step, noise), READINGS, "readings")
    return pd.concat(tables, keys=[each.label for each in READINGS], names=[*_LABELS, "fault"])


def _signals(network: Network, time_step: float, noise: float, reading: Reading) -> pd.DataFrame:
    model = prepare(network, reading.test_b(time_step))
    signals = fault_signals(model, interval=INTERVAL, noise=noise, shifts=SHIFTS)
    return signals.set_axis(fault_names(Reading().test_b(time_step)))


def printed_errors(
    network: Network, time_step: float, noise: float, table8: pd.DataFrame
) -> pd.DataFrame:
    """The SEE in m that the faults of Table 8 leave in our record, by reading and case."""
    rows = {}
    for reading in READINGS:
        row = {}
        for case, seconds in OPERATIONS.items():
            model = prepare(network, reading.test_b(time_step, seconds))
            heads = observe(model, interval=INTERVAL)
            faults = reading.faults(printed_faults(network, table8[table8.case == case]))
            misfit = model.misfits([model.encode(faults)], heads, times=heads.index)[0]
            if case == NOISY_CASE:
                misfit += len(heads) * noise**2  # what noise adds on average
            row[f"case_{case}"] = np.sqrt(misfit / (len(heads) - reading.sought(3, 2, 2).genes))
        rows[reading.label] = row
    return pd.DataFrame(rows).T.rename_axis(_LABELS)


_NEW_PIPE = 130  # Hazen-Williams C


def checked_pipes(network: Network, printed: pd.DataFrame) -> pd.DataFrame:
    """Table 4 or 7, with our impedance and both readings of the aged coefficient."""
    diameters = network.diameters[[network.link_index(pipe) for pipe in printed["pipe"]]]
    return printed.assign(
        impedance_ours=(WAVE_SPEED / (GRAVITY * np.pi / 4 * diameters**2)).round(2),
        c_one_step=[round(aged_coefficient(_NEW_PIPE, age), 1) for age in printed.years],
        c_yearly=[round(aged_coefficient(_NEW_PIPE, age, yearly=True), 1) for age in printed.years],
    )


def orifice_flows(model: TransientModel) -> list[float]:
    """Equation 11 at the steady head of each leak of the model's test, in L/s."""
    steady = model.field(model.encode(model.test.faults), every=len(model.times))
    flows = []
    for leak in (fault for fault in model.test.faults if isinstance(fault, Leak)):
        along = steady.pipes == model.network.link_index(str(leak.pipe))
        head = np.interp(leak.position, steady.positions[along], steady.steady_heads[along])
        flows.append(round(float(1000 * leak.cda * np.sqrt(2 * GRAVITY * head)), 1))
    return flows


def pnsos_errors(networks: dict[str, Network], iterations: int, seed: int) -> pd.DataFrame:
    """Each network's largest error in head against EPANET, in m: at the start and by reading."""
    runs = {
        "start": (0, False),
        "draw_per_gene": (iterations, False),
        "one_draw": (iterations, True),
    }
    tasks = [(network, *run) for network in networks.values() for run in runs.values()]
    errors = np.reshape(parallel_map(partial(_pnsos_error, seed), tasks, "PNSOS"), (-1, len(runs)))
    return pd.DataFrame(errors, pd.Index(list(networks), name="network"), list(runs))


def _pnsos_error(seed: int, task: tuple[Network, int, bool]) -> float:
    network, iterations, one_draw = task
    with Solver(network) as solver:
        exact = solver.solve().heads[: network.n_junctions]
    run = pnsos(network, np.random.default_rng(seed), iterations=iterations, one_draw=one_draw)
    return float(np.abs(run.best - exact).max())

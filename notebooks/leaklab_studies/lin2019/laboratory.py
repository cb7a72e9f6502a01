"""Simulated twins of the two laboratory pipelines of Lin and Yeh 2019, Section 3."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from leaklab.files import PathLike
from leaklab.network import Network
from leaklab.network.inp import join_sections
from leaklab.network.reader import parse_network
from leaklab.transient import Blockage, Fault, Leak, prepare
from leaklab.transient.inversion import Search, Sought
from leaklab_studies.lin.trials import Key, SearchTrial, TrialOutcome, run_trials
from leaklab_studies.lin2019.experiment import closing_test

_HEAD, _WAVE_SPEED, _CLOSURE = 40, 400, 0.2  # m, m/s and s: ours, since the paper gives none


def twins(spacing: float, search: Search, noise: float) -> dict[str, SearchTrial]:
    """Both pipelines with elastic walls, on a grid of `spacing` m."""

    def twin(rig: Network, duration: float, faults: list[Fault], sought: Sought) -> SearchTrial:
        test = closing_test("Valve", [(0, 1), (_CLOSURE, 0)], duration, spacing / _WAVE_SPEED)
        test = replace(test, wave_speed=_WAVE_SPEED, faults=faults)
        return SearchTrial(rig, test, replace(sought, spacing=spacing), search, noise=noise)

    leaks: list[Fault] = [Leak("2", 15.95, 1.21e-5), Leak("3", 46.32, 1.5e-5)]
    blockage: list[Fault] = [Blockage("2", 38.96, 1.18e-3)]
    return {
        "IC": twin(pipeline([50] * 5 + [22], 50.6, 1.0), 15, leaks, Sought(leaks=2)),
        "WEL": twin(pipeline([50] * 3 + [14.93], 93.3, 2.57), 5, blockage, Sought(blockages=1)),
    }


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


def speed_from_period(heads: pd.Series, length: float) -> float:
    """The wave speed in m/s for which a pipeline of `length` m swings as slowly as this record.

    The head crosses the tank's every 2 L / a. Samples near a crossing are too noisy to use.
    """
    swing = heads.loc[_CLOSURE:] - _HEAD
    clear = swing[swing.abs() > swing.abs().max() / 10]
    before = np.flatnonzero(np.diff(np.sign(clear)))
    crossings = (clear.index[before] + clear.index[before + 1]) / 2
    return round(2 * length / float(np.diff(crossings).mean()))


def with_elastic_model(twin: SearchTrial, wave_speed: float) -> SearchTrial:
    """The same record, searched with elastic walls and this speed, on the same points."""
    step = prepare(twin.network, twin.test).time_step
    model = replace(
        twin.test, walls=None, wave_speed=wave_speed, time_step=step * _WAVE_SPEED / wave_speed
    )
    return replace(twin, test=model, recorded=twin.test, interval=step)


def better_of_two(
    trials: Mapping[Key, SearchTrial], seed: int, checkpoints: PathLike | None
) -> dict[Key, TrialOutcome]:
    """Run each trial with two seeds, and keep the run with the lower misfit."""
    both = {(key, n): replace(trials[key], seed=seed + n) for key in trials for n in (0, 1)}
    runs = run_trials(both, checkpoints)
    return {
        key: min(runs[key, 0], runs[key, 1], key=lambda run: run.inversion.search.value)
        for key in trials
    }

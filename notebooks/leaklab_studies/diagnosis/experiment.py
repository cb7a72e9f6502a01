"""A Monte Carlo trial of blind diagnosis, on traces from networks that differ from their models.

`draw_cases` hides random faults, `record_trace` simulates what loggers would record, and
`run_cases` diagnoses each trace and scores the findings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.interpolate import PchipInterpolator
from scipy.signal import butter, sosfilt

from leaklab.arrays import Floats
from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.network import Network, distances
from leaklab.network.inp import join_sections, split_sections
from leaklab.network.reader import parse_network
from leaklab.parallel import parallel_map
from leaklab.transient import Blockage, Deterioration, Excitation, Fault, Leak, TransientTest
from leaklab.transient.inversion import match_faults
from leaklab.transient.model import TransientModel, prepare
from leaklab.transient.walls import Wall
from leaklab_field.diagnose.calibration import event_time, required_excitation, working_model
from leaklab_field.diagnose.inversion import diagnose
from leaklab_field.diagnose.planning import DETECTABLE, visible_signals
from leaklab_field.diagnose.result import Finding

PLAIN = "Straight closure"
_LINE = "[JUNCTIONS]\nV 0 4\n[RESERVOIRS]\nR 45\n[PIPES]\nP R V 400 90 145\n[OPTIONS]\nUnits LPS\n"
_REFINEMENT = 4  # time steps of the true network in one step of the model
_NEAR = 50.0  # m along the pipes within which a report counts as the fault


@dataclass(frozen=True, kw_only=True)
class ModelErrors:
    """How the true network and its loggers differ from what the diagnosis is told.

    Errors are standard deviations, as fractions, unless noted.
    """

    noise: float = 0.02  # m
    interval: float = 0.02  # s between readings
    wave_speed: float = 0.03  # of all pipes together, uniform within plus or minus this
    pipe_wave_speed: float = 0.0
    diameter: float = 0.0  # of each pipe
    roughness: float = 0.05  # of each pipe
    demand: float = 0.10  # of each junction
    valve_time: float = 0.05
    delay: float = 0.1  # s
    offset: float = 0.3  # m
    friction: str | None = None  # the true kind, if not the stated one
    uneven: bool = False  # whether the valve moves along a random curve, and not in a straight line
    creep: float = 0.0  # of a plastic wall's compliance; its retardation times are then random too
    smoothing: float = 0.0  # s by which the loggers' low-pass filters hold a signal back
    walls_named: bool = True  # whether the diagnosis is told the walls' material


class CaseSetup(NamedTuple):
    """A kind of case on one network."""

    kind: str
    network: Network
    test: TransientTest
    conditions: ModelErrors


@dataclass(frozen=True, eq=False)
class Case:
    """A network and a test with its true faults. Only `record_trace` and the scoring see those."""

    network: Network
    test: TransientTest
    conditions: ModelErrors
    seed: int
    kind: str = ""


def study_setups(noise: float) -> list[CaseSetup]:
    """Three setups for each of the four kinds of case."""
    looped, usual = load_network("lin2019_a"), ModelErrors(noise=noise)
    metal = [
        (looped, closure(["N8", "N3"], 0.5, 20, 0.01)),
        (load_network("lin2017_a"), closure(["Valve"], 0.5, 15, 0.01)),
        (load_network("hanoi"), closure(["29", "12", "5"], 1.0, 30, 0.025)),
    ]
    kinds = {
        PLAIN: usual,
        "Uneven closure": replace(usual, uneven=True, valve_time=0.15),
        "Filtered loggers": replace(usual, smoothing=0.03),
    }
    walls = {"default": Wall("polyethylene")}
    on_line = replace(closure(["V"], 0.2, 12, 0.005, 370), walls=walls)
    on_loops = replace(closure(["N8", "N3"], 1.0, 25, 0.025, 400), walls=walls)
    plastic = replace(usual, creep=0.4, wave_speed=0.06)
    return [
        *(
            CaseSetup(kind, *pair, conditions)
            for kind, conditions in kinds.items()
            for pair in metal
        ),
        CaseSetup("Plastic walls", looped, on_loops, plastic),
        CaseSetup(
            "Plastic walls", line(), on_line, replace(plastic, interval=0.01, walls_named=False)
        ),
        CaseSetup("Plastic walls", line(), on_line, replace(plastic, interval=0.01, uneven=True)),
    ]


def line() -> Network:
    """400 m of 90 mm pipe from a reservoir at 45 m to a valve that passes 4 L/s."""
    return parse_network(_LINE, "line")


def closure(
    sensors: list[str], within: float, duration: float, step: float, wave_speed: float = 1000
) -> TransientTest:
    """After a second, the demand at the first sensor is shut off. Times are in s."""
    valve = Excitation(sensors[0], opening=[(0, 1), (1, 1), (1 + within, 0)])
    return TransientTest(
        wave_speed=wave_speed, time_step=step, duration=duration, excitation=valve, sensors=sensors
    )


def draw_cases(setups: Sequence[CaseSetup], count: int, rng: Generator) -> list[Case]:
    """Cases on each setup in turn, each with one, two, three and no faults in turn."""
    cases = []
    for number, own in enumerate(rng.spawn(count)):
        turn, setup = divmod(number, len(setups))
        kind, network, test, conditions = setups[setup]
        faults = random_faults(network, test, (turn + setup + 1) % 4, own)
        test = replace(test, faults=faults)
        cases.append(Case(network, test, conditions, int(own.integers(2**32)), kind))
    return cases


def random_faults(network: Network, test: TransientTest, count: int, rng: Generator) -> list[Fault]:
    """Faults of any kind, anywhere along the pipes, from plain to hardly visible.

    A leak's CdA is log-uniform from 0.02 to 0.4 % of the bore, and a blockage's from 15 to 75 %.
    A deteriorated reach is 30 to 150 m long, with 60 to 90 % of the pipe's wave speed.
    """
    model = prepare(network, test)
    lengths, faults = network.lengths[model.pipes], list[Fault]()
    for pipe in rng.choice(model.pipes, count, p=lengths / lengths.sum()):
        name, length = network.link_ids[pipe], float(network.lengths[pipe])
        area = float(np.pi / 4 * network.diameters[pipe] ** 2)
        kind, (place, size, extent) = rng.integers(3), rng.random(3).tolist()
        if kind == 0:
            faults.append(Leak(name, place * length, area * 2e-4 * 20**size))
        elif kind == 1:
            faults.append(Blockage(name, place * length, area * 0.15 * 5**size))
        else:
            reach = min(30 + 120 * extent, length / 2)
            speed = float(model.wave_speeds[pipe]) * (0.6 + 0.3 * size)
            faults.append(Deterioration(name, place * (length - reach), reach, speed))
    return faults


def record_trace(case: Case) -> pd.DataFrame:
    """What the loggers record: heads in m by time in s, from a finer grid of the true network."""
    rng, errors, test = np.random.default_rng(case.seed), case.conditions, _with_true_walls(case)
    model = working_model(case.network, test)
    network = _perturbed_network(case.network, errors, rng)
    common = 1 + errors.wave_speed * rng.uniform(-1, 1)
    speeds = model.wave_speeds * np.exp(rng.normal(0, errors.pipe_wave_speed, len(network.lengths)))
    # Speeds that fit the grid: it would otherwise round the travel times, but not the impedances.
    step = model.time_step / _REFINEMENT
    reaches = np.round(network.lengths / speeds / step)
    speeds = np.where(reaches > 0, network.lengths / reaches.clip(1) / step, speeds)
    excitation = required_excitation(test)
    start, stretch = event_time(excitation), np.exp(rng.normal(0, errors.valve_time))
    schedule = [(t + max(t - start, 0) * (stretch - 1), v) for t, v in excitation.schedule]
    if errors.uneven:
        schedule = _uneven_schedule(schedule, rng)
    truth = replace(
        test,
        wave_speed={network.link_ids[p]: common * speeds[p] for p in model.pipes}
        | {"default": 1000.0},
        time_step=step / common,
        excitation=Excitation(excitation.node, **{excitation.kind: schedule}),
        friction=errors.friction or test.friction,
    )
    fine = prepare(network, truth)
    times = np.arange(int(test.duration / errors.interval + 1e-6) + 1) * errors.interval
    late = times - rng.normal(0, errors.delay)
    offsets = rng.normal(0, errors.offset, len(test.sensors))
    if errors.smoothing:
        heads = _filtered_heads(fine, late, errors, rng) + offsets
    else:
        heads = fine.trace(fine.encode(test.faults), times=late)
        heads += offsets + rng.normal(0, errors.noise, heads.shape)
    return pd.DataFrame(heads, pd.Index(times, name="time"), test.sensors)


def _with_true_walls(case: Case) -> TransientTest:
    if not (case.conditions.creep and case.test.walls):
        return case.test
    rng, error = np.random.default_rng([case.seed, 1]), case.conditions.creep
    walls = {pipe: _random_creep(wall, error, rng) for pipe, wall in case.test.walls.items()}
    return replace(case.test, walls=walls)


def _random_creep(wall: Wall, error: float, rng: Generator) -> Wall:
    """A wall with a random total creep, shared at random among four random retardation times."""
    total = sum(compliance for _, compliance in wall.elements) * np.exp(rng.normal(0, error))
    times = np.geomspace(0.03, 8, 4) * np.exp(rng.uniform(-0.9, 0.9, 4))
    creep = np.column_stack([times, total * rng.dirichlet(np.full(4, 3.0))])
    return replace(wall, creep=creep.tolist())


def _perturbed_network(network: Network, errors: ModelErrors, rng: Generator) -> Network:
    """The network with random errors. It is edited as text, to share no code with calibration."""
    sections = split_sections(network.text)
    for name, column, error in (
        ("PIPES", 5, errors.roughness),
        ("JUNCTIONS", 2, errors.demand),
        ("DEMANDS", 1, errors.demand),
        ("PIPES", 4, errors.diameter),
    ):
        for row in sections.get(name, []):
            if error and len(row) > column:
                row[column] = f"{float(row[column]) * np.exp(rng.normal(0, error)):.8g}"
    return parse_network(join_sections(sections), network.name)


def _uneven_schedule(
    schedule: list[tuple[float, float]], rng: Generator
) -> list[tuple[float, float]]:
    """The schedule's last move along a curve of one of four families."""
    *before, (start, first), (end, last) = schedule
    along, family = np.linspace(0, 1, 201), rng.integers(4)
    if family == 0:  # a gate valve bites late, and a butterfly valve early
        power = rng.uniform(1.5, 4)
        done = along**power if rng.random() < 0.7 else 1 - (1 - along) ** power
    elif family == 1:  # a wheel that is turned in pulls
        pulls = rng.integers(1, 4)
        done = along - rng.uniform(0.5, 1) * np.sin(2 * np.pi * pulls * along) / (2 * np.pi * pulls)
    else:  # at a pace that changes at random, smoothly or in jerks
        count = rng.integers(3, 8)
        spans = rng.uniform([[0.5], [0.1]], [[1.5], [2.0]], (2, count)).cumsum(axis=1)
        times, travel = np.pad(spans / spans[:, -1:], ((0, 0), (1, 0)))
        smooth = family == 2
        done = (
            PchipInterpolator(times, travel)(along) if smooth else np.interp(along, times, travel)
        )
    values = first + (last - first) * done.clip(0, 1)
    return [*before, *zip((start + (end - start) * along).tolist(), values.tolist(), strict=True)]


def _filtered_heads(
    fine: TransientModel, times: Floats, errors: ModelErrors, rng: Generator
) -> Floats:
    """Heads and noise through a Butterworth filter of first or second order, and then sampled."""
    order, step = int(rng.integers(1, 3)), fine.time_step
    ticks = np.arange(times[0] - 10 * errors.smoothing, times[-1] + step, step)
    corner = np.sqrt(order) / (2 * np.pi * errors.smoothing)
    lowpass = butter(order, corner, fs=1 / step, output="sos")
    heads = fine.trace(fine.encode(fine.test.faults), times=ticks)
    noise = sosfilt(lowpass, rng.normal(size=heads.shape), axis=0)
    heads = heads[0] + sosfilt(lowpass, heads - heads[0], axis=0)
    heads += noise * errors.noise / noise.std()
    return np.column_stack([np.interp(times, ticks, column) for column in heads.T])


def run_cases(cases: Sequence[Case]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Diagnose each case blind. Returns a row for each case, and a row for each true fault."""
    outcomes = parallel_map(_run_case, cases, "cases")
    by_case = pd.DataFrame([{"case": n, **row} for n, (row, _) in enumerate(outcomes)])
    rows = [{"case": n, **row} for n, (_, rows) in enumerate(outcomes) for row in rows]
    return by_case, pd.DataFrame(rows)


def _run_case(case: Case) -> tuple[dict[str, object], list[dict[str, object]]]:
    network, truth, errors = case.network, case.test.faults, case.conditions
    trace = record_trace(case)
    try:
        walls = case.test.walls if errors.walls_named else None
        diagnosis = diagnose(network, replace(case.test, faults=(), walls=walls), trace)
        findings, explained, excess = diagnosis.findings, diagnosis.explained, diagnosis.excess
    except InputError:  # the heads are so far from the model's that the trace is refused
        findings, explained, excess = (), False, np.nan
    # Filtered noise is correlated over twice the filter's time, so it averages out more slowly.
    noise = errors.noise * np.sqrt(max(2 * errors.smoothing / errors.interval, 1))
    signals = visible_signals(
        network, _with_true_walls(case), noise=noise, interval=errors.interval
    )
    labels = {"kind of case": case.kind, "network": network.name}
    judged, false = match_findings(network, truth, findings)
    rows = [
        labels
        | {"kind": fault.kind, "pipe": fault.pipe}
        | {"position": fault.position, "signal": signal, "detectable": signal >= DETECTABLE}
        | {"covered": False, "size_covered": False, "width": np.nan}
        | row
        for fault, signal, row in zip(truth, signals, judged, strict=True)
    ]
    outcome = labels | {"faults": len(truth), "false_faults": false}
    return outcome | {"explained": explained, "excess": excess}, rows


def match_findings(
    network: Network, truth: Sequence[Fault], findings: Sequence[Finding]
) -> tuple[list[dict[str, object]], int]:
    """A row for each true fault, and the number of findings that stand for none.

    A fault is `found` by a finding of its kind that lies within 50 m, or whose interval holds it.
    It is only `named` if it is that near to one of a finding's alternatives.
    """
    rows: list[dict[str, object]] = [
        {"found": False, "named": False, "error": np.nan, "size_error": np.nan} for _ in truth
    ]
    unmatched = list(findings)
    for row, fault in zip(rows, truth, strict=True):
        near = [
            f
            for f in unmatched
            if _compare(network, fault, f.fault)[0] <= _NEAR or _in_interval(f, fault)
        ]
        if near:
            best = min(near, key=lambda finding: _compare(network, fault, finding.fault)[0])
            unmatched.remove(best)
            error, size_error = _compare(network, fault, best.fault)
            size = fault.wave_speed if isinstance(fault, Deterioration) else fault.cda
            row.update(
                found=True, error=error, size_error=size_error, covered=_in_interval(best, fault)
            )
            row.update(size_covered=best.size_interval[0] <= size <= best.size_interval[1])
            row.update(width=best.position_interval[1] - best.position_interval[0])
    for row, fault in zip(rows, truth, strict=True):
        if row["found"]:
            continue
        for finding in unmatched:
            if any(_compare(network, fault, other)[0] <= _NEAR for other in finding.alternatives):
                unmatched.remove(finding)
                row["named"] = True
                break
    return rows, len(unmatched)


def _in_interval(finding: Finding, fault: Fault) -> bool:
    near, far = finding.position_interval
    same = (finding.fault.kind, finding.fault.pipe) == (fault.kind, fault.pipe)
    return same and near <= fault.position <= far


def _compare(network: Network, fault: Fault, other: Fault) -> tuple[float, float]:
    """The distance in m along the pipes, and the relative error of the size."""
    if fault.kind != other.kind:
        return np.inf, np.nan
    match = match_faults(network, [fault], [other]).iloc[0]
    return float(match.distance), float(match.size_error)


def summarise(by_case: pd.DataFrame, by_fault: pd.DataFrame) -> dict[str, float]:
    """Counts and medians over the tables of `run_cases`, or over matching parts of them."""
    detectable, found = by_fault[by_fault.detectable], by_fault[by_fault.found]
    return {
        "cases": len(by_case),
        "unexplained": int((~by_case.explained).sum()),
        "cases with a false fault": int((by_case.false_faults > 0).sum()),
        "faults": len(by_fault),
        "found": len(found),
        "detectable": len(detectable),
        "detectable and found": int(detectable.found.sum()),
        "only as an alternative": int(by_fault.named.sum()),
        "position in interval": int(found.covered.sum()),
        "size in interval": int(found.size_covered.sum()),
        "median error (m)": float(found.error.median()) if len(found) else np.nan,
    }


def nearest_junctions(network: Network, pipes: tuple[str, ...], count: int) -> list[str]:
    """Those nearest to any of these pipes, along the network."""
    ends = network.link_nodes[[network.link_index(pipe) for pipe in pipes]].ravel()
    away = distances(network, ends).min(axis=0)[: network.n_junctions]
    return [network.node_ids[node] for node in np.argsort(away, kind="stable")[:count]]

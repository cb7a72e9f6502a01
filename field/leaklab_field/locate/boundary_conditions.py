"""Adjust the model's boundary conditions to the readings: source heads and background leakage.

Large changes are beyond the linearised network, so the model is run again with them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.network import Network
from leaklab.network.inp import split_sections
from leaklab.network.model import FOOT, US_FLOW_UNITS
from leaklab_field.estimation.model import (
    DEMAND_ERROR,
    LARGE_LEAK_SHARE,
    NOISE,
    ExtendedPeriod,
    Instruments,
    simulate_variant,
    with_sections,
)
from leaklab_field.estimation.plausibility import ZERO_READING, interpretations, is_day_long
from leaklab_field.estimation.sensitivity import Linearisation
from leaklab_field.locate.covariance import build_error_model
from leaklab_field.locate.matching import Block, sample_linearisations
from leaklab_field.locate.windows import ReadingWindow
from leaklab_field.pressure_units import LIKELY_UNITS

_LEAST_MEASURED = 0.5  # m; the linearised network handles a smaller change of head well enough
_LEAST_MISFIT, _MOST_SHIFT = 1.0, 25.0  # m: the misfit that calls for a shift, and its limit
_MOST_MEASURED = 50.0  # m from the model, beyond which a measured head is not believed
_MISFIT_LEFT = 1 / 4  # of the misfit, the most that a shift may leave
_MARGIN = 0.1  # m by which a shift must fit better than a wrong unit or a leak
_LEAK_BESIDE_SHIFT = 2  # typical leaks: the largest that is allowed for in sizing a shift
_LEAST_SENSITIVITY = 0.3  # m at a logger per m at a source, for the logger to count
_DAY_QUANTILES = (0.85, 0.7)  # the "high pressure" of a whole day, and the least that it may be
_TANK_SLACK = 0.25  # of its range, by which a tank may stand beyond the simulated days
_MODEL_ERROR = 0.5  # m, of a logger's high pressures
_ATMOSPHERE, _ATMOSPHERE_TOLERANCE = 10.3, 1  # m; such a shift may be an absolute pressure
_BACKGROUND_SD = 0.3  # of the mean demand: the prior standard deviation of all background leakage
_LEAST_BACKGROUND = 0.15  # of the demand in the baseline's hours; less is not worth a new run


@dataclass(frozen=True, eq=False)
class AdjustedWindow:
    """A window, and the model with its sources as they stood then."""

    window: ReadingWindow
    simulation: ExtendedPeriod
    shift: float = 0.0  # m: their estimated rise over the previous window, or over the model


def follow_sources(
    windows: list[ReadingWindow], simulation: ExtendedPeriod
) -> list[AdjustedWindow]:
    """Move the sources to their measured heads, or to where the pressures put them.

    The baseline is the first of `windows`, and each starts from the sources of the one before.
    """
    windows = [_with_credible_heads(window, simulation) for window in windows]
    network, adjusted = simulation.network, list[AdjustedWindow]()
    measured = [name for name in windows[0].heads if name in windows[-1].heads]
    known = [network.node_index(name) for name in measured]
    datum = 0.0
    for window in windows:
        notes, against = [], "in the baseline" if adjusted else "in the model"
        rises = _measured_rises(window.heads[measured], simulation)
        rises = {node: rise for node, rise in rises.items() if abs(rise) > _LEAST_MEASURED}
        if rises:
            simulation = _raised(simulation, rises)
            notes += [
                f"{network.node_ids[node]} is measured {_higher(rise)} than {against}, and is "
                "taken so."
                for node, rise in rises.items()
            ]
        others = [] if adjusted else [_HighPressures(other, simulation) for other in windows]
        observed = _HighPressures(_lowered(window, datum, network), simulation)
        shift = _estimate_shift(observed, known, others)
        if shift:
            if shift.nodes:
                simulation = _raised(simulation, dict.fromkeys(shift.nodes, shift.metres))
            else:
                datum = shift.metres
            note = f"the pressures put {shift.label} {_higher(shift.metres)} than {against}"
            notes.append(f"{note}, which is allowed for.")
            if abs(shift.metres - _ATMOSPHERE) < _ATMOSPHERE_TOLERANCE:
                notes[-1] += " Absolute pressures would look the same."
        notes = [f"{window.name}: {note}" for note in notes]
        window = replace(_lowered(window, datum, network), notes=(*window.notes, *notes))
        adjusted.append(AdjustedWindow(window, simulation, shift.metres if shift else 0.0))
    return adjusted


def background_leaks(
    simulation: ExtendedPeriod, instruments: Instruments, baseline: list[Block]
) -> Floats | None:
    """The posterior mean leakage at each junction in m³/s, or None if its total is small.

    It cancels between the windows. But at night it may double the flows and a new leak's effect.
    """
    blocks = [replace(block, leaking=True) for block in baseline]
    model = build_error_model(simulation, instruments, blocks, NOISE, DEMAND_ERROR)
    size = simulation.network.n_junctions
    prior = (_BACKGROUND_SD * simulation.mean_demand) ** 2 / size
    covariance = model.fixed + model.leak_like + prior * model.signatures @ model.signatures.T
    for rows, part in model.fitted:
        covariance[rows, rows] += part
    flows = prior * model.signatures.T @ np.linalg.solve(covariance, model.residuals)
    demand = np.mean([np.maximum(block.state.outflows[:size], 0).sum() for block in blocks])
    if flows.sum() <= _LEAST_BACKGROUND * demand:
        return None
    leaks = np.maximum(flows, 0)
    return np.asarray(leaks * flows.sum() / leaks.sum())


def with_leaks(simulation: ExtendedPeriod, flows: Floats) -> ExtendedPeriod:
    """The model run again, with an orifice at each junction for these mean `flows`."""
    network, size = simulation.network, len(flows)
    pressures = np.nan_to_num(simulation.pressures[:, :size]).mean(axis=0)
    emitters = network.emitters.copy()
    emitters[:size] += flows * (pressures > 1) / np.fmax(pressures, 1) ** network.emitter_exponent
    return simulate_variant(simulation, replace(network, emitters=emitters))


class _Shift(NamedTuple):
    label: str
    nodes: list[int]  # whose held heads rise; none if every head does, the tanks' too
    metres: float


class _HighPressures:
    """The high pressures of a window, which friction affects least, against the model's."""

    def __init__(self, window: ReadingWindow, simulation: ExtendedPeriod) -> None:
        self.simulation, network = simulation, simulation.network
        values = window.values.mask(window.values.abs() < ZERO_READING)
        middle, lowest = _DAY_QUANTILES if is_day_long(values) else (0.5, 0.0)
        read = values.quantile(middle).rename(network.node_index).dropna()
        wet = ~np.isnan(simulation.pressures[:, read.index.astype(int)]).all(axis=0)
        read = read[wet & (read.index < network.n_junctions)]
        self.nodes, self.read = read.index.to_numpy(int), read.to_numpy()
        modelled = pd.DataFrame(simulation.pressures[:, self.nodes])
        days = modelled.groupby(modelled.index // simulation.per_day)
        self.usual = modelled.quantile(middle).to_numpy()
        responses = [linear.response(self.nodes) for linear in sample_linearisations(simulation)]
        self.sensitivity: Floats = np.mean([response.held_head for response in responses], axis=0)
        slack = _TANK_SLACK * np.abs(self.sensitivity) @ np.ptp(network.tank_levels, axis=1)
        self._low = days.quantile(lowest).fillna(modelled.min()).to_numpy() - slack
        self._high = days.max().fillna(modelled.max()).to_numpy() + slack

    def misfit(self, change: Floats | float = 0.0) -> float:
        """The mean m by which the readings, less `change`, lie outside the nearest day's range."""
        metres = self.read - change
        gaps = np.sort(np.abs(metres - np.clip(metres, self._low, self._high)), axis=1)
        sound = len(metres) - len(metres) // 4  # the worst quarter of the loggers may be faulty
        return float(gaps[:, :sound].mean(axis=1).min()) if sound else 0.0

    def score(self, change: Floats) -> float:
        """`misfit` plus the median error, which ranks the causes that all lie within range."""
        return self.misfit(change) + float(np.median(np.abs(self.read - change - self.usual)))


def _estimate_shift(
    observed: _HighPressures, known: list[int], all_windows: list[_HighPressures]
) -> _Shift | None:
    """The shift of heads that explains the pressures, unless a wrong unit or a leak does too.

    Every head may be higher, as from another datum, only if that suits `all_windows`.
    """
    network, as_read = observed.simulation.network, observed.misfit()
    if len(observed.nodes) < 2 or as_read < _LEAST_MISFIT:
        return None
    options = []
    for label, nodes in (_sources(network, known) | {"every head": list[int]()}).items():
        sensitivity = np.ones(len(observed.nodes))
        if nodes:
            sensitivity = observed.sensitivity[:, nodes].sum(axis=1)
        reached = sensitivity > _LEAST_SENSITIVITY
        if reached.sum() < 2:
            continue
        metres = float(np.median((observed.read - observed.usual)[reached] / sensitivity[reached]))
        suits = nodes or (all_windows and all(w.misfit(metres) < w.misfit() for w in all_windows))
        if suits and abs(metres) < _MOST_SHIFT:
            change = metres * sensitivity
            options.append((round(observed.score(change), 1), _Shift(label, nodes, metres), change))
    if not options:
        return None
    score, shift, change = min(options, key=lambda option: option[0])
    meanings = interpretations(observed.read, network.elevations[observed.nodes], "{}")
    changes = [observed.read - m for cause, m in meanings.items() if "absolute" not in cause]
    # Metres may also have been converted as if they were in another unit.
    changes += [observed.read * (1 - 1 / factor) for factor in LIKELY_UNITS.values()]
    if shift.metres < 0:
        large_leak = LARGE_LEAK_SHARE * observed.simulation.mean_demand
        changes.append(_best_fitting_leak(observed, large_leak))
    rival = min(observed.score(other) for other in changes)
    if observed.misfit(change) >= as_read * _MISFIT_LEFT or score + _MARGIN >= rival:
        return None
    # A leak lowers the pressures too, and that part is not the source's.
    sensitivity = change / shift.metres
    most = _LEAK_BESIDE_SHIFT * observed.simulation.typical_leak
    leak = _best_fitting_leak(observed, most, sensitivity)
    reached = sensitivity > _LEAST_SENSITIVITY
    excess = observed.read - observed.usual - leak
    return shift._replace(metres=float(np.median(excess[reached] / sensitivity[reached])))


def _best_fitting_leak(observed: _HighPressures, most: float, free: Floats | None = None) -> Floats:
    """The effect of the leak, of up to `most` m³/s, that comes nearest to the readings.

    Any multiple of the change `free` may be added to it, and the smallest leak is then preferred.
    """
    simulation = observed.simulation
    state = simulation.states[np.nansum(simulation.pressures[:, observed.nodes], axis=1).argmax()]
    effects = Linearisation(simulation.network, state, most / 2).response(observed.nodes).outflow.T
    shown, excess, penalty = effects, observed.read - observed.usual, 1e-12
    if free is not None:
        rest = np.eye(len(free)) - np.outer(free, free) / (free @ free)
        shown, excess, penalty = effects @ rest, excess @ rest, (_MODEL_ERROR / most) ** 2
    projections, norms = shown @ excess, (shown**2).sum(axis=1) + penalty
    flows = np.clip(projections / norms, 0, most)
    best = (flows * (2 * projections - flows * norms)).argmax()
    return np.asarray(effects[best] * flows[best])


def _sources(network: Network, known: list[int]) -> dict[str, list[int]]:
    """The nodes with a held head that is not `known`: each alone, and all of a kind."""
    reservoirs = np.setdiff1d(np.flatnonzero(network.node_kinds == "reservoir"), known).tolist()
    valves = np.flatnonzero(network.link_kinds == "prv")
    outlets = network.link_nodes[valves, 1].tolist()
    groups = {f"the source {network.node_ids[node]}": [node] for node in reservoirs}
    for valve, outlet in zip(valves, outlets, strict=True):
        groups[f"the setting of {network.link_ids[valve]}"] = [outlet]
    groups |= {"the sources": reservoirs, "the valves' settings": outlets}
    return {label: nodes for label, nodes in groups.items() if nodes}


def _measured_rises(heads: pd.DataFrame, simulation: ExtendedPeriod) -> dict[int, float]:
    """By how many m each measured head is above the model's mean, by node index."""
    network, means = simulation.network, heads.mean().rename(simulation.network.node_index)
    usual = simulation.pressures
    return {n: means[n] - network.elevations[n] - usual[:, n].mean() for n in means.index}


def _with_credible_heads(window: ReadingWindow, simulation: ExtendedPeriod) -> ReadingWindow:
    """Drop the measured heads that the pressures contradict, such as a depth of water."""
    rises = _measured_rises(window.heads, simulation)
    if all(abs(rise) <= _LEAST_MEASURED for rise in rises.values()):
        return window
    observed = _HighPressures(window, simulation)
    for node, rise in rises.items():
        change = observed.sensitivity[:, node] * rise
        if (
            abs(rise) > _MOST_MEASURED
            or observed.misfit(change) > observed.misfit() + _LEAST_MISFIT
        ):
            name = simulation.network.node_ids[node]
            note = (
                f"{window.name}: {name} is left out: its head reads {_higher(rise)} than in the "
                "model, and the pressures do not. Give it in m above the model's datum."
            )
            heads = window.heads.drop(columns=name)
            window = replace(window, heads=heads, notes=(*window.notes, note))
    return window


def _raised(simulation: ExtendedPeriod, rises: dict[int, float]) -> ExtendedPeriod:
    """The model run again, with these reservoirs and outlets of pressure valves so much higher."""
    network = simulation.network
    sections = split_sections(network.text)
    length = FOOT if network.flow_units in US_FLOW_UNITS else 1
    usual = np.nan_to_num(simulation.pressures).mean(axis=0)
    reservoirs: list[list[object]] = []
    for name, head, *pattern in sections.get("RESERVOIRS", []):
        node = network.node_index(name)
        mean = network.elevations[node] + usual[node]
        multiplier = mean / (float(head) * length) if pattern and mean else 1.0
        reservoirs.append([name, float(head) + rises.get(node, 0) / length / multiplier, *pattern])
    valves: list[list[object]] = []
    for name, first, second, diameter, kind, setting, *rest in sections.get("VALVES", []):
        node = network.node_index(second)
        if kind.upper() == "PRV" and node in rises:  # in proportion, whatever the file's unit
            setting = str(float(setting) * (1 + rises[node] / max(usual[node], 1)))
        valves.append([name, first, second, diameter, kind, setting, *rest])
    raised = with_sections(network, RESERVOIRS=reservoirs, VALVES=valves)
    return simulate_variant(simulation, raised)


def _lowered(window: ReadingWindow, metres: float, network: Network) -> ReadingWindow:
    """The window with the junctions' pressures so much lower. Zeros stay, as a dead logger's."""
    values = window.values
    at_junctions = np.array([network.node_index(name) for name in values]) < network.n_junctions
    return replace(window, values=values - metres * (at_junctions & (values.abs() >= ZERO_READING)))


def _higher(metres: float) -> str:
    return f"{abs(metres):.1f} m {'higher' if metres > 0 else 'lower'}"

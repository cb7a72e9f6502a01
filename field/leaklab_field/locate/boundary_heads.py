"""Put into the model the leakage that the baseline's flow meters show to be there already.

It cancels between the windows. But at night it may double the flows, and so a new leak's effect.

Move the model's sources to where their heads were measured, or where the pressures put them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from leaklab.arrays import Floats
from leaklab.network import Network
from leaklab.network.inp import split_sections
from leaklab.network.model import FOOT
from leaklab_field.estimation.model import (
    DEMAND_ERROR,
    NOISE,
    ExtendedPeriod,
    Instruments,
    simulate_variant,
    with_sections,
)
from leaklab_field.estimation.plausibility import is_day_long, other_readings
from leaklab_field.estimation.sensitivity import Linearisation
from leaklab_field.locate.covariance import build_error_model
from leaklab_field.locate.matching import Block, sample_linearisations
from leaklab_field.locate.windows import Window
from leaklab_field.pressure_units import LIKELY_UNITS

_LEAST_MEASURED = 0.5  # m; the linearised network carries less than this well enough
_LEAST_MISFIT, _MOST_SHIFT = 1.0, 25.0  # m, of a shift that is estimated
_TANK_SLACK = 0.25  # of its range, by which a tank may stand beyond the model's days
_MODEL_ERROR = 0.5  # m, of a logger's high pressures
_ATMOSPHERE = 10.3  # m
_US_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")


@dataclass(frozen=True, eq=False)
class Supplied:
    """A window, and the model with its sources as they stood then."""

    record: Window
    operation: ExtendedPeriod
    shift: float = 0.0  # m, estimated: over the window before, or over the model in the first


class _Shift(NamedTuple):
    label: str
    nodes: list[int]  # whose held heads rise; none if every head does, the tanks' too
    metres: float


def follow_sources(records: list[Window], operation: ExtendedPeriod) -> list[Supplied]:
    """For each of `records`, the baseline first. Each starts from the sources of the one before."""
    records = [_with_credible_heads(record, operation) for record in records]
    network, supplied = operation.network, list[Supplied]()
    measured = [name for name in records[0].heads if name in records[-1].heads]
    known = [network.node_index(name) for name in measured]
    datum = 0.0
    for record in records:
        notes, against = [], "in the baseline" if supplied else "in the model"
        rises = _measured_rises(record.heads[measured], operation)
        if rises := {node: rise for node, rise in rises.items() if abs(rise) > _LEAST_MEASURED}:
            operation = _raised(operation, rises)
            notes += [
                f"{network.node_ids[node]} is measured {_higher(rise)} than {against}, and is "
                "taken so."
                for node, rise in rises.items()
            ]
        others = [] if supplied else [_Pressures(other, operation) for other in records]
        shift = _estimate(_Pressures(_lowered(record, datum, network), operation), known, others)
        if shift:
            if shift.nodes:
                operation = _raised(operation, dict.fromkeys(shift.nodes, shift.metres))
            else:
                datum = shift.metres
            note = f"the pressures put {shift.label} {_higher(shift.metres)} than {against}"
            notes.append(f"{note}, which is allowed for.")
            if abs(shift.metres - _ATMOSPHERE) < 1:
                notes[-1] += " Absolute pressures would look the same."
        notes = [f"{record.name}: {note}" for note in notes]
        record = replace(_lowered(record, datum, network), notes=(*record.notes, *notes))
        supplied.append(Supplied(record, operation, shift.metres if shift else 0.0))
    return supplied


class _Pressures:
    """The high pressures of a window, which friction affects least, against the model's."""

    def __init__(self, record: Window, operation: ExtendedPeriod) -> None:
        self.operation, network = operation, operation.network
        values = record.values.mask(record.values.abs() < 0.05)  # a dead logger reads zero
        middle, lowest = (0.85, 0.7) if is_day_long(values) else (0.5, 0.0)
        read = values.quantile(middle).rename(network.node_index).dropna()
        wet = ~np.isnan(operation.pressures[:, read.index.astype(int)]).all(axis=0)
        read = read[wet & (read.index < network.n_junctions)]
        self.nodes, self.read = read.index.to_numpy(int), read.to_numpy()
        modelled = pd.DataFrame(operation.pressures[:, self.nodes])
        days = modelled.groupby(modelled.index // operation.per_day)
        self.usual = modelled.quantile(middle).to_numpy()
        responses = [linear.response(self.nodes) for linear in sample_linearisations(operation)]
        self.reach: Floats = np.mean([response.held_head for response in responses], axis=0)
        slack = _TANK_SLACK * np.abs(self.reach) @ np.ptp(network.tank_levels, axis=1)
        self._low = days.quantile(lowest).fillna(modelled.min()).to_numpy() - slack
        self._high = days.max().fillna(modelled.max()).to_numpy() + slack

    def misfit(self, change: Floats | float = 0.0) -> float:
        """The mean m by which the readings, less `change`, lie outside the nearest day's range."""
        metres = self.read - change
        gaps = np.sort(np.abs(metres - np.clip(metres, self._low, self._high)), axis=1)
        sound = len(metres) - len(metres) // 4  # the worst loggers may be faulty
        return float(gaps[:, :sound].mean(axis=1).min()) if sound else 0.0

    def scatter(self, change: Floats) -> float:
        """As `misfit`, from the usual pressures. It ranks causes that all lie within range."""
        return float(np.median(np.abs(self.read - change - self.usual)))


def _estimate(seen: _Pressures, known: list[int], windows: list[_Pressures]) -> _Shift | None:
    """The shift that explains pressures far from the model, unless a unit or a leak does too.

    Every head may be higher, as from another datum, only if that suits all of `windows`.
    """
    network, as_read = seen.operation.network, seen.misfit()
    if len(seen.nodes) < 2 or as_read < _LEAST_MISFIT:
        return None
    options = []
    for label, nodes in (_sources(network, known) | {"every head": list[int]()}).items():
        reach = seen.reach[:, nodes].sum(axis=1) if nodes else np.ones(len(seen.nodes))
        if (reached := reach > 0.3).sum() < 2:
            continue
        metres = float(np.median((seen.read - seen.usual)[reached] / reach[reached]))
        suits = nodes or (windows and all(w.misfit(metres) < w.misfit() for w in windows))
        if suits and abs(metres) < _MOST_SHIFT:
            left = seen.misfit(metres * reach) + seen.scatter(metres * reach)
            options.append((round(left, 1), _Shift(label, nodes, metres), metres * reach))
    if not options:
        return None
    left, shift, change = min(options, key=lambda option: option[0])
    rivals = other_readings(seen.read, network.elevations[seen.nodes], "{}")
    changes = [seen.read - metres for cause, metres in rivals.items() if "absolute" not in cause]
    # Metres may also have been converted as if they were in another unit.
    changes += [seen.read * (1 - 1 / factor) for factor in LIKELY_UNITS.values()]
    if shift.metres < 0:
        changes.append(_likest_leak(seen, seen.operation.mean_demand / 2))
    rival = min(seen.misfit(other) + seen.scatter(other) for other in changes)
    if seen.misfit(change) >= as_read / 4 or left + 0.1 >= rival:
        return None
    # A leak lowers the pressures too, and that part is not the source's.
    reach = change / shift.metres
    leak = _likest_leak(seen, 2 * seen.operation.typical_leak, reach)
    reached = reach > 0.3
    return shift._replace(
        metres=float(np.median((seen.read - seen.usual - leak)[reached] / reach[reached]))
    )


def _likest_leak(seen: _Pressures, most: float, free: Floats | None = None) -> Floats:
    """The effect of the leak, of up to `most` m³/s, that comes nearest to the readings.

    Any multiple of the change `free` may be added to it, and the smallest leak is then preferred.
    """
    operation = seen.operation
    state = operation.states[np.nansum(operation.pressures[:, seen.nodes], axis=1).argmax()]
    effects = Linearisation(operation.network, state, most / 2).response(seen.nodes).outflow.T
    shown, excess, penalty = effects, seen.read - seen.usual, 1e-12
    if free is not None:
        rest = np.eye(len(free)) - np.outer(free, free) / (free @ free)
        shown, excess, penalty = effects @ rest, excess @ rest, (_MODEL_ERROR / most) ** 2
    matches, norms = shown @ excess, (shown**2).sum(axis=1) + penalty
    flows = np.clip(matches / norms, 0, most)
    best = (flows * (2 * matches - flows * norms)).argmax()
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


def _measured_rises(heads: pd.DataFrame, operation: ExtendedPeriod) -> dict[int, float]:
    network = operation.network
    means = heads.mean().rename(network.node_index) - network.elevations[_nodes(heads, network)]
    return {node: means[node] - operation.pressures[:, node].mean() for node in means.index}


def _nodes(table: pd.DataFrame, network: Network) -> list[int]:
    return [network.node_index(name) for name in table.columns]


def _with_credible_heads(record: Window, operation: ExtendedPeriod) -> Window:
    """Without those that the pressures contradict, such as a depth of water given for a head."""
    rises = _measured_rises(record.heads, operation)
    if all(abs(rise) <= _LEAST_MEASURED for rise in rises.values()):
        return record
    seen = _Pressures(record, operation)
    for node, rise in rises.items():
        change = seen.reach[:, node] * rise
        if abs(rise) > 2 * _MOST_SHIFT or seen.misfit(change) > seen.misfit() + _LEAST_MISFIT:
            name = operation.network.node_ids[node]
            note = (
                f"{record.name}: {name} is left out: its head reads {_higher(rise)} than in the "
                "model, and the pressures do not. Give it in m above the model's datum."
            )
            heads = record.heads.drop(columns=name)
            record = replace(record, heads=heads, notes=(*record.notes, note))
    return record


def _raised(operation: ExtendedPeriod, rises: dict[int, float]) -> ExtendedPeriod:
    """The model run again, with these reservoirs and outlets of pressure valves so much higher."""
    network = operation.network
    sections, length = split_sections(network.text), FOOT if network.flow_units in _US_UNITS else 1
    usual = np.nan_to_num(operation.pressures).mean(axis=0)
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
    return simulate_variant(operation, raised)


def _lowered(record: Window, metres: float, network: Network) -> Window:
    values = record.values
    at_junctions = np.array(_nodes(values, network)) < network.n_junctions
    return replace(record, values=values - metres * (at_junctions & (values.abs() >= 0.05)))


def _higher(metres: float) -> str:
    return f"{abs(metres):.1f} m {'higher' if metres > 0 else 'lower'}"


_EXPECTED = 0.3  # of the mean demand: the standard deviation of all old leaks together
_WORTH_A_RUN = 0.15  # of the demand in the baseline's hours


def old_leaks(
    operation: ExtendedPeriod, instruments: Instruments, baseline: list[Block]
) -> Floats | None:
    """The likeliest steady outflow at each junction in m³/s, unless all of it matters little."""
    blocks = [replace(block, leaking=True) for block in baseline]
    model = build_error_model(operation, instruments, blocks, NOISE, DEMAND_ERROR)
    size = operation.network.n_junctions
    prior = (_EXPECTED * operation.mean_demand) ** 2 / size
    covariance = model.fixed + model.mimics + prior * model.signatures @ model.signatures.T
    for rows, part in model.fitted:
        covariance[rows, rows] += part
    flows = prior * model.signatures.T @ np.linalg.solve(covariance, model.residuals)
    demand = np.mean([np.maximum(block.state.outflows[:size], 0).sum() for block in blocks])
    if flows.sum() <= _WORTH_A_RUN * demand:
        return None
    leaks = np.maximum(flows, 0)
    return np.asarray(leaks * flows.sum() / leaks.sum())


def with_leaks(operation: ExtendedPeriod, flows: Floats) -> ExtendedPeriod:
    """The model run again, with an orifice at each junction for these mean `flows`."""
    network, size = operation.network, len(flows)
    pressures = np.nan_to_num(operation.pressures[:, :size]).mean(axis=0)
    emitters = network.emitters.copy()
    emitters[:size] += flows * (pressures > 1) / np.fmax(pressures, 1) ** network.emitter_exponent
    return simulate_variant(operation, replace(network, emitters=emitters))

"""Average what the matched states leave of the readings, in blocks of time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from leaklab._arrays import Floats, Integers
from leaklab.network import State
from leaklab.sensors.instruments import meter_sites
from leaklab.sensors.location.matching import Matcher
from leaklab.sensors.location.records import Window
from leaklab.sensors.operation import DAY

_SPIKE_DEVIATIONS = 10


@dataclass(frozen=True, eq=False)
class Block:
    """Readings of one part of the day, with pumps and valves in one state."""

    leaking: bool  # from the readings under test, not from the baseline
    time: float  # s into the window's day
    state: State  # the mean of the matched states
    level_offsets: Floats  # (tanks,): of that state above the usual levels, m
    demand_factor: float  # of that state over the usual demands
    residuals: Floats  # (sensors,): mean of reading less model, m
    counts: Integers  # (sensors,): readings in each mean; 0 for a gap
    deviations: Floats  # (rows, sensors): of each residual from that mean, m; NaN for a gap


def match_rows(
    matcher: Matcher, record: Window, values: pd.DataFrame, bias: Floats | None
) -> tuple[int, Integers]:
    """As `Matcher.match`, for `values` on the clock of `record`, less the model's known `bias`."""
    operation, times = matcher.operation, values.index.to_numpy()
    start = times[0]
    if record.clock is not None:
        start = (record.clock - operation.network.start_clock) % DAY
    slots = ((start + times - times[0] + 1e-6) // operation.step).astype(int)
    readings = values.to_numpy() - (0 if bias is None else bias)
    return matcher.match(readings, times, slots, record.clock is not None, bias is not None)


def to_blocks(
    matcher: Matcher, record: Window, most: int, leaking: bool, baseline: list[Block]
) -> tuple[list[Block], list[str]]:
    """At most `most` blocks, and a note if the record's clock seems to be wrong.

    The blocks of a `baseline` show the model's bias, and that tells a leak from a running pump.
    """
    operation, values = matcher.operation, _as_instruments_read(record, matcher)
    readings, times = values.to_numpy(), values.index.to_numpy()
    bias = None
    if baseline:
        known = pd.DataFrame([np.where(b.counts, b.residuals, np.nan) for b in baseline])
        bias = known.median().fillna(0).to_numpy()
    shift, matched = match_rows(matcher, record, values, bias)
    notes = []
    hours = ((shift * operation.step + DAY / 2) % DAY - DAY / 2) / 3600
    if record.clock is not None and abs(hours) >= 1 and times[-1] - times[0] >= DAY / 2:
        notes.append(
            f"{record.name}: the readings follow the model's day best {abs(hours):g} h "
            f"{'later' if hours > 0 else 'earlier'} than their clock says, and are taken so."
        )
    residuals = _without_spikes(readings - matcher.modelled[matched])

    folded = (times - times[0]) % DAY
    parts = (folded * most / (folded.max() + 1)).astype(int)
    blocks, shares = [], _shares_of_rows(readings)
    for part in np.unique(parts):
        rows = np.flatnonzero(parts == part)
        statuses = pd.Series([operation.states[s].link_open.tobytes() for s in matched[rows]])
        kinds = statuses.factorize()[0]
        rows = rows[kinds == np.bincount(kinds).argmax()]
        counts = np.isfinite(residuals[rows]).sum(axis=0)
        counts[counts < shares * len(rows) / 3] = 0  # too few to stand for the whole block
        if counts.any():
            means = np.nansum(residuals[rows], axis=0) / np.maximum(counts, 1)
            state = _mean_state([operation.states[index] for index in matched[rows]])
            time, deviations = float(folded[rows].mean()), residuals[rows] - means
            offsets = operation.level_offsets[matched[rows]].mean(axis=0)
            factor = float(operation.demand_factors[matched[rows]].mean())
            blocks.append(Block(leaking, time, state, offsets, factor, means, counts, deviations))
    return blocks, notes


def _as_instruments_read(record: Window, matcher: Matcher) -> pd.DataFrame:
    """A column for each of the matcher's instruments, as the model's states give it."""
    network, instruments = matcher.operation.network, matcher.instruments
    heads = record.heads.rename(columns=network.node_index)
    flows = record.flows.set_axis(meter_sites(network, record.flows.columns), axis=1)
    above = heads - network.elevations[list(heads.columns)]
    table = pd.concat([record.values.rename(columns=network.node_index), above, flows], axis=1)
    return table[instruments.sites] / instruments.scales


def _shares_of_rows(readings: Floats) -> Floats:
    """In what share of the rows each logger writes while it works, since their rates may differ."""
    gaps = (np.diff(np.flatnonzero(present)) for present in np.isfinite(readings).T)
    return np.array([1 / np.median(gap) if len(gap) else 1.0 for gap in gaps])


def _without_spikes(residuals: Floats) -> Floats:
    if len(residuals) < 12:
        return residuals
    table = pd.DataFrame(residuals)
    deviations = (table - table.median()).abs()
    return table.mask(deviations > _SPIKE_DEVIATIONS * deviations.quantile(0.75) + 0.5).to_numpy()


def _mean_state(states: list[State]) -> State:
    fields = ("heads", "pressures", "outflows", "flows")
    means = {name: np.mean([getattr(state, name) for state in states], axis=0) for name in fields}
    return State(time=states[0].time, link_open=states[0].link_open, **means)

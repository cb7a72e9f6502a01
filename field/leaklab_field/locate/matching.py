"""Average what the matched states leave of the readings, in blocks of time.

Find the hour of a record, and for each of its rows the model's state that is most like it.

In the field, tanks stand at other levels and pumps switch at other hours than on any one of the
model's days. So the match is a path through all of those days, found by Viterbi's algorithm. What
the path leaves unexplained should be small and, above all, steady: a leak or a tank's level moves
the readings for hours, whereas a pump in the wrong state makes them jump.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.network import State
from leaklab_field.estimation.model import DAY, ExtendedPeriod, Instruments, meter_sites
from leaklab_field.estimation.sensitivity import Linearisation
from leaklab_field.locate.windows import Window

_ROWS_FOR_THE_HOUR = 48
_SAMPLE_STATES = 12
_MEMORY = 4  # hours of readings that count as one look at a lasting error
_TAIL = 4  # Student's degrees of freedom, so that a few wild rows do not decide
# Costs are negative log-likelihoods. Another day, or another hour, must save this much.
_OTHER_DAY, _TRUST_IN_CLOCK = 3, 10
_WRONG_STATUS = 50  # for a row in which a meter shows its link open and the state shut, or reverse
_RUNNING = 0.2  # of its usual flow, above which a link that switches counts as open
_TRUST_PER_ROW_OF_CLOCK, _TRUST_PER_ROW_OF_ELAPSED_TIME = 0.5, 0.15


class Matcher:
    """Finds the states of the model that are nearest to the readings of `instruments`."""

    def __init__(self, operation: ExtendedPeriod, instruments: Instruments, noise: float) -> None:
        self.operation, self.instruments = operation, instruments
        self.modelled = instruments.read(operation.states)
        by_day = np.nan_to_num(self.modelled).reshape(-1, operation.per_day, len(instruments))
        self._by_slot = by_day.swapaxes(0, 1)
        self._covariances = _rough_covariances(operation, instruments, noise)
        self._whiteners: dict[tuple[str, bytes], Floats] = {}
        flows = np.abs(self.modelled)
        shut = flows < 1e-4
        self._switched = instruments.is_meter & shut.any(axis=0) & ~shut.all(axis=0)
        self._least_running = _RUNNING * np.nanmedian(
            np.where(shut, np.nan, flows)[:, self._switched], axis=0
        )

    def match(
        self, readings: Floats, times: Floats, slots: Integers, has_clock: bool, unbiased: bool
    ) -> tuple[int, Integers]:
        """By how many steps to move the rows' own `slots` in the day, and then each row's state.

        `unbiased` says that the model's lasting error has been taken out of the `readings`.
        """
        per_day, lasting = self.operation.per_day, "leak" if unbiased else "leak and model"
        rows = np.unique(np.linspace(0, len(slots) - 1, _ROWS_FOR_THE_HOUR).astype(int))
        shifted = (slots[rows, None] + np.arange(per_day)) % per_day
        costs, _ = self._paths(readings[rows], times[rows], shifted, lasting)
        margin = _TRUST_PER_ROW_OF_ELAPSED_TIME * (len(rows) - 1)
        if has_clock:
            margin = _TRUST_IN_CLOCK + _TRUST_PER_ROW_OF_CLOCK * len(rows)
            if times[-1] - times[0] < DAY / 2:  # a leaky night is much like some hours of the day
                margin = max(margin, 2 * costs.min())
        shift = 0 if costs[0] <= costs.min() + margin else int(costs.argmin())
        slots = (slots + shift) % per_day
        _, days = self._paths(readings, times, slots[:, None], lasting)
        return shift, days[:, 0] * per_day + slots

    def _paths(
        self, readings: Floats, times: Floats, slots: Integers, lasting: str
    ) -> tuple[Floats, Integers]:
        """For each column of `slots`, the cost of the best path and its day in each row."""
        residuals = readings[:, None, None] - self._by_slot[slots]  # (rows, columns, days, sensors)
        hours = np.diff(times, prepend=-np.inf)[:, None, None] / 3600
        steps = list(map(self._step_costs, residuals[:-1], residuals[1:]))
        sizes = np.array([self._costs(row, lasting) for row in residuals])
        sizes *= np.minimum(hours / _MEMORY, 1)
        sizes += _WRONG_STATUS * self._wrong_statuses(readings, slots)
        _, days = _cheapest_paths(sizes, steps)
        # That path shows the bias, and a second one is drawn to it.
        left = np.take_along_axis(residuals, days[:, :, None, None], axis=2)
        bias = pd.DataFrame(left.reshape(len(left), -1)).median().to_numpy().reshape(left.shape[1:])
        strays = np.array([self._costs(row - bias, "passing") for row in residuals])
        return _cheapest_paths(sizes + strays * np.minimum(hours, 1) / 2, steps)

    def _wrong_statuses(self, readings: Floats, slots: Integers) -> Integers:
        """(rows, columns, days). Old leaks can look like a running pump, but not to its meter."""
        read = np.abs(readings[:, None, None, self._switched])
        running = np.abs(self._by_slot[..., self._switched][slots]) > self._least_running
        return np.asarray(
            (np.isfinite(read) & ((read > self._least_running) != running)).sum(axis=3)
        )

    def _step_costs(self, before: Floats, after: Floats) -> Floats:
        """Of going from each day in one row to each day in the next: (columns, days, days)."""
        present = np.isfinite(before[0, 0] + after[0, 0])
        old, new = (self._whitened(row, present, "step") for row in (before, after))
        squares = (old**2).sum(axis=2)[:, :, None] + (new**2).sum(axis=2)[:, None]
        squares = np.maximum(squares - 2 * old @ new.swapaxes(1, 2), 0)
        return _student(squares, present.sum()) + _OTHER_DAY * (1 - np.eye(old.shape[1]))

    def _costs(self, row: Floats, errors: str) -> Floats:
        present = np.isfinite(row[0, 0])
        return _student((self._whitened(row, present, errors) ** 2).sum(axis=2), present.sum())

    def _whitened(self, row: Floats, present: NDArray[np.bool_], errors: str) -> Floats:
        key = (errors, present.tobytes())
        if key not in self._whiteners:
            factor = np.linalg.cholesky(self._covariances[errors][np.ix_(present, present)])
            self._whiteners[key] = np.linalg.inv(factor).T
        return row[..., present] @ self._whiteners[key]


def _cheapest_paths(visits: Floats, steps: list[Floats]) -> tuple[Floats, Integers]:
    """Viterbi's algorithm for several problems at once; `visits` is (rows, problems, days)."""
    totals, sources = visits[0], []
    for visit, step in zip(visits[1:], steps, strict=True):
        options = totals[:, :, None] + step
        sources.append(options.argmin(axis=1))
        totals = options.min(axis=1) + visit
    path = [totals.argmin(axis=1)]
    for source in reversed(sources):
        path.append(source[np.arange(len(source)), path[-1]])
    return totals.min(axis=1), np.array(path[::-1])


def _student(squares: Floats, dimensions: np.integer) -> Floats:
    return (_TAIL + dimensions) / 2 * np.log1p(squares / _TAIL)


def _rough_covariances(
    operation: ExtendedPeriod, instruments: Instruments, noise: float
) -> dict[str, Floats]:
    """Of one row's residuals, in m². Rough is enough: `covariance` allows for a mismatch."""
    network, unit = operation.network, np.eye(len(instruments))
    ranges = np.ptp(network.tank_levels, axis=1)
    spreads = np.full(len(ranges), 0.05)  # of the held heads; a measured one may do anything
    spreads[instruments.sites[instruments.kinds == "reservoir"]] = 1.0
    parts = []
    for linear in sample_linearisations(operation):
        response = instruments.response(linear)
        demand = response.outflow * linear.state.outflows
        total = demand.sum(axis=1, keepdims=True)
        effects = (
            np.hstack([0.2 * demand, 0.05 * total, spreads * response.held_head]),
            response.held_head * ranges,
            3 * operation.typical_leak * response.outflow / np.sqrt(network.n_junctions),
            np.hstack([0.1 * response.head_loss * linear.drops, 0.15 * unit]),
        )
        parts.append([effect @ effect.T for effect in effects])
    passing, tanks, any_leak, model_error = np.mean(parts, axis=0)
    passing += (instruments.noises(noise) ** 2 + 0.01**2) * unit + 0.1**2 * (any_leak + model_error)
    return {
        "step": 2 * passing + 0.01**2 * tanks,
        "passing": passing + 0.03**2 * tanks,
        "leak": passing + 0.1**2 * tanks + any_leak,
        "leak and model": passing + 0.1**2 * tanks + any_leak + model_error,
    }


@lru_cache(maxsize=1)
def sample_linearisations(operation: ExtendedPeriod) -> list[Linearisation]:
    """The network linearised about a few states that stand for all."""
    # Steps of the golden ratio fall on all hours, however many days there are.
    picks = (np.arange(_SAMPLE_STATES) * 0.618034 % 1 * len(operation.states)).astype(int)
    spread = operation.typical_leak / 2
    return [Linearisation(operation.network, operation.states[pick], spread) for pick in picks]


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

"""Match readings to simulated states by Viterbi's algorithm, and average residuals in blocks.

Real tanks and pumps follow none of the simulated days exactly, so the match is a path through all
of them. Its residuals should be small and, above all, steady: a leak or a tank's level moves the
readings for hours, whereas a pump with the wrong status makes them jump.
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
from leaklab_field.locate.windows import ReadingWindow

_ROWS_FOR_THE_HOUR = 48  # at most, from which the time of day is fitted
_SAMPLE_STATES = 12  # about which the network is linearised for the rough covariances
_CORRELATION_HOURS = 4  # of readings, which count as one observation of a slow error
_STUDENT_DOF = 4  # degrees of freedom; heavy tails keep a few wild rows from deciding
_RUNNING = 0.2  # of its usual flow, above which a link that switches counts as open
_SPIKE_FACTOR, _SPIKE_METRES = 10, 0.5  # a spike exceeds 10 upper quartiles of deviation + 0.5 m
_SPIKE_ROWS = 12  # the fewest among which spikes are sought
_SHUT_FLOW = 1e-4  # of a meter's scale, below which its link is shut in the model
_SPARSE_DIVISOR = 3  # a logger is left out of a block if it has under its usual rows over this
# Costs are negative log-likelihoods.
_CHANGE_OF_DAY_COST = 3  # for a step of the path from one simulated day to another
_WRONG_STATUS_COST = 50  # for a row in which a meter contradicts its link's status in the state
# The cost that another time of day must save, to be preferred to that of the readings.
_CLOCK_MARGIN, _CLOCK_MARGIN_PER_ROW = 10, 0.5  # if they have a clock
_SHORT_WINDOW_MARGIN = 2  # times the best cost, at least, if they also span under half a day
_ELAPSED_MARGIN_PER_ROW = 0.15  # if they have only elapsed times
_NOTED_HOURS = 1  # of such a shift, from which the user is told
# Rough standard deviations, for matching only. Those without a unit are fractions.
_DEMAND_SD, _TOTAL_DEMAND_SD, _FRICTION_SD = 0.2, 0.05, 0.1
_HELD_HEAD_SD, _MEASURED_HEAD_SD, _OFFSET_SD, _FLOOR = 0.05, 1.0, 0.15, 0.01  # m
_TANK_STEP_SD, _TANK_RANDOM_SD, _TANK_SLOW_SD = 0.01, 0.03, 0.1  # of a tank's range
_LEAK_SD = 3  # typical leaks
_RANDOM_SHARE = 0.1  # of a leak's effect and of the model's error, which varies from row to row


@dataclass(frozen=True, eq=False)
class Block:
    """The mean residuals of one part of the day, during which no pump or valve switches."""

    leaking: bool  # from the readings under test, not from the baseline
    time: float  # s into the window's day
    state: State  # the mean of the matched states
    level_offsets: Floats  # (tanks,): of that state above the usual levels, m
    demand_factor: float  # of that state over the usual demands
    residuals: Floats  # (sensors,): mean of reading less model, m
    counts: Integers  # (sensors,): readings in each mean; 0 for a gap
    deviations: Floats  # (rows, sensors): of each residual from that mean, m; NaN for a gap


class Matcher:
    """Finds the states of the model that are nearest to the readings of `instruments`."""

    def __init__(self, simulation: ExtendedPeriod, instruments: Instruments, noise: float) -> None:
        self.simulation, self.instruments = simulation, instruments
        self.modelled = instruments.read(simulation.states)
        by_day = np.nan_to_num(self.modelled).reshape(-1, simulation.per_day, len(instruments))
        self._by_slot = by_day.swapaxes(0, 1)
        self._covariances = _rough_covariances(simulation, instruments, noise)
        self._whiteners: dict[tuple[str, bytes], Floats] = {}
        flows = np.abs(self.modelled)
        shut = flows < _SHUT_FLOW
        self._switched = instruments.is_meter & shut.any(axis=0) & ~shut.all(axis=0)
        self._least_running = _RUNNING * np.nanmedian(
            np.where(shut, np.nan, flows)[:, self._switched], axis=0
        )

    def match(
        self, readings: Floats, times: Floats, slots: Integers, has_clock: bool, unbiased: bool
    ) -> tuple[int, Integers]:
        """The steps to add to `slots`, the rows' times of day, and the index of each row's state.

        `unbiased` says that the model's systematic error has been taken out of the `readings`.
        """
        per_day, errors = self.simulation.per_day, "leak" if unbiased else "leak and model"
        rows = np.unique(np.linspace(0, len(slots) - 1, _ROWS_FOR_THE_HOUR).astype(int))
        shifted = (slots[rows, None] + np.arange(per_day)) % per_day
        costs, _ = self._paths(readings[rows], times[rows], shifted, errors)
        margin = _ELAPSED_MARGIN_PER_ROW * (len(rows) - 1)
        if has_clock:
            margin = _CLOCK_MARGIN + _CLOCK_MARGIN_PER_ROW * len(rows)
            if times[-1] - times[0] < DAY / 2:  # a leaky night is much like some hours of the day
                margin = max(margin, _SHORT_WINDOW_MARGIN * costs.min())
        shift = 0 if costs[0] <= costs.min() + margin else int(costs.argmin())
        slots = (slots + shift) % per_day
        _, days = self._paths(readings, times, slots[:, None], errors)
        return shift, days[:, 0] * per_day + slots

    def _paths(
        self, readings: Floats, times: Floats, slots: Integers, errors: str
    ) -> tuple[Floats, Integers]:
        """For each column of `slots`, the cost of the best path and its day in each row."""
        residuals = readings[:, None, None] - self._by_slot[slots]  # (rows, columns, days, sensors)
        hours = np.diff(times, prepend=-np.inf)[:, None, None] / 3600
        steps = list(map(self._step_costs, residuals[:-1], residuals[1:]))
        state_costs = np.array([self._costs(row, errors) for row in residuals])
        state_costs *= np.minimum(hours / _CORRELATION_HOURS, 1)
        state_costs += _WRONG_STATUS_COST * self._wrong_statuses(readings, slots)
        _, days = _viterbi(state_costs, steps)
        # That path gives the residuals' bias. A second pass also penalises scatter about it.
        on_path = np.take_along_axis(residuals, days[:, :, None, None], axis=2)
        medians = pd.DataFrame(on_path.reshape(len(on_path), -1)).median()
        bias = medians.to_numpy().reshape(on_path.shape[1:])
        scatter = np.array([self._costs(row - bias, "random") for row in residuals])
        return _viterbi(state_costs + scatter * np.minimum(hours, 1) / 2, steps)

    def _wrong_statuses(self, readings: Floats, slots: Integers) -> Integers:
        """(rows, columns, days): how many meters contradict the status of their link.

        In the pressures, background leakage can look like a running pump. To its meter it cannot.
        """
        read = np.abs(readings[:, None, None, self._switched])
        running = np.abs(self._by_slot[..., self._switched][slots]) > self._least_running
        return np.asarray(
            (np.isfinite(read) & ((read > self._least_running) != running)).sum(axis=3)
        )

    def _step_costs(self, before: Floats, after: Floats) -> Floats:
        """(columns, days, days): the transition costs between the days of successive rows."""
        present = np.isfinite(before[0, 0] + after[0, 0])
        old, new = (self._whitened(row, present, "step") for row in (before, after))
        squares = (old**2).sum(axis=2)[:, :, None] + (new**2).sum(axis=2)[:, None]
        squares = np.maximum(squares - 2 * old @ new.swapaxes(1, 2), 0)
        changes_day = 1 - np.eye(old.shape[1])
        return _student_cost(squares, present.sum()) + _CHANGE_OF_DAY_COST * changes_day

    def _costs(self, row: Floats, errors: str) -> Floats:
        present = np.isfinite(row[0, 0])
        return _student_cost((self._whitened(row, present, errors) ** 2).sum(axis=2), present.sum())

    def _whitened(self, row: Floats, present: NDArray[np.bool_], errors: str) -> Floats:
        key = (errors, present.tobytes())
        if key not in self._whiteners:
            factor = np.linalg.cholesky(self._covariances[errors][np.ix_(present, present)])
            self._whiteners[key] = np.linalg.inv(factor).T
        return row[..., present] @ self._whiteners[key]


def to_blocks(
    matcher: Matcher, window: ReadingWindow, most: int, leaking: bool, baseline: list[Block]
) -> tuple[list[Block], list[str]]:
    """Average the residuals in at most `most` blocks, with a note if the clock seems to be wrong.

    The blocks of a `baseline` show the model's bias, which tells a leak from a running pump.
    """
    simulation, values = matcher.simulation, _as_instruments_read(window, matcher)
    readings, times = values.to_numpy(), values.index.to_numpy()
    bias = None
    if baseline:
        known = pd.DataFrame([np.where(b.counts, b.residuals, np.nan) for b in baseline])
        bias = known.median().fillna(0).to_numpy()
    shift, matched = match_rows(matcher, window, values, bias)
    notes = []
    hours = ((shift * simulation.step + DAY / 2) % DAY - DAY / 2) / 3600
    if window.clock is not None and abs(hours) >= _NOTED_HOURS and times[-1] - times[0] >= DAY / 2:
        notes.append(
            f"{window.name}: the readings follow the model's day best {abs(hours):g} h "
            f"{'later' if hours > 0 else 'earlier'} than their clock says, and are taken so."
        )
    residuals = _without_spikes(readings - matcher.modelled[matched])

    folded = (times - times[0]) % DAY
    parts = (folded * most / (folded.max() + 1)).astype(int)
    blocks, shares = [], _shares_of_rows(readings)
    for part in np.unique(parts):
        rows = np.flatnonzero(parts == part)
        statuses = pd.Series([simulation.states[s].link_open.tobytes() for s in matched[rows]])
        kinds = statuses.factorize()[0]
        rows = rows[kinds == np.bincount(kinds).argmax()]
        counts = np.isfinite(residuals[rows]).sum(axis=0)
        counts[counts < shares * len(rows) / _SPARSE_DIVISOR] = 0
        if counts.any():
            means = np.nansum(residuals[rows], axis=0) / np.maximum(counts, 1)
            state = _mean_state([simulation.states[index] for index in matched[rows]])
            time, deviations = float(folded[rows].mean()), residuals[rows] - means
            offsets = simulation.level_offsets[matched[rows]].mean(axis=0)
            factor = float(simulation.demand_factors[matched[rows]].mean())
            blocks.append(Block(leaking, time, state, offsets, factor, means, counts, deviations))
    return blocks, notes


def match_rows(
    matcher: Matcher, window: ReadingWindow, values: pd.DataFrame, bias: Floats | None
) -> tuple[int, Integers]:
    """As `Matcher.match`, for `values` on the clock of `window`, less the model's known `bias`."""
    simulation, times = matcher.simulation, values.index.to_numpy()
    start = times[0]
    if window.clock is not None:
        start = (window.clock - simulation.network.start_clock) % DAY
    slots = ((start + times - times[0] + 1e-6) // simulation.step).astype(int)
    readings = values.to_numpy() - (0 if bias is None else bias)
    return matcher.match(readings, times, slots, window.clock is not None, bias is not None)


def _viterbi(state_costs: Floats, steps: list[Floats]) -> tuple[Floats, Integers]:
    """Viterbi's algorithm for many problems at once; `state_costs` is (rows, problems, days)."""
    totals, sources = state_costs[0], []
    for state_cost, step in zip(state_costs[1:], steps, strict=True):
        options = totals[:, :, None] + step
        sources.append(options.argmin(axis=1))
        totals = options.min(axis=1) + state_cost
    path = [totals.argmin(axis=1)]
    for source in reversed(sources):
        path.append(source[np.arange(len(source)), path[-1]])
    return totals.min(axis=1), np.array(path[::-1])


def _student_cost(squares: Floats, dimensions: np.integer) -> Floats:
    return (_STUDENT_DOF + dimensions) / 2 * np.log1p(squares / _STUDENT_DOF)


def _rough_covariances(
    simulation: ExtendedPeriod, instruments: Instruments, noise: float
) -> dict[str, Floats]:
    """Covariances of one row's residuals in m². The error model allows for a wrong match."""
    network, unit = simulation.network, np.eye(len(instruments))
    ranges = np.ptp(network.tank_levels, axis=1)
    head_sds = np.full(len(ranges), _HELD_HEAD_SD)
    head_sds[instruments.sites[instruments.kinds == "reservoir"]] = _MEASURED_HEAD_SD
    parts = []
    for linear in sample_linearisations(simulation):
        response = instruments.response(linear)
        demand = response.outflow * linear.state.outflows
        total = demand.sum(axis=1, keepdims=True)
        heads = head_sds * response.held_head
        effects = (
            np.hstack([_DEMAND_SD * demand, _TOTAL_DEMAND_SD * total, heads]),
            response.held_head * ranges,
            _LEAK_SD * simulation.typical_leak * response.outflow / np.sqrt(network.n_junctions),
            np.hstack([_FRICTION_SD * response.head_loss * linear.drops, _OFFSET_SD * unit]),
        )
        parts.append([effect @ effect.T for effect in effects])
    random, tanks, any_leak, model_error = np.mean(parts, axis=0)
    white = (instruments.noises(noise) ** 2 + _FLOOR**2) * unit
    random += white + _RANDOM_SHARE**2 * (any_leak + model_error)
    return {
        "step": 2 * random + _TANK_STEP_SD**2 * tanks,
        "random": random + _TANK_RANDOM_SD**2 * tanks,
        "leak": random + _TANK_SLOW_SD**2 * tanks + any_leak,
        "leak and model": random + _TANK_SLOW_SD**2 * tanks + any_leak + model_error,
    }


@lru_cache(maxsize=1)
def sample_linearisations(simulation: ExtendedPeriod) -> list[Linearisation]:
    """The network linearised about a few states that stand for all."""
    # Steps of the golden ratio fall on all hours, however many days there are.
    picks = (np.arange(_SAMPLE_STATES) * 0.618034 % 1 * len(simulation.states)).astype(int)
    spread = simulation.typical_leak / 2
    return [Linearisation(simulation.network, simulation.states[pick], spread) for pick in picks]


def _as_instruments_read(window: ReadingWindow, matcher: Matcher) -> pd.DataFrame:
    """A column for each of the matcher's instruments, as the model's states give it."""
    network, instruments = matcher.simulation.network, matcher.instruments
    heads = window.heads.rename(columns=network.node_index)
    flows = window.flows.set_axis(meter_sites(network, window.flows.columns), axis=1)
    above = heads - network.elevations[list(heads.columns)]
    table = pd.concat([window.values.rename(columns=network.node_index), above, flows], axis=1)
    return table[instruments.sites] / instruments.scales


def _shares_of_rows(readings: Floats) -> Floats:
    """In what share of the rows each logger writes while it works, since their rates may differ."""
    gaps = (np.diff(np.flatnonzero(present)) for present in np.isfinite(readings).T)
    return np.array([1 / np.median(gap) if len(gap) else 1.0 for gap in gaps])


def _without_spikes(residuals: Floats) -> Floats:
    if len(residuals) < _SPIKE_ROWS:
        return residuals
    table = pd.DataFrame(residuals)
    deviations = (table - table.median()).abs()
    limits = _SPIKE_FACTOR * deviations.quantile(0.75) + _SPIKE_METRES
    return table.mask(deviations > limits).to_numpy()


def _mean_state(states: list[State]) -> State:
    fields = ("heads", "pressures", "outflows", "flows")
    means = {name: np.mean([getattr(state, name) for state in states], axis=0) for name in fields}
    return State(time=states[0].time, link_open=states[0].link_open, **means)

"""Assess an experiment whose true faults are known: what was found, and what could be found.

No search uses anything here.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from leaklab.errors import require_count, require_positive
from leaklab.network import Network, distances
from leaklab.transient.description import Deterioration, Fault, Leak
from leaklab.transient.inversion.inverse import checked_heads, kept_pipes, mid_pipe_leaks, observe
from leaklab.transient.inversion.space import Sought, leak_flows
from leaklab.transient.model import TransientModel
from leaklab.transient.solver.layout import INDEX, KIND, LEAK, POSITION, SIZE

_FAR = 1e9  # m; stands for the infinite distance between places that no pipe joins


def match_faults(
    network: Network,
    truth: Sequence[Fault],
    found: Sequence[Fault],
    *,
    metres: float = 10.0,
    fraction: float = 0.1,
) -> pd.DataFrame:
    """Pair each true fault with a found one of its kind, by their distance along the pipes.

    Parameters
    ----------
    network : Network
    truth, found : sequence of faults
        Found faults that are left over are not listed.
    metres, fraction : float
        A fault is `recovered` if its position and length are right within `metres`, and its size,
        and a reach's bore, within `fraction`.

    Returns
    -------
    DataFrame
        A row for each true fault, in order, with its partner's `pipe`, `position`, `size`,
        `length`, `distance` and `size_error`. A size is CdA in m², or a wave speed in m/s.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> true, found = Leak("P11", 300, 2.5e-4), Leak("P11", 340, 2.5e-4)
    >>> match_faults(load_network("lin2019_a"), [true], [found])[["distance", "recovered"]]
       distance  recovered
    0      40.0      False
    """
    require_positive("metres", metres)
    partners: dict[int, tuple[Fault, float]] = {}
    for kind in {fault.kind for fault in truth} & {fault.kind for fault in found}:
        rows = [row for row, fault in enumerate(truth) if fault.kind == kind]
        others = [fault for fault in found if fault.kind == kind]
        apart = np.array([[_distance(network, truth[row], o) for o in others] for row in rows])
        # An assignment problem. The cost is quadratic nearby, so close faults pair up in their
        # order, and logarithmic far away, so no close pair is broken to shorten a far one.
        costs = np.log1p((apart.clip(max=_FAR) / metres) ** 2)
        for row, other in zip(*linear_sum_assignment(costs), strict=True):
            partners[rows[row]] = others[other], apart[row, other]

    def describe(row: int) -> dict[str, object]:
        fault = truth[row]
        if row not in partners:
            return {"kind": fault.kind, "recovered": False}
        other, distance = partners[row]
        error = _size(other) / _size(fault) - 1
        if isinstance(fault, Deterioration) and isinstance(other, Deterioration):
            error = max(error, _bore_area(network, other) / _bore_area(network, fault) - 1, key=abs)
        lengths = [getattr(one, "length", 0.0) for one in (fault, other)]
        return {
            "kind": fault.kind,
            "pipe": other.pipe,
            "position": other.position,
            "size": _size(other),
            "length": lengths[1] or np.nan,
            "distance": distance,
            "size_error": error,
            "recovered": max(distance, np.ptp(lengths)) <= metres and abs(error) <= fraction,
        }

    columns = ["kind", "pipe", "position", "size", "length", "distance", "size_error", "recovered"]
    return pd.DataFrame([describe(row) for row in range(len(truth))], columns=columns)


def fault_signals(
    model: TransientModel, *, interval: float, noise: float, shifts: Sequence[float] = (10, 500)
) -> pd.DataFrame:
    """How clearly each fault of the model's test shows, in samples every `interval` s.

    A signal is the norm of a change in the heads, divided by the `noise`. It is the number of
    standard deviations by which the best test can tell two cases apart, when all else is known.

    Parameters
    ----------
    model : TransientModel
        Its test holds the faults.
    interval, noise : float
        In s and m.
    shifts : sequence of float
        How far to move each fault along its pipe, in m, towards the end that is farther away.

    Returns
    -------
    DataFrame
        A row for each fault. `signal` is that of removing it, `largest_change` the peak of that
        change in m, and `moved <shift>` the signal of moving it: NaN if the pipe is too short.

    Examples
    --------
    >>> from leaklab.transient import Excitation, TransientTest, prepare
    >>> from leaklab.datasets import load_network
    >>> test = TransientTest(
    ...     wave_speed=1000, duration=2, time_step=0.1, sensors=["N8"],
    ...     excitation=Excitation("N8", opening=[(0, 1), (0.1, 0)]),
    ...     faults=[Leak("P10", 300, 2.5e-4)],
    ... )
    >>> model = prepare(load_network("lin2019_a"), test)
    >>> bool(fault_signals(model, interval=0.1, noise=0.01).signal[0] > 3)
    True
    """
    require_positive("noise", noise)
    faults = list(model.test.faults)
    observed = observe(model, interval=interval)

    def change(index: int, *replacement: Fault) -> np.ndarray:
        rows = model.encode([*faults[:index], *replacement, *faults[index + 1 :]])
        return model.trace(rows, times=observed.index) - observed.to_numpy()

    table = []
    for index, fault in enumerate(faults):
        removed = change(index)
        row = {"largest_change": np.abs(removed).max(), "signal": np.linalg.norm(removed) / noise}
        for shift in shifts:
            moved = _moved(model.network, fault, shift)
            row[f"moved {shift:g}"] = (
                np.linalg.norm(change(index, moved)) / noise if moved else np.nan
            )
        table.append(row)
    return pd.DataFrame(table)


def screening_losses(
    model: TransientModel,
    leaks: int,
    cda: float,
    trials: int,
    rng: np.random.Generator,
    *,
    metered: bool = False,
) -> float:
    """The share of random cases in which LDOSOS's screening drops a pipe that leaks.

    Each case has `leaks` leaks of `cda` m², each in any pipe with equal chance and anywhere in it,
    and is observed without noise. If `metered`, the one trial leak loses as much as they do.
    """
    require_count("trials", trials)
    require_positive("cda", cda)
    unmetered = None if metered else model.traces(mid_pipe_leaks(model, Sought(leaks=leaks)))
    losses = 0
    for _ in range(trials):
        pipes = rng.choice(model.pipes, leaks)
        rows = np.zeros((leaks, 6))
        rows[:, KIND], rows[:, INDEX], rows[:, SIZE] = LEAK, pipes, cda
        rows[:, POSITION] = rng.random(leaks) * model.network.lengths[pipes]
        if unmetered is None:
            told = Sought(leaks=leaks, leakage=float(leak_flows(model, rows[None]).sum()))
            misfits = model.misfits(mid_pipe_leaks(model, told), model.trace(rows))
        else:
            misfits = ((unmetered - model.trace(rows)) ** 2).sum(axis=(1, 2))
        losses += not np.isin(pipes, kept_pipes(model, misfits)).all()
    return losses / trials


def misfit_along_pipes(
    model: TransientModel, observed: pd.DataFrame, cda: float, spacing: float
) -> pd.DataFrame:
    """The misfit in m² of one leak of `cda` m², about every `spacing` m along every pipe.

    The columns are `pipe`, `position` in m from its first node, and `misfit`.
    """
    require_positive("spacing", spacing)
    require_positive("cda", cda)
    times, heads = checked_heads(model, observed)
    network = model.network
    places = [
        (pipe, position)
        for pipe, length in zip(model.pipes, network.lengths[model.pipes], strict=True)
        for position in np.linspace(0, length, math.ceil(length / spacing) + 1)
    ]
    sets = [[[LEAK, pipe, position, cda, 0, 0]] for pipe, position in places]
    table = pd.DataFrame(
        [(network.link_ids[pipe], position) for pipe, position in places],
        columns=["pipe", "position"],
    )
    return table.assign(misfit=model.misfits(sets, heads, times=times))


def _size(fault: Fault) -> float:
    return fault.wave_speed if isinstance(fault, Deterioration) else fault.cda


def _bore_area(network: Network, reach: Deterioration) -> float:
    return reach.area or float(np.pi / 4 * network.diameters[network.link_index(reach.pipe)] ** 2)


def _moved(network: Network, fault: Fault, shift: float) -> Fault | None:
    if fault.pipe is None:
        return None
    last_start = network.lengths[network.link_index(fault.pipe)] - getattr(fault, "length", 0)
    position = fault.position + (shift if fault.position <= last_start / 2 else -shift)
    return dataclasses.replace(fault, position=position) if 0 <= position <= last_start else None


def _adjacent_nodes(network: Network, fault: Fault) -> tuple[np.ndarray, np.ndarray]:
    """The nodes next to a fault, and how far away they are."""
    if isinstance(fault, Leak) and fault.node is not None:
        return np.array([network.node_index(fault.node)]), np.zeros(1)
    link = network.link_index(str(fault.pipe))
    return network.link_nodes[link], np.array(
        [fault.position, network.lengths[link] - fault.position]
    )


def _distance(network: Network, first: Fault, second: Fault) -> float:
    """The shortest distance along the pipes, in m."""
    (starts, out), (ends, back) = _adjacent_nodes(network, first), _adjacent_nodes(network, second)
    around = (out[:, None] + distances(network, starts)[:, ends] + back).min()
    same_pipe = first.pipe is not None and first.pipe == second.pipe
    return float(min(around, abs(first.position - second.position) if same_pipe else np.inf))

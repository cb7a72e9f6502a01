"""The screening of pipes in Lin 2017: which of them might hold a leak?"""

import math

import numpy as np
import pandas as pd

from leaklab._arrays import Floats, Integers
from leaklab.errors import require_count, require_positive
from leaklab.transient.inversion.observations import checked_heads
from leaklab.transient.inversion.space import Sought, leak_flows, leak_sizes, scale_leaks
from leaklab.transient.model import TransientModel
from leaklab.transient.solver.layout import INDEX, KIND, LEAK, POSITION, SIZE

_TRIAL_SIZES = 20  # where nothing tells the trial leak's size, each pipe gets its best
_KEPT = 0.25


def mid_pipe_leaks(model: TransientModel, sought: Sought) -> Floats:
    """Sets of one leak, of shape (pipes * sizes, 1, 6): each trial size in each pipe's middle."""
    count = _TRIAL_SIZES if sought.trial_cda is None and sought.leakage is None else 1
    rows = np.zeros((len(model.pipes), count, 6))
    rows[..., KIND], rows[..., INDEX] = LEAK, model.pipes[:, None]
    rows[..., POSITION] = model.network.lengths[model.pipes, None] / 2
    rows[..., SIZE] = sought.trial_cda or leak_sizes(
        model, sought, np.linspace(0, 1, count + 1)[1:]
    )
    if sought.trial_cda is None and sought.leakage is not None:
        scale_leaks(model, rows, sought.leakage)
    return rows.reshape(-1, 1, 6)


def kept_pipes(model: TransientModel, misfits: Floats) -> Integers:
    """The quarter of the pipes whose `mid_pipe_leaks` fit best, in the file's order."""
    order = np.argsort(misfits.reshape(len(model.pipes), -1).min(axis=1), kind="stable")
    return np.sort(model.pipes[order[: math.ceil(_KEPT * len(order))]])


def screening_losses(
    model: TransientModel,
    leaks: int,
    cda: float,
    trials: int,
    rng: np.random.Generator,
    *,
    metered: bool = False,
) -> float:
    """The share of random cases in which the screening drops a pipe that leaks.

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

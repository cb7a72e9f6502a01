"""What every search takes and returns, a rule to stop by, and ordinal optimisation's screening.

Ordinal screening keeps the best few of many random candidates, to start a search from them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, require_count, require_positive

Population = NDArray[Any]  # (members, genes), of any dtype

# Scores a whole population at once, so that it can be vectorised or run on all cores.
# Lower is better, and infinity marks what is infeasible.
Objective = Callable[[Population], Floats]

# Also takes a bound for each member. Once it knows that a member's value is above its bound, it
# may give up and return any number above the bound: the search decides the same either way.
BoundedObjective = Callable[[Population, Floats], Floats]

# Given the best value after each iteration so far, says whether to stop early.
StopRule = Callable[[list[float]], bool]

_SCREENING_BATCH = 16  # candidates scored at once; the bound tightens between batches


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The best member that a search met, and how it got there.

    Attributes
    ----------
    best : array of shape (genes,)
    history : array
        The best value so far: at the start, then after each iteration.
    evaluation_history : array of int
        The members scored so far, at the same moments.
    """

    best: NDArray[Any]
    history: Floats
    evaluation_history: Integers

    @property
    def value(self) -> float:
        """The objective at `best`."""
        return float(self.history[-1])

    @property
    def evaluations(self) -> int:
        """How many members were scored, repeats included."""
        return int(self.evaluation_history[-1])

    @property
    def iterations(self) -> int:
        """How many iterations or generations followed the start."""
        return len(self.history) - 1


class SearchLog:
    """Scores members for a search, and keeps its count, its best member and its history."""

    def __init__(self, objective: Objective | BoundedObjective) -> None:
        self._objective: Callable[..., Floats] = objective
        self._best: NDArray[Any] | None = None
        self._value = np.inf
        self._evaluations = 0
        self._evaluation_history: list[int] = []
        self.history: list[float] = []

    def score(self, members: Population, bounds: Floats | None = None) -> Floats:
        """The objective of each member, with NaN as the worst value.

        `bounds` are for a `BoundedObjective`, and must not lie below the best value so far.
        """
        arguments = (members,) if bounds is None else (members, bounds)
        values = np.asarray(self._objective(*arguments), dtype=float)
        if values.shape != (len(members),):
            raise ValueError(
                f"The objective must give one value for each of {len(members)} members, "
                f"but gave the shape {values.shape}."
            )
        values = np.where(np.isnan(values), np.inf, values)
        self._evaluations += len(members)
        leader = values.argmin()
        if self._best is None or values[leader] < self._value:
            self._best, self._value = members[leader].copy(), float(values[leader])
        return values

    def end_iteration(self) -> None:
        self.history.append(self._value)
        self._evaluation_history.append(self._evaluations)

    def result(self) -> SearchResult:
        if self._best is None:
            raise ValueError("Nothing has been scored yet.")
        return SearchResult(self._best, np.array(self.history), np.array(self._evaluation_history))


def settled(tolerance: float, improvements: int, patience: int) -> StopRule:
    """A rule that stops a search once its gains are small, or have ceased.

    Parameters
    ----------
    tolerance : float
        A gain below this, in the objective's unit, is small.
    improvements : int
        Stop after so many small gains in a row. Iterations that gain nothing do not count, or the
        rule would fire almost at once.
    patience : int
        Stop after so many iterations in a row that gain nothing.

    Returns
    -------
    callable
        The `stop` of a search.

    Examples
    --------
    >>> stop = settled(0.1, improvements=2, patience=3)
    >>> stop([5, 5, 4.99]), stop([5, 5, 4.99, 4.98]), stop([5, 4, 4, 4, 4])
    (False, True, True)
    """
    require_positive("tolerance", tolerance, or_zero=True)
    require_count("improvements", improvements)
    require_count("patience", patience)

    def stop(history: list[float]) -> bool:
        if len(history) > patience and history[-1 - patience] == history[-1]:
            return True
        small = 0
        for later in range(len(history) - 1, 0, -1):
            if history[later] < history[later - 1]:
                if history[later - 1] - history[later] >= tolerance:
                    return False
                small += 1
                if small == improvements:
                    return True
        return False

    return stop


def ordinal_screen(objective: BoundedObjective, candidates: Population, keep: int) -> Integers:
    """Keep the best of many candidates.

    Parameters
    ----------
    objective : BoundedObjective
        Scores each candidate once, with the worst value that is still kept as its bound.
    candidates : array of shape (members, genes)
    keep : int
        How many to keep.

    Returns
    -------
    array of int
        Their row numbers, best first; of equals, the earlier.

    Examples
    --------
    >>> ordinal_screen(lambda x, bounds: x[:, 0] ** 2, np.array([[3.0], [-1.0], [2.0], [0.0]]), 2)
    array([3, 1])
    """
    require_count("keep", keep)
    candidates = np.asarray(candidates)
    if candidates.ndim != 2 or len(candidates) < keep:
        raise InputError(
            f"To keep {keep}, the candidates must be a table of at least as many rows, "
            f"but have the shape {candidates.shape}."
        )
    log = SearchLog(objective)
    values = np.full(len(candidates), np.inf)
    for first in range(0, len(candidates), _SCREENING_BATCH):
        batch = candidates[first : first + _SCREENING_BATCH]
        bound = np.partition(values, keep - 1)[keep - 1]
        values[first : first + _SCREENING_BATCH] = log.score(batch, np.full(len(batch), bound))
    return np.argsort(values, kind="stable")[:keep]

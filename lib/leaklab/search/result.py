"""What every search takes and returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leaklab._arrays import Floats, Integers

Population = NDArray[Any]  # (members, genes), of any dtype

# Scores a whole population at once, so that it can be vectorised or run on all cores.
# Lower is better, and infinity marks what is infeasible.
Objective = Callable[[Population], Floats]

# Also takes a bound for each member. Once it knows that a member's value is above its bound, it
# may give up and return any number above the bound: the search decides the same either way.
BoundedObjective = Callable[[Population, Floats], Floats]

# Given the best value after each iteration so far, says whether to stop early.
StopRule = Callable[[list[float]], bool]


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


class Tracker:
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

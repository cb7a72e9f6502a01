"""A lasting change in the record, such as a leak, and the courses that it may take."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from leaklab._arrays import Floats, Integers

_KNOTS = 10  # days between the bends in a gradual change; a sudden one has a third as many
_PLAIN = 6  # days
_CREEP = 0.003  # of its size a day, by which a sudden change may go on


class Course(NamedTuple):
    """A change's size over some days: `mean`, plus standard normal amounts of each shape."""

    mean: Floats  # (days,)
    shapes: Floats  # (shapes, days)
    edges: Floats  # (shapes, days): single days, since it begins and ends at any hour


@dataclass(eq=False)
class Change:
    """All times are numbers of days."""

    cause: int
    onset: int
    is_sudden: bool
    sizes: Floats  # for every day of the record; days to come hold the latest
    end: int | None = None  # the first day without it
    is_certain: bool = False  # that something changed, whatever it is
    reported: int | None = None  # the day at whose end its kind was certain too
    places: Floats | None = None  # the probability of each pipe, if it is a leak
    first_places: Floats | None = None  # as reported
    signal: float = 0.0  # the norm of the evidence behind `places`
    signal_days: int = 0  # the length of the window that gave it
    edges: dict[int, float] = field(default_factory=dict)  # its size on days that it part fills

    def copy(self) -> "Change":
        return replace(self, sizes=self.sizes.copy(), edges=dict(self.edges))

    @property
    def size(self) -> float:
        """At its largest, with its sign."""
        return float(self.sizes[np.abs(self.sizes).argmax()])

    @property
    def last_size(self) -> float:
        """On its last full day."""
        return float(self.sizes[-1 if self.end is None else max(self.end - 2, self.onset)])

    def is_plain_step(self, today: int) -> bool:
        """Whether it was seen at once. A step that took longer may be part of a slow rise."""
        return self.is_sudden and (self.reported or today) - self.onset <= _PLAIN

    def running(self, days: Integers) -> Floats:
        end = np.inf if self.end is None else self.end
        return ((days >= self.onset) & (days < end)).astype(float)

    def course(self, days: Integers) -> Course:
        """Before `days`, its course is settled."""
        size, running, is_new = abs(self.size), self.running(days), self.onset > days[0]
        start, last = max(self.onset, days[0]), days[-1] if self.end is None else self.end
        is_steady = self.is_plain_step(days[-1])
        spacing = _KNOTS * (3 if is_steady else 1)
        knots = np.r_[start, np.arange(self.onset + spacing, last - 2, spacing)]
        knots = knots[np.r_[True, knots[1:] > start + 2]]
        rates = np.full(len(knots), _CREEP * size)
        if not is_steady:
            then = np.abs(self.sizes[knots]) / (knots - self.onset + 1)
            rates = 0.7 * np.maximum(then, 0.5 * size / (last - self.onset + 1))
            rates[0] *= 3
        bends = rates[:, None] * np.maximum(days - knots[:, None] + 1, 0)
        level = size * (3 * self.is_sudden if is_new else 0.05 if self.end is None else 0.3)
        edges = [self.onset - 1, self.onset] if self.is_sudden and is_new else []
        edges += [] if self.end is None else [self.end - 1, self.end]
        return Course(
            mean=self.sizes[days[0]] * running * (not is_new),
            shapes=np.vstack([np.full(len(days), level), bends]) * running,
            edges=size * np.equal.outer(np.array(edges, dtype=int), days),
        )


def rises(days: Integers, onsets: Integers, lengths: Integers) -> Floats:
    """(onsets, days): from 0 before each onset, evenly to 1 at `lengths` days, which may be 1."""
    return np.clip((days - onsets[:, None] + 1) / lengths[:, None], 0, 1)

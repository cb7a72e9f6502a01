"""What a search is told of the faults, and how its genes describe them."""

from dataclasses import dataclass

import numpy as np

from leaklab._arrays import Floats, Integers
from leaklab.errors import InputError, require_count, require_positive
from leaklab.transient.description import SLOWEST_WAVE
from leaklab.transient.model import TransientModel
from leaklab.transient.solver.layout import (
    BLOCKAGE,
    DETERIORATION,
    INDEX,
    KIND,
    LEAK,
    LENGTH,
    POSITION,
    SIZE,
)


@dataclass(frozen=True)
class Sought:
    """How many faults of each kind to seek, and how severe each may be.

    A leak's CdA ranges from 0 to `largest_leak` times the area of the median pipe. A blockage
    leaves open from `narrowest_blockage` of its pipe's area to all of it. A deteriorated reach is
    up to `longest_reach` m long, has from `slowest_reach` of its pipe's wave speed to all of it,
    and keeps the pipe's bore.
    """

    leaks: int = 0
    blockages: int = 0
    deteriorations: int = 0
    largest_leak: float = 0.05
    narrowest_blockage: float = 0.05
    longest_reach: float = 300.0
    slowest_reach: float = 0.3

    def __post_init__(self) -> None:
        for name in ("leaks", "blockages", "deteriorations"):
            require_count(name, getattr(self, name), least=0)
        if not self.genes:
            raise InputError("Seek at least one leak, blockage or deterioration.")
        require_positive("longest_reach", self.longest_reach)
        for name in ("largest_leak", "narrowest_blockage", "slowest_reach"):
            require_positive(name, getattr(self, name))
            if getattr(self, name) > 1:
                raise InputError(f"{name} is a fraction of at most 1, not {getattr(self, name)}.")

    @property
    def genes(self) -> int:
        """The number of unknowns: each fault's pipe, position and size, and each reach's length."""
        return 3 * (self.leaks + self.blockages) + 4 * self.deteriorations


def fault_rows(model: TransientModel, sought: Sought, pipes: Integers, genes: Floats) -> Floats:
    """The solver's rows for genes between 0 and 1, of shape (members, `sought.genes`).

    The genes are three for each fault (which of `pipes`, where in it, how severe), then the
    length of each reach. A severity of 0 is the mildest fault.
    """
    counts = (sought.leaks, sought.blockages, sought.deteriorations)
    faults = sum(counts)
    leaks, blockages, reaches = (
        slice(sum(counts[:kind]), sum(counts[: kind + 1])) for kind in range(3)
    )
    which, where, severity = (genes[:, gene : 3 * faults : 3] for gene in range(3))
    pipe = pipes[np.minimum((which * len(pipes)).astype(int), len(pipes) - 1)]
    lengths = model.network.lengths[pipe]

    rows = np.zeros((len(genes), faults, 6))
    rows[..., KIND] = np.repeat([LEAK, BLOCKAGE, DETERIORATION], counts)
    rows[..., INDEX] = pipe
    rows[:, leaks, SIZE] = leak_sizes(model, sought, severity[:, leaks])
    areas = np.pi / 4 * model.network.diameters[pipe[:, blockages]] ** 2
    rows[:, blockages, SIZE] = areas * (
        1 - (1 - sought.narrowest_blockage) * severity[:, blockages]
    )
    slowing = 1 - (1 - sought.slowest_reach) * severity[:, reaches]
    rows[:, reaches, SIZE] = np.maximum(model.wave_speeds[pipe[:, reaches]] * slowing, SLOWEST_WAVE)
    longest = np.minimum(lengths[:, reaches], sought.longest_reach)
    rows[:, reaches, LENGTH] = longest * genes[:, 3 * faults :]
    rows[..., POSITION] = where * (lengths - rows[..., LENGTH])
    return rows


def leak_sizes(model: TransientModel, sought: Sought, severities: Floats) -> Floats:
    """CdA in m². The gene is the hole's diameter, so that small leaks get their share of trials."""
    area = np.pi / 4 * np.median(model.network.diameters[model.pipes]) ** 2
    return sought.largest_leak * area * severities**2

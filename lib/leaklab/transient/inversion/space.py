"""The search space: which faults are sought, and how genes between 0 and 1 encode them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, require_count, require_positive
from leaklab.transient.description import SLOWEST_WAVE
from leaklab.transient.inversion.methods import checkpoint_repr
from leaklab.transient.model import TransientModel
from leaklab.transient.solver.layout import (
    AREA,
    BLOCKAGE,
    DETERIORATION,
    INDEX,
    KIND,
    LEAK,
    LENGTH,
    ORIFICE,
    POSITION,
    SIZE,
)


@dataclass(frozen=True)
class Sought:
    """How many faults of each kind to seek, where, and how severe each may be.

    Parameters
    ----------
    leaks, blockages, deteriorations : int
        How many of each. A search returns exactly these.
    largest_leak : float
        The largest CdA, as a share of the median pipe's area.
    narrowest_blockage : float
        The least share of its pipe's area that a blockage leaves open.
    longest_reach : float
        The greatest length of a deterioration, in m. It keeps the pipe's bore.
    slowest_reach : float
        The lowest wave speed in a deterioration, as a share of its pipe's.
    spacing : float, optional
        Positions, from each pipe's first node, and lengths are multiples of this, in m.
    least_cda : float
        The smallest leak, in m². If it is above 0, a search cannot drop a leak by closing it.
    leakage : float, optional
        The metered loss of all leaks before the test, in m³/s. Each candidate's leaks are scaled
        to lose that at the sound network's pressures, so only their shares are sought.
    trial_cda : float, optional
        The one leak, in m², with which LDOSOS screens the pipes. By default it is the leak that
        loses all the `leakage` or, if that is not known, the best of 20 sizes.
    cda_step : float, optional
        Leaks' sizes are multiples of this, in m². With `spacing` too, a search that has settled
        meets the same candidates again and again, and they are not simulated twice.
    blockage_length : float, optional
        A blockage is then a narrow reach of so many m, and not an orifice. It is reported as a
        deterioration with its pipe's wave speed and an `area` of its own.

    Examples
    --------
    >>> Sought(leaks=2, spacing=10, leakage=0.02).genes
    6
    """

    leaks: int = 0
    blockages: int = 0
    deteriorations: int = 0
    largest_leak: float = 0.05
    narrowest_blockage: float = 0.05
    longest_reach: float = 300.0
    slowest_reach: float = 0.3
    spacing: float | None = None
    least_cda: float = 0.0
    leakage: float | None = None
    trial_cda: float | None = None
    cda_step: float | None = None
    blockage_length: float | None = None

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
        require_positive("least_cda", self.least_cda, or_zero=True)
        for name in ("spacing", "leakage", "trial_cda", "cda_step", "blockage_length"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
        if self.leakage is not None and not self.leaks:
            raise InputError("A known leakage needs at least one leak to seek.")

    def __repr__(self) -> str:
        return checkpoint_repr(self)

    @property
    def genes(self) -> int:
        """The number of unknowns: each fault's pipe, position and size, and each reach's length."""
        return 3 * (self.leaks + self.blockages) + 4 * self.deteriorations

    @property
    def pipe_genes(self) -> range:
        """Which of the genes choose a pipe."""
        return range(0, 3 * (self.leaks + self.blockages + self.deteriorations), 3)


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
    if sought.blockage_length is not None:
        rows[:, blockages, KIND] = DETERIORATION
        rows[:, blockages, AREA] = rows[:, blockages, SIZE]
        rows[:, blockages, SIZE] = model.wave_speeds[pipe[:, blockages]]
        rows[:, blockages, LENGTH] = np.minimum(lengths[:, blockages], sought.blockage_length)
    slowing = 1 - (1 - sought.slowest_reach) * severity[:, reaches]
    rows[:, reaches, SIZE] = np.maximum(model.wave_speeds[pipe[:, reaches]] * slowing, SLOWEST_WAVE)
    longest = np.minimum(lengths[:, reaches], sought.longest_reach)
    rows[:, reaches, LENGTH] = _share_of(longest, genes[:, 3 * faults :], sought.spacing)
    rows[..., POSITION] = _share_of(lengths - rows[..., LENGTH], where, sought.spacing)
    if sought.leakage is not None:
        scale_leaks(model, rows, sought.leakage, sought.least_cda)
    if sought.cda_step is not None:
        rows[:, leaks, SIZE] = sought.cda_step * np.rint(rows[:, leaks, SIZE] / sought.cda_step)
    return rows


def _share_of(spans: Floats, shares: Floats, spacing: float | None) -> Floats:
    """`spans * shares`; or, with a spacing, one of its multiples, each with an equal chance."""
    if spacing is None:
        return spans * shares
    steps = np.floor(spans / spacing + 1e-9)
    return spacing * np.minimum(np.floor(shares * (steps + 1)), steps)


def leak_sizes(model: TransientModel, sought: Sought, severities: Floats) -> Floats:
    """CdA in m². The gene is the hole's diameter, so that small leaks get their share of trials."""
    area = np.pi / 4 * np.median(model.network.diameters[model.pipes]) ** 2
    largest = sought.largest_leak * area
    if sought.least_cda >= largest:
        raise InputError(
            f"least_cda, {sought.least_cda:g} m², must be below the largest leak, {largest:.3g} m²."
        )
    return sought.least_cda + (largest - sought.least_cda) * severities**2


def leak_flows(model: TransientModel, rows: Floats) -> Floats:
    """The steady loss in m³/s of each fault in `rows`, of shape (sets, faults, 6).

    Only a leak in a pipe counts. It is reckoned at the sound network's pressure, which spares a
    steady solve for each candidate: faults that take 1 % off the pressure leave an error of 0.5 %.
    """
    return rows[..., SIZE] * _jet_speeds(model, rows)


def scale_leaks(model: TransientModel, rows: Floats, leakage: float, least: float = 0.0) -> None:
    """Scale each leak's CdA above `least` m², in place, so that each set loses `leakage` m³/s."""
    speeds, excess = _jet_speeds(model, rows), np.maximum(rows[..., SIZE] - least, 1e-15)
    wanted = np.maximum(leakage - least * speeds.sum(axis=1), 0)
    lost = (excess * speeds).sum(axis=1)
    scale = np.divide(wanted, lost, out=np.ones(len(rows)), where=lost > 0)
    np.copyto(rows[..., SIZE], least + scale[:, None] * excess, where=rows[..., KIND] == LEAK)


def _jet_speeds(model: TransientModel, rows: Floats) -> Floats:
    """Each leak's flow over its CdA, in m/s; 0 for other faults and where there is no pressure."""
    leaks = rows[..., KIND] == LEAK
    pipes = np.where(leaks, rows[..., INDEX], model.pipes[0]).astype(int)
    first, second = _end_pressures(model)[:, pipes]
    pressures = first + (second - first) * rows[..., POSITION] / model.network.lengths[pipes]
    return np.where(leaks, ORIFICE * np.sqrt(np.maximum(pressures, 0)), 0.0)


@lru_cache(maxsize=1)
def _end_pressures(model: TransientModel) -> Floats:
    """The sound network's steady pressure in m at both ends of each link, of shape (2, links)."""
    network, grid, pipes = model.network, model.grid, model.pipes
    links = grid.link_of[pipes]
    ground = grid.end_elevations[links]
    ground = np.where(grid.flipped[links, None], ground[:, ::-1], ground)
    pressures = np.zeros((2, len(network.link_ids)))
    pressures[:, pipes] = (grid.heads[grid.node_of[network.link_nodes[pipes]]] - ground).T
    return pressures

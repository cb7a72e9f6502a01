"""Leak location in the leak signature space (Casillas et al. 2015, Equations 4 to 10).

A residual is the drop in pressure that a leak causes. Residuals grow almost in proportion to the
leak, so their ratios depend on its place and hardly on its size. Those ratios are the leak's
signature, and a measured leak is put at the junction with the nearest signature.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, SolveError, require_count, require_positive, suggestion
from leaklab.network import Network, NetworkSource, Solver, read_network
from leaklab.parallel import parallel_map

# Signatures closer than this are equal. Leaks on one branch behind the sensors have the same
# signature and no radius, and without a tolerance round-off would decide whether they overlap.
TOLERANCE = 1e-6
# m. A smaller residual at the projection sensor gives no signature: the ratio would be noise.
LEAST_RESIDUAL = 1e-6
_MEASUREMENTS_PER_BATCH = 2000  # limits the memory that the table of distances takes


@dataclass(frozen=True, eq=False)
class LeakResiduals:
    """Pressure residuals of simulated leaks. Every junction is both a sensor site and a leak.

    Attributes
    ----------
    junction_ids : tuple of str
        In the order of the sensor and leak axes.
    values : ndarray of shape (times, sensors, sizes, leaks)
        The pressure without a leak minus that with it, in m.
    pressures : ndarray of shape (times, sensors)
        Without a leak, in m.
    leak_flows : ndarray of shape (times, sizes, leaks)
        In m³/s.
    """

    junction_ids: tuple[str, ...]
    values: Floats
    pressures: Floats
    leak_flows: Floats

    def indices(self, sensors: Sequence[str]) -> list[int]:
        """The positions of these junction ids on the sensor axis."""
        names = [str(sensor) for sensor in sensors]
        for name in names:
            if name not in self.junction_ids:
                hint = suggestion(name, self.junction_ids)
                raise InputError(f"There is no junction {name!r} for a sensor.{hint}")
            if names.count(name) > 1:
                raise InputError(f"Junction {name!r} is given two sensors.")
        return [self.junction_ids.index(name) for name in names]


@dataclass(frozen=True)
class SignaturePlacement:
    """Where the sensors are, and how well they tell leaks apart.

    Attributes
    ----------
    sensors : tuple of str
        Junction ids.
    projection : str
        The sensor whose residual divides the others'.
    overlaps : float
        Pairs of leaks whose domains meet; the mean, if there are several times.
    """

    sensors: tuple[str, ...]
    projection: str
    overlaps: float


def simulate_leaks(
    network: NetworkSource, emitters: Sequence[float], times: Sequence[int] = (0,)
) -> LeakResiduals:
    """Compute the residuals (Equation 4) of each size of leak, at each junction, at each time.

    A leak is an emitter (Equation 18), and the network has one leak at a time.

    Parameters
    ----------
    network : Network, path or wntr.network.WaterNetworkModel
        Anything that `read_network` reads.
    emitters : sequence of float
        The sizes of leak, in m³/s at 1 m of pressure.
    times : sequence of int
        Seconds from the start of the simulation. Each is one steady state, as from `Solver.solve`.

    Returns
    -------
    LeakResiduals

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> simulate_leaks(load_network("hanoi"), [0.002, 0.008]).values.shape
    (1, 31, 2, 31)
    """
    network = read_network(network)
    if not len(emitters) or not len(times):
        raise InputError("At least one emitter coefficient and one time are needed.")
    for emitter in emitters:
        require_positive("An emitter coefficient", emitter)
    for time in times:
        require_count("A time", time, least=0)
    instants = parallel_map(partial(_simulate_instant, network, emitters), times, "leaks")
    values, pressures, leak_flows = map(np.stack, zip(*instants, strict=True))
    return LeakResiduals(network.junction_ids, values, pressures, leak_flows)


def _simulate_instant(
    network: Network, emitters: Sequence[float], time: int
) -> tuple[Floats, Floats, Floats]:
    junctions = np.arange(network.n_junctions)
    with Solver(network) as solver:
        return solve_leaks(solver, time, junctions, junctions, np.reshape(emitters, (-1, 1)))


def solve_leaks(
    solver: Solver,
    time: int,
    sites: Integers,
    leaks: Integers,
    emitters: Floats,
    *,
    skip_unsolved: bool = False,
) -> tuple[Floats, Floats, Floats]:
    """The arrays of `LeakResiduals` at one time, for sensor `sites` and `leaks` by node index.

    `emitters` has a row for each size, with one coefficient or one for each leak. With
    `skip_unsolved`, a leak that cannot be solved has no effect.
    """
    emitters = np.broadcast_to(emitters, (len(emitters), len(leaks)))
    values, leak_flows = np.zeros((len(sites), *emitters.shape)), np.zeros(emitters.shape)
    intact = solver.solve(time)
    for column, leak in enumerate(leaks.tolist()):
        for size, emitter in enumerate(emitters[:, column]):
            solver.set_emitter(leak, solver.network.emitters[leak] + emitter)
            try:
                leaking = solver.solve(time, warm=True)
            except SolveError:
                if skip_unsolved:
                    continue
                raise
            values[:, size, column] = intact.heads[sites] - leaking.heads[sites]
            leak_flows[size, column] = leaking.outflows[leak] - intact.outflows[leak]
        solver.restore()
    # No leak changes a junction that is cut off.
    return np.nan_to_num(values, copy=False), np.nan_to_num(intact.pressures[sites]), leak_flows


def sensor_residuals(residuals: LeakResiduals, placement: SignaturePlacement) -> Floats:
    """The residuals at the sensors alone, in the shape (sizes, leaks, times, sensors)."""
    return residuals.values[:, residuals.indices(placement.sensors)].transpose(2, 3, 0, 1)


def project(residuals: Floats, placement: SignaturePlacement) -> Floats:
    """Divide residuals by the projection sensor's (Equation 6). The last axis is the sensors."""
    axis = placement.sensors.index(placement.projection)
    divisor = residuals[..., axis, None]
    seen = np.where(np.abs(divisor) >= LEAST_RESIDUAL, divisor, np.nan)
    return np.delete(residuals, axis, axis=-1) / seen


def leak_signatures(
    residuals: LeakResiduals, placement: SignaturePlacement
) -> tuple[Floats, Floats]:
    """Each leak's signature (Equation 7) and the radius of its domain (Equation 8).

    Their shapes are (times, leaks, sensors − 1) and (times, leaks). Both are ratios of residuals,
    so they have no unit. They are NaN for a leak that the projection sensor does not see.
    """
    by_size = project(sensor_residuals(residuals, placement), placement)
    signatures = by_size.mean(axis=0)
    radii = np.linalg.norm(by_size - signatures, axis=-1).max(axis=0)
    return signatures.swapaxes(0, 1), radii.T


def locate(
    residuals: LeakResiduals,
    placement: SignaturePlacement,
    measured: ArrayLike,
    *,
    tolerance: float = TOLERANCE,
) -> Integers:
    """Find the leak whose signature is nearest to each measurement (Equation 9).

    With several times, the distances are summed (Equation 10).

    Parameters
    ----------
    residuals : LeakResiduals
        From `simulate_leaks`.
    placement : SignaturePlacement
        The sensors and their projection.
    measured : array_like of shape (..., times, sensors)
        Residuals in m, at the times of `residuals` and the sensors of `placement`.
    tolerance : float
        Of signatures that are equally near within this, the first wins. With 0, round-off picks.

    Returns
    -------
    ndarray of int, of shape (...)
        Indices into `residuals.junction_ids`; -1 where the projection sensor never sees anything.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors import signature
    >>> residuals = signature.simulate_leaks(load_network("hanoi"), np.arange(2, 9) / 1000)
    >>> pair = signature.evaluate_placement(residuals, ["12", "21"])
    >>> leak_at_17 = residuals.values[:, residuals.indices(pair.sensors), 0, 16]
    >>> residuals.junction_ids[locate(residuals, pair, leak_at_17)]
    '17'
    """
    measured = np.asarray(measured, dtype=float)
    expected = (len(residuals.values), len(placement.sensors))
    if measured.shape[-2:] != expected:
        raise InputError(
            f"measured must end in the shape (times, sensors) = {expected}, not {measured.shape}."
        )
    signatures, _ = leak_signatures(residuals, placement)
    points = project(measured.reshape(-1, *expected), placement)
    found = np.empty(len(points), dtype=np.int64)
    for start in range(0, len(points), _MEASUREMENTS_PER_BATCH):
        batch = slice(start, start + _MEASUREMENTS_PER_BATCH)
        found[batch] = _nearest_signature(points[batch], signatures, tolerance)
    return found.reshape(measured.shape[:-2])


def _nearest_signature(points: Floats, signatures: Floats, tolerance: float) -> Integers:
    """A time at which a point has no signature is skipped. A leak without one is never named."""
    usable = np.isfinite(points.sum(axis=2))
    total = np.zeros((len(points), signatures.shape[1]))
    for time in range(len(signatures)):
        distances = cdist(points[:, time], signatures[time])
        distances[~usable[:, time]] = 0
        total += distances
    total[np.isnan(total)] = np.inf
    nearest = total <= total.min(axis=1, keepdims=True) + tolerance * len(signatures)
    answered = usable.any(axis=1) & np.isfinite(total).any(axis=1)
    return np.where(answered, nearest.argmax(axis=1), -1)


def location_efficiency(
    residuals: LeakResiduals,
    placement: SignaturePlacement,
    *,
    tests: LeakResiduals | None = None,
    noise: float = 0.0,
    noise_unit: str = "m",
    rng: Generator | None = None,
    draws: int = 1,
    tolerance: float = TOLERANCE,
) -> float:
    """The efficiency (Section 5): the percentage of leaks that `locate` puts at their junction.

    Parameters
    ----------
    residuals : LeakResiduals
        From `simulate_leaks`.
    placement : SignaturePlacement
        The sensors and their projection.
    tests : LeakResiduals, optional
        The leaks to locate. By default, as in the paper, those that made the signatures.
    noise : float
        The standard deviation of Gaussian noise on each reading.
    noise_unit : {"m", "residual", "pressure"}
        `noise` is in metres, or a fraction of the residual or of the pressure.
    rng : numpy.random.Generator, optional
        Needed with noise.
    draws : int
        How often each leak is read, with fresh noise.
    tolerance : float
        As in `locate`.

    Returns
    -------
    float
        From 0 to 100.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.sensors import signature
    >>> residuals = signature.simulate_leaks(load_network("hanoi"), np.arange(2, 9) / 1000)
    >>> round(location_efficiency(residuals, signature.place_exhaustively(residuals, 2)), 1)
    90.3
    """
    tests = residuals if tests is None else tests
    if tests.junction_ids != residuals.junction_ids:
        raise InputError("The test leaks must be on the network that made the signatures.")
    require_positive("noise", noise, or_zero=True)
    require_count("draws", draws)
    readings = sensor_residuals(tests, placement)
    pressures = tests.pressures[:, tests.indices(placement.sensors)] - readings
    scales: dict[str, float | Floats] = {"m": 1.0, "residual": readings, "pressure": pressures}
    if noise_unit not in scales:
        raise InputError(f"noise_unit must be one of {', '.join(scales)}, not {noise_unit!r}.")
    if noise:
        if rng is None:
            raise InputError("Noise needs a random generator: pass rng.")
        errors = rng.standard_normal((draws, *readings.shape))
        readings = readings + noise * errors * scales[noise_unit]
    found = locate(residuals, placement, readings, tolerance=tolerance)
    return float(100 * np.mean(found == np.arange(len(tests.junction_ids))))

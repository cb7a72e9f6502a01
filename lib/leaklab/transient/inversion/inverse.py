"""Inverse transient analysis: find the faults whose simulated heads best fit the observed heads.

`misfit_function` is the least-squares objective of both papers. `invert` minimises it by the steps
of Section 2.6 of either paper: LDOSOS first screens the pipes, and then `methods.py` searches.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab.arrays import Floats, Integers
from leaklab.errors import InputError, SolveError, require_positive
from leaklab.files import PathLike
from leaklab.network import NetworkSource
from leaklab.parallel.checkpoints import fingerprint, journalled
from leaklab.parallel.mapping import progress_meter
from leaklab.search import BoundedObjective, SearchResult
from leaklab.transient.description import Fault, TransientTest
from leaklab.transient.inversion.methods import PipeGenes, Search, run_search
from leaklab.transient.inversion.space import Sought, fault_rows, leak_sizes, scale_leaks
from leaklab.transient.model import TransientModel, prepare
from leaklab.transient.solver.layout import INDEX, KIND, LEAK, POSITION, SIZE
from leaklab.transient.testfile import read_test

_PEOS = Search()
_KEPT_SHARE = 0.25  # of the pipes, by LDOSOS's screening (Lin 2017, Section 2.6, step 7)
_TRIAL_SIZES = 20  # of the trial leak in each pipe, where nothing tells its size
_CACHE_SIZE = 200_000  # candidates; the cache of misfits is emptied when it holds more
_QUIET_SECONDS = 30  # before a search shows its progress


def misfit_function(
    model: TransientModel, times: Floats, observed: Floats, abandon: bool = True
) -> BoundedObjective:
    """The objective of every search: Equation 15 of Lin 2017, Equation 14 of Lin and Yeh 2019.

    The misfit of a candidate set of faults, in m², is the sum over all sensors and times of the
    squared difference between the observed and the simulated head. In NumPy it would be

        np.nansum((observed - model.trace(faults, times=times)) ** 2)

    The solver adds up this sum as it runs. So it can `abandon` a candidate as soon as the sum
    passes the bound that the search needs it to beat, and that candidate scores infinity.
    """

    def misfits(candidates: Floats, bounds: Floats) -> Floats:
        limits = bounds if abandon else np.inf
        return model.misfits(candidates, observed, times=times, bounds=limits)

    return misfits


@dataclass(frozen=True, eq=False)
class Inversion:
    """The faults that fit best, and how the search came to them.

    Attributes
    ----------
    faults : tuple of Fault
        As many of each kind as were sought.
    heads : pandas.DataFrame
        In m, simulated with these faults at the observed times.
    mean_error : float
        In m, observed minus simulated.
    standard_error : float
        In m: the square root of the misfit per degree of freedom, which the papers call SEE.
    pipes : tuple of str
        Where it searched: all pipes, or those that LDOSOS's screening kept.
    search : SearchResult
        Its values are misfits in m².
    ending : str
        "exact fit", "small gains", "idle", "iteration limit" or "evaluation cap".
    """

    faults: tuple[Fault, ...]
    heads: pd.DataFrame
    mean_error: float
    standard_error: float
    pipes: tuple[str, ...]
    search: SearchResult
    ending: str


def invert(
    network: NetworkSource,
    test: TransientTest | PathLike,
    observed: pd.DataFrame,
    sought: Sought,
    rng: Generator,
    search: Search = _PEOS,
    *,
    abandon: bool = True,
    checkpoints: PathLike | None = None,
) -> Inversion:
    """Minimise the sum of squared differences between simulated and `observed` heads.

    Parameters
    ----------
    network : Network or path
        The sound network.
    test : TransientTest or path
        The excitation and the sensors. Its faults are ignored.
    observed : pandas.DataFrame
        Heads in m, indexed by time in s, with a column for each sensor and NaN for gaps.
    sought : Sought
        How many faults to seek, and their ranges.
    rng : numpy.random.Generator
        The source of all randomness.
    search : Search
        The method, and when it ends.
    abandon : bool
        End a simulation once its misfit is too large to matter. This changes only the run time.
    checkpoints : path, optional
        A folder. A call that was killed then resumes where it stopped, with the same result.

    Returns
    -------
    Inversion
        The faults that fit best, their heads and the search's history.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.transient import Excitation, Leak
    >>> network = load_network("lin2017_a")
    >>> test = TransientTest(
    ...     wave_speed=1000, duration=10, time_step=0.1, sensors=["Valve"],
    ...     excitation=Excitation("Valve", opening=[(0, 1), (1, 0)]),
    ...     faults=[Leak("P6", 300, 2.5e-4)],
    ... )
    >>> heads, rng = observe(prepare(network, test)), np.random.default_rng(0)
    >>> found = invert(network, test, heads, Sought(1, spacing=100), rng, Search("LDOSOS", 10, 20))
    >>> found.faults[0].pipe, found.faults[0].position
    ('P6', 300.0)
    """
    model = prepare(network, dataclasses.replace(read_test(test), faults=()))
    times, heads = checked_heads(model, observed)
    freedom = np.count_nonzero(~np.isnan(heads)) - sought.genes
    if freedom < 1:
        raise InputError(f"{sought.genes} unknowns need more than {sought.genes} observed heads.")
    if search.method == "LDOSOS" and (sought.blockages or sought.deteriorations):
        raise InputError("LDOSOS screens the pipes for leaks alone. For other faults use PEOS.")

    # The generator's state tells apart the repeats of a run, which may share a folder.
    key = fingerprint(
        model.network.text, model.test, times, heads, sought, search, rng.bit_generator.state
    )
    bar = progress_meter(search.method, _QUIET_SECONDS, unit=" evaluations")
    simulated = misfit_function(model, times, heads, abandon)
    with journalled(simulated, checkpoints, key) as misfits, bar:
        pipes, spent = model.pipes, 0
        if search.method == "LDOSOS":
            trials = mid_pipe_leaks(model, sought)
            pipes = kept_pipes(model, misfits(trials, np.full(len(trials), np.inf)))
            spent = len(trials)

        # Outside the journal, so that a resumed run remembers what the killed one did.
        scores = misfits if sought.cda_step is None else memoised(misfits)

        def objective(genes: Floats, bounds: Floats) -> Floats:
            bar.update(len(genes))
            return scores(fault_rows(model, sought, pipes, genes), bounds)

        choices = PipeGenes(sought.pipe_genes, len(pipes))
        result, ending = run_search(search, objective, sought.genes, rng, spent, choices)
    if math.isinf(result.value):
        raise SolveError(f"{model.network.name}: no candidate of the search could be simulated.")
    rows = fault_rows(model, sought, pipes, result.best[None])[0]
    fitted = model.trace(rows, times=times)
    return Inversion(
        faults=model.decode(rows),
        heads=pd.DataFrame(fitted, observed.index, model.test.sensors),
        mean_error=float(np.nanmean(heads - fitted)),
        standard_error=math.sqrt(result.value / freedom),
        pipes=tuple(model.network.link_ids[pipe] for pipe in pipes),
        search=result,
        ending=ending,
    )


def mid_pipe_leaks(model: TransientModel, sought: Sought) -> Floats:
    """The screening's candidates: one leak in a pipe's middle. Shape (pipes * sizes, 1, 6)."""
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
    return np.sort(model.pipes[order[: math.ceil(_KEPT_SHARE * len(order))]])


def observe(
    model: TransientModel,
    *,
    interval: float | None = None,
    noise: float = 0.0,
    rng: Generator | None = None,
) -> pd.DataFrame:
    """What loggers would record of the model's test with its faults.

    Parameters
    ----------
    model : TransientModel
        From `prepare`, with the faults in its test.
    interval : float, optional
        Between samples, in s; by default the model's step.
    noise : float
        The standard deviation of Gaussian noise, in m.
    rng : numpy.random.Generator, optional
        Needed for noise.

    Returns
    -------
    pandas.DataFrame
        Heads in m, indexed by time in s, with a column for each sensor.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.transient import TransientTest, prepare
    >>> test = TransientTest(wave_speed=1000, duration=2, time_step=0.05, sensors=["N3"])
    >>> observe(prepare(load_network("lin2017_a"), test), interval=0.5).shape
    (5, 1)
    """
    interval = model.time_step if interval is None else interval
    require_positive("interval", interval)
    require_positive("noise", noise, or_zero=True)
    times = np.arange(int(model.test.duration / interval + 1e-6) + 1) * interval
    heads = model.trace(model.encode(model.test.faults), times=times)
    if noise:
        if rng is None:
            raise InputError("noise needs a random generator, rng.")
        heads += rng.normal(0, noise, heads.shape)
    return pd.DataFrame(heads, pd.Index(times, name="time"), model.test.sensors)


def checked_heads(model: TransientModel, observed: pd.DataFrame) -> tuple[Floats, Floats]:
    """The times, and the heads of shape (times, sensors) in the order of the test's sensors."""
    for sensor in model.test.sensors:
        if sensor not in observed.columns:
            raise InputError(f"The observed heads have no column for the sensor {sensor!r}.")
    try:
        times = np.array(observed.index, dtype=float)
        heads = np.array(observed[list(model.test.sensors)], dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError("The observed heads must be numbers, indexed by time in s.") from None
    if np.isinf(heads).any() or np.isnan(heads).all():
        raise InputError("The observed heads must be finite, and not all of them gaps.")
    if times.min() < 0 or times.max() > model.test.duration + model.time_step:
        raise InputError(
            f"The observed times run from {times.min():g} to {times.max():g}, "
            f"but the test runs from 0 to {model.test.duration:g} s."
        )
    return times, heads


def memoised(misfits: BoundedObjective) -> BoundedObjective:
    """`misfits` with a cache, so that a candidate that was met before is not simulated again."""
    exact: dict[bytes, float] = {}
    above: dict[bytes, float] = {}  # abandoned sets, and the bound that each exceeded

    def score(fault_sets: Floats, bounds: Floats) -> Floats:
        if len(exact) + len(above) > _CACHE_SIZE:
            exact.clear()
            above.clear()
        sets = _canonical(fault_sets)
        keys = [faults.tobytes() for faults in sets]
        new: dict[bytes, int] = {}  # to simulate: of equal sets, the one with the highest bound
        for member, key in enumerate(keys):
            unknown = key not in exact and bounds[member] > above.get(key, -1)
            if unknown and bounds[member] >= bounds[new.get(key, member)]:
                new[key] = member
        if new:
            members = list(new.values())
            values = misfits(sets[members], bounds[members])
            for key, value, bound in zip(new, values, bounds[members], strict=True):
                if value <= bound:
                    exact[key] = value
                else:
                    above[key] = bound
        return np.array([exact.get(key, np.inf) for key in keys])

    return score


def _canonical(fault_sets: Floats) -> Floats:
    """Give equivalent sets one form: sort their faults, and merge leaks at the same place."""
    order = np.lexsort([fault_sets[..., column] for column in (POSITION, INDEX, KIND)])
    sets = fault_sets[np.arange(len(order))[:, None], order]
    places, sizes = sets[..., [KIND, INDEX, POSITION]], sets[..., SIZE]
    joins_next = (places[:, :-1] == places[:, 1:]).all(axis=2) & (sets[:, 1:, KIND] == LEAK)
    for member, fault in zip(*np.nonzero(joins_next), strict=True):
        # Rounded, or the last bit of the sum would depend on its terms.
        sizes[member, fault + 1] = round(sizes[member, fault : fault + 2].sum(), 15)
        sizes[member, fault] = 0
    return sets

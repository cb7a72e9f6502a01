"""Inverse transient analysis: search for the faults whose simulated heads fit the observed."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.random import Generator

from leaklab._arrays import Floats
from leaklab._files.disk import PathLike
from leaklab.errors import InputError, SolveError
from leaklab.network import NetworkSource
from leaklab.parallel.checkpoints import fingerprint, journalled
from leaklab.parallel.mapping import progress_meter
from leaklab.search import SearchResult
from leaklab.transient.description import Fault, TransientTest
from leaklab.transient.inversion.methods import PipeGenes, Search, run_search
from leaklab.transient.inversion.observations import checked_heads
from leaklab.transient.inversion.repeats import remembering
from leaklab.transient.inversion.screening import kept_pipes, mid_pipe_leaks
from leaklab.transient.inversion.space import Sought, fault_rows
from leaklab.transient.model import prepare
from leaklab.transient.testfile import read_test

_PEOS = Search()
_QUIET_SECONDS = 30  # before a search shows its progress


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
        In m: the root of the misfit over the degrees of freedom.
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
        End a simulation once its candidate has lost, which changes nothing but the time taken.
    checkpoints : path, optional
        A folder. A call that was killed then goes on where it stood, to the same result.

    Returns
    -------
    Inversion
        The faults that fit best, their heads and the search's history.

    Examples
    --------
    >>> from leaklab.datasets import load_network
    >>> from leaklab.transient import Excitation, Leak
    >>> from leaklab.transient.inversion import observe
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

    def simulated(rows: Floats, bounds: Floats) -> Floats:
        return model.misfits(rows, heads, times=times, bounds=bounds if abandon else np.inf)

    # The generator's state tells apart the repeats of a run, which may share a folder.
    key = fingerprint(
        model.network.text, model.test, times, heads, sought, search, rng.bit_generator.state
    )
    bar = progress_meter(search.method, _QUIET_SECONDS, unit=" evaluations")
    with journalled(simulated, checkpoints, key) as misfits, bar:
        pipes, spent = model.pipes, 0
        if search.method == "LDOSOS":
            trials = mid_pipe_leaks(model, sought)
            pipes = kept_pipes(model, misfits(trials, np.full(len(trials), np.inf)))
            spent = len(trials)

        # Outside the journal, so that a resumed run remembers what the killed one did.
        scores = misfits if sought.cda_step is None else remembering(misfits)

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

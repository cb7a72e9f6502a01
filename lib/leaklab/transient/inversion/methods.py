"""The papers' seven searches: annealing, a GA, a particle swarm and symbiotic organisms search.

They are LDSA, LDSOS and LDOSOS of Lin 2017 (Sections 2.4 to 2.6), and PEGA, PEPSO, PESOS and PEOS
of Lin and Yeh 2019 (Sections 2.3 to 2.7). This file gives each its start, settings and stopping
rule. The algorithms are in `leaklab.search`, and work on genes between 0 and 1.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from leaklab.arrays import Floats
from leaklab.errors import InputError, require_count, require_positive, suggestion
from leaklab.search import (
    BoundedObjective,
    SearchResult,
    genetic_algorithm,
    ordinal_screen,
    particle_swarm,
    settled,
    simulated_annealing,
    symbiotic_search,
)
from leaklab.search.box import blend_crossover, redraw_genes
from leaklab.search.core import SearchLog, StopRule
from leaklab.search.operators import by_rank
from leaklab.search.swarm import move_within

METHODS = ("LDSA", "LDSOS", "LDOSOS", "PEGA", "PEPSO", "PESOS", "PEOS")
RANDOM = "random"  # the control: what luck alone finds

_SCREENED = ("LDOSOS", "PEOS")  # these start from the best of many random candidates
_CANDIDATES_PER_ORGANISM = 20  # so that the screening keeps the papers' best 5 %
_SOS_EVALUATIONS = 4  # per organism and iteration: mutualism (two), commensalism and parasitism
_SMALL_GAINS = 4  # iterations in a row that end a search, as in the papers' stopping rule
# PEGA's probabilities and PEPSO's settings, from Table 2 of Lin and Yeh 2019.
_MUTATION, _CROSSOVER, _GENERATION_GAP = 0.01, 0.8, 0.9
_INERTIA, _MAX_SPEED = (0.9, 0.7), 0.1
_FIRST_RELEASE_FIELDS = 7  # that `Search` and `Sought` each had when checkpoints were first stored


@dataclass(frozen=True)
class Search:
    """Which search to run, and when it ends.

    Parameters
    ----------
    method
        LDSA, LDSOS or LDOSOS of Lin 2017, or PEGA, PEPSO, PESOS or PEOS of Lin and Yeh 2019.
        "random" is a control, which draws as many candidates in an iteration as PEOS scores.
    population
        Organisms, particles or chromosomes. LDSA has none.
    iterations
        The largest number of iterations.
    evaluations
        A cap on the number of evaluations, screening included. The first population is always
        scored in full, even if that exceeds the cap.
    tolerance
        It stops once four improving iterations in a row have each gained less than this, in m².
    patience
        It stops after this many evaluations without a gain.
    least_evaluations
        Small gains and idleness do not stop it before this many.
    exact_fit
        A misfit in m². If given, it replaces the three rules above: the search runs all its
        `iterations`, unless the misfit falls to this value. With 0, only a perfect fit ends it.
    unordered_pipes
        PEPSO moves along each gene, so a pipe's number makes neighbours of pipes that are only
        listed together. If true, a particle instead holds a weight for every pipe, and a fault
        lies in the heaviest. The other methods ignore it.

    Examples
    --------
    >>> Search("PEOS", population=50, iterations=1382, exact_fit=1e-8).most_evaluations(genes=10)
    277450
    """

    method: str = "PEOS"
    population: int = 50
    iterations: int = 10_000
    evaluations: int | None = None
    tolerance: float = 1e-4
    patience: int = 10_000
    least_evaluations: int = 0
    exact_fit: float | None = None
    unordered_pipes: bool = False

    def __post_init__(self) -> None:
        if self.method not in (*METHODS, RANDOM):
            hint = suggestion(str(self.method), METHODS)
            raise InputError(
                f"method must be one of {', '.join(METHODS)}, not {self.method!r}.{hint}"
            )
        require_count("population", self.population, least=2)
        require_count("iterations", self.iterations, least=0)
        if self.evaluations is not None:
            require_count("evaluations", self.evaluations)
        require_positive("tolerance", self.tolerance, or_zero=True)
        require_count("patience", self.patience)
        require_count("least_evaluations", self.least_evaluations, least=0)
        if self.exact_fit is not None:
            require_positive("exact_fit", self.exact_fit, or_zero=True)

    def __repr__(self) -> str:
        return checkpoint_repr(self)

    def most_evaluations(self, genes: int) -> int:
        """The cost of a run for `genes` unknowns that does not end early, less LDOSOS's trials."""
        first = 1 if self.method == "LDSA" else self.population
        if self.method in _SCREENED:
            first += _CANDIDATES_PER_ORGANISM * self.population
        most = first + self.iterations * _iteration_cost(self, genes)
        return most if self.evaluations is None else min(most, max(self.evaluations, first))


class PipeGenes(NamedTuple):
    """Which `columns` of the genes choose a pipe, and from how many `pipes`."""

    columns: range
    pipes: int


def run_search(
    search: Search,
    objective: BoundedObjective,
    genes: int,
    rng: Generator,
    spent: int = 0,
    pipe_genes: PipeGenes | None = None,
) -> tuple[SearchResult, str]:
    """Run a search, and say why it ended. Its counts include `spent` earlier evaluations."""
    size = search.population
    if search.method in _SCREENED:
        candidates = rng.random((_CANDIDATES_PER_ORGANISM * size, genes))
        start = candidates[ordinal_screen(objective, candidates, size)]
        spent += len(candidates)
    else:
        start = rng.random((1 if search.method == "LDSA" else size, genes))

    cost = _iteration_cost(search, genes)
    iterations = search.iterations
    if search.evaluations is not None:
        iterations = min(iterations, max(search.evaluations - spent - len(start), 0) // cost)
    idle = math.ceil(search.patience / cost)
    has_settled = settled(search.tolerance, _SMALL_GAINS, idle)

    def stop(history: list[float]) -> bool:
        if search.exact_fit is not None:
            return history[-1] <= search.exact_fit
        evaluations = spent + len(start) + cost * (len(history) - 1)
        return evaluations >= search.least_evaluations and has_settled(history)

    if search.method == "PEPSO":
        unordered = pipe_genes if search.unordered_pipes else None
        result = _run_swarm(objective, start, rng, iterations, stop, unordered)
    else:
        result = _run_method(search.method, objective, start, rng, iterations, stop)
    if not stop(result.history.tolist()):
        ending = "iteration limit" if iterations == search.iterations else "evaluation cap"
    elif search.exact_fit is not None:
        ending = "exact fit"
    elif result.iterations >= idle and result.history[-1 - idle] == result.value:
        ending = "idle"
    else:
        ending = "small gains"
    return replace(result, evaluation_history=result.evaluation_history + spent), ending


def _iteration_cost(search: Search, genes: int) -> int:
    size = search.population
    costs = {"LDSA": genes, "PEGA": size - _elites(size), "PEPSO": size}
    return costs.get(search.method, _SOS_EVALUATIONS * size)


def _elites(size: int) -> int:
    return max(round((1 - _GENERATION_GAP) * size), 1)


def _run_method(
    method: str,
    objective: BoundedObjective,
    start: Floats,
    rng: Generator,
    iterations: int,
    stop: StopRule,
) -> SearchResult:
    if method == RANDOM:
        return _random_search(objective, start, rng, iterations, stop)
    if method == "LDSA":
        return simulated_annealing(
            objective, start[0], rng, lower=0, upper=1, iterations=iterations, stop=stop
        )
    if method == "PEGA":  # selection ranks every child, so none can be abandoned
        return genetic_algorithm(
            lambda members: objective(members, np.full(len(members), np.inf)),
            start,
            rng,
            select=by_rank(),
            crossover=blend_crossover(_CROSSOVER, 0, 1),
            mutate=redraw_genes(_MUTATION, 0, 1),
            generations=iterations,
            elites=_elites(len(start)),
            stop=stop,
        )
    return symbiotic_search(
        objective, start, rng, lower=0, upper=1, iterations=iterations, stop=stop
    )


def _run_swarm(
    objective: BoundedObjective,
    start: Floats,
    rng: Generator,
    iterations: int,
    stop: StopRule,
    unordered: PipeGenes | None,
) -> SearchResult:
    """PEPSO. With `unordered`, a particle is its genes, then each fault's weights of the pipes."""
    size, genes = start.shape
    columns, pipes = unordered or PipeGenes(range(0), 1)
    weights = rng.random((size, len(columns) * pipes))
    # Weights have no bounds, since a tie on a bound would go to the pipe that is listed first.
    margins = np.repeat([0, np.inf], [genes, weights.shape[1]])
    own_best = np.full(size, np.inf)

    def genes_of(positions: Floats) -> Floats:
        members = positions[:, :genes].copy()
        heaviest = positions[:, genes:].reshape(len(positions), len(columns), pipes).argmax(axis=2)
        members[:, list(columns)] = (heaviest + 0.5) / pipes
        return members

    def score(positions: Floats) -> Floats:
        """A position matters only if it beats its particle's best."""
        values = objective(genes_of(positions), own_best.copy())
        np.fmin(own_best, values, out=own_best)
        return values

    result = particle_swarm(
        score,
        np.hstack([start, weights]),
        rng,
        move=move_within(0 - margins, 1 + margins),
        iterations=iterations,
        max_speed=_MAX_SPEED,
        inertia=_INERTIA,
        stop=stop,
    )
    return replace(result, best=genes_of(result.best[None])[0])


def _random_search(
    objective: BoundedObjective, start: Floats, rng: Generator, iterations: int, stop: StopRule
) -> SearchResult:
    log = SearchLog(objective)
    log.score(start, np.full(len(start), np.inf))
    log.end_iteration()
    while len(log.history) <= iterations and not stop(log.history):
        drawn = rng.random((_SOS_EVALUATIONS * len(start), start.shape[1]))
        log.score(drawn, np.full(len(drawn), log.history[-1]))
        log.end_iteration()
    return log.result()


def checkpoint_repr(settings: Any) -> str:
    """The repr of `Search` or `Sought`. It keys checkpoints, so later fields appear only if set."""
    shown = (
        f"{field.name}={getattr(settings, field.name)!r}"
        for number, field in enumerate(fields(settings))
        if number < _FIRST_RELEASE_FIELDS or getattr(settings, field.name) != field.default
    )
    return f"{type(settings).__name__}({', '.join(shown)})"

"""When the searches end, and what they cost."""

import numpy as np
import pytest

from leaklab.errors import InputError
from leaklab.transient.inversion.methods import METHODS, RANDOM, PipeGenes, Search, run_search


def bowl(genes, bounds):
    return ((genes - 0.3) ** 2).sum(axis=1)


@pytest.mark.parametrize("method", [*METHODS, RANDOM])
@pytest.mark.parametrize("cap", [None, 5, 400])
def test_without_an_exact_fit_a_search_spends_its_budget(method, cap):
    search = Search(method, 10, 30, cap, patience=1, exact_fit=0.5)
    flat = lambda genes, bounds: np.ones(len(genes))  # noqa: E731
    result, ending = run_search(search, flat, 3, np.random.default_rng(0))
    assert ending == ("iteration limit" if result.iterations == 30 else "evaluation cap")
    unspent = search.most_evaluations(3) - result.evaluations
    assert unspent == 0 if cap is None else 0 <= unspent < 40


@pytest.mark.parametrize("method", [*METHODS, RANDOM])
def test_a_search_ends_at_its_first_exact_fit(method):
    search = Search(method, 4, 5000, tolerance=1, exact_fit=1e-4)
    result, ending = run_search(search, bowl, 2, np.random.default_rng(0))
    assert ending == "exact fit"
    assert result.history[-1] <= 1e-4 < result.history[-2]


def test_a_negative_exact_fit_is_refused():
    with pytest.raises(InputError, match="exact_fit"):
        Search(exact_fit=-1)


def test_the_text_that_names_a_checkpoint_shows_later_fields_only_where_set():
    assert repr(Search()).endswith("patience=10000, least_evaluations=0)")
    assert repr(Search(exact_fit=0.0)).endswith("least_evaluations=0, exact_fit=0.0)")


class Relisted:
    """A generator whose draws for the pipes' weights follow the pipes to their new places."""

    def __init__(self, seed, order):
        self.rng, self.order = np.random.default_rng(seed), order

    def random(self, shape):
        drawn, pipes = self.rng.random(shape), len(self.order)
        if shape[1] >= pipes:
            drawn[:, -pipes:] = drawn[:, -pipes:][:, self.order]
        return drawn


@pytest.mark.parametrize("unordered", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_only_the_unordered_swarm_takes_one_path_however_the_pipes_are_listed(unordered, seed):
    depths, places = np.random.default_rng(seed).random((2, 11))

    def visits(order):
        visited = []

        def misfit(genes, bounds):
            pipe = order[np.minimum((11 * genes[:, 0]).astype(int), 10)]
            visited.append(pipe)
            return depths[pipe] + (genes[:, 1] - places[pipe]) ** 2

        search = Search("PEPSO", 10, 60, exact_fit=0, unordered_pipes=unordered)
        result, _ = run_search(search, misfit, 2, Relisted(seed, order), 0, PipeGenes(range(1), 11))
        path = np.array(visited)
        assert misfit(result.best[None], None)[0] == result.value
        return path

    shuffled = np.random.default_rng(seed).permutation(11)
    assert np.array_equal(visits(np.arange(11)), visits(shuffled)) == unordered

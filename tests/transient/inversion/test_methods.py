"""When the searches end, and what they cost."""

import numpy as np
import pytest

from leaklab.errors import InputError
from leaklab.transient.inversion.methods import METHODS, RANDOM, Search, run_search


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

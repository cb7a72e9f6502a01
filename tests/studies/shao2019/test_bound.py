"""The bounds, the trade-off and the GA, against brute force on small grids."""

import numpy as np
import pytest

from leaklab.districts.genetic import GeneticVariant, genetic_search
from leaklab_studies.shao2019.experiment import pressure_bound, trade_off


def test_the_bounds_hold_and_the_search_for_them_finds_the_fewest_meters(scored_grid):
    scorer, layouts, scores = scored_grid
    boundary = scorer.problem.boundary
    fewest = len(boundary.meters(layouts[scores.argmin()]))
    bound = pressure_bound(scorer, 10_000)
    assert 3 == boundary.fewest_meters <= bound.meters == fewest
    assert scorer.feasible(bound.layout)


def test_the_trade_off_is_the_best_at_each_number_of_meters(scored_grid):
    scorer, layouts, scores = scored_grid
    front = trade_off(scorer, layouts[scores.argmin()], 2)
    assert np.diff([layout.sum() for layout in front]).tolist() == [-1, -1]
    for layout in front:
        assert scorer(layout) == pytest.approx(
            scores[layouts.sum(axis=1) == layout.sum()].min(), abs=2e-3
        )


def test_the_ga_finds_the_optimum(scored_grid):
    scorer, _, scores = scored_grid
    run = genetic_search(scorer, GeneticVariant(generations=60), np.random.default_rng(0))
    assert run.scores[-1] == scores.min()

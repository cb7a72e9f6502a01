import numpy as np
import pandas as pd
import pytest

from leaklab.districts import genetic
from leaklab.districts.layouts import scoring
from leaklab.errors import InputError
from leaklab.files import PUBLISHED_DATA


def test_table_1():
    table = pd.read_csv(PUBLISHED_DATA / "shao2019/table1.csv", comment="#")
    assert genetic.rank_fitness(table.fitness.rank().to_numpy()).tolist() == table.assigned.tolist()


def test_mutation_parameters_of_the_paper_and_of_lone_or_still_pipes():
    flows, groups = np.array([35.0, 9, 136, 0, 12]), np.array([0, 2, 0, 3, 0])
    found = genetic.mutation_parameters(flows, groups).round(4)
    assert found.tolist() == [0.4290, 0.5, 0.7049, 0.5, 0.3661]


def test_the_second_mode_moves_one_meter_and_takes_over():
    rng = np.random.default_rng(0)
    parents = rng.random((2000, 30)) < 0.5
    cross = genetic.two_mode_crossover(0.8)
    late = cross(parents, ~parents, 1.0, rng)
    changed = (late != parents).sum(axis=1)
    assert (late.sum(axis=1) == parents.sum(axis=1)).all()
    assert set(changed) == {0, 2}
    assert (changed == 2).mean() == pytest.approx(0.8, abs=0.03)
    early = cross(parents, ~parents, 0.0, rng) != parents
    assert (np.diff(early.astype(int), axis=1) >= 0).all()  # one cut, and the mate's genes past it
    all_valves = np.ones((5, 4), dtype=bool)
    assert cross(all_valves, all_valves, 1.0, rng).all()


def test_weighted_mutation_gives_a_meter_with_the_stated_chance():
    valves = np.ones((20_000, 2), dtype=bool)
    mutate = genetic.one_gene_mutation(1.0, np.array([0.9, 0.2]))
    meters = ~mutate(valves, 0.0, np.random.default_rng(0))
    assert 2 * meters.mean(axis=0) == pytest.approx([0.9, 0.2], abs=0.03)


def test_pruned_pipes_stay_open_and_a_run_reports_its_own_score(kl_problem):
    with scoring(kl_problem) as scorer:
        essential = genetic.must_stay_open(scorer)
        settings = genetic.GeneticVariant(population=10, generations=5)
        run = genetic.genetic_search(scorer, settings, np.random.default_rng(0))
    assert essential.any()
    assert not run.layout[essential].any()
    assert len(run.scores) == len(run.solves) == 6
    with scoring(kl_problem) as fresh:
        assert fresh(run.layout) == run.scores[-1]


@pytest.mark.parametrize("bad", [{"population": 1}, {"mutation_rate": 2}, {"generations": 0}])
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        genetic.GeneticVariant(**bad)


def test_a_redrawn_gene_changes_half_as_often_as_a_flipped_one():
    rng = np.random.default_rng(0)
    children = rng.random((40_000, 3)) < 0.5

    def changed(rate, chances=None):
        mutated = genetic.one_gene_mutation(rate, chances)(children, 0.0, rng)
        return (mutated != children).any(axis=1).mean()

    assert changed(0.1) == pytest.approx(0.1, abs=0.005)
    assert changed(0.2, np.array([0.4, 0.7, 0.4])) == pytest.approx(0.1, abs=0.005)
    assert changed(0.1, np.full(3, 0.5)) == pytest.approx(0.05, abs=0.005)

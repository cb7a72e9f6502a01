import networkx as nx
import numpy as np
import pytest

from leaklab.districts.genetic import GeneticRun
from leaklab_studies.shao2019 import experiment


def test_runs_know_when_they_settle_and_an_infeasible_one_closes_nothing(kl_problem):
    layout = np.arange(49) < 29
    scores = [[51, 21.3, 20.4, 20.2], [52, 51, 50.5, 50.5]]
    each = [GeneticRun(layout, np.array(row), np.array([5, 9, 12, 13])) for row in scores]
    runs = experiment.Runs(kl_problem, each)
    assert runs.fitness == pytest.approx([28.8, 0])
    assert runs.meters.tolist() == [20, 49]
    assert runs.settled.tolist() == [2, 0]
    assert runs.generations_to(27.5).tolist() == [1, 3]


@pytest.mark.slow
def test_more_runs_leave_the_first_ones_as_they_were(kl_problem):
    methods = experiment.genetic_variants(4, 2) | experiment.rivals(8, 4)
    few = experiment.run_methods(kl_problem, methods, experiment.run_counts(1), 0)
    more = experiment.run_methods(kl_problem, methods, experiment.run_counts(2, 1), 0)
    assert more.keys() == methods.keys()
    layouts = [run.layout.tolist() for run in more["original"].each]
    assert [run.layout.tolist() for run in few["original"].each] == layouts[:2] != layouts[2:]


def test_the_sizes_of_districts_imply_their_modularity(kl_problem):
    network, labels = kl_problem.network, kl_problem.labels
    districts = [np.flatnonzero(labels == district) for district in range(15)]
    graph = nx.MultiGraph(network.link_nodes.tolist())
    true = nx.community.modularity(graph, districts)
    implied = experiment.implied_modularity(np.bincount(labels), len(network.link_ids), 49)
    assert implied.least < true == pytest.approx(implied.likely, abs=0.003)


def test_the_resolved_effect_is_the_textbook_one():
    assert experiment.resolved_effect(63, 63) == pytest.approx(0.5, abs=0.002)

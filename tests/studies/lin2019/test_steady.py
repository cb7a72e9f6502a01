"""Ageing, and the networks against the paper's tables."""

import numpy as np
import pandas as pd
import pytest

from leaklab.datasets import load_network
from leaklab.files import PUBLISHED_DATA
from leaklab_studies.lin2019.steady import aged_coefficient


@pytest.mark.parametrize("diameter", [50, 900])
def test_ageing_follows_the_equations_for_any_diameter(diameter):
    roughness = 10 ** ((130 - 18) / -37.2 + np.log10(diameter))
    growth = (10 ** ((65 - 18) / -37.2) * diameter - roughness) / 50
    expected = 18 - 37.2 * np.log10((roughness + 10 * growth) / diameter)
    assert aged_coefficient(130, 10) == pytest.approx(expected)


def test_yearly_ageing_starts_each_year_from_the_last():
    assert aged_coefficient(130, 0) == pytest.approx(aged_coefficient(130, 0, yearly=True))
    second = aged_coefficient(aged_coefficient(130, 1), 2)
    assert aged_coefficient(130, 2, yearly=True) == pytest.approx(second)


@pytest.mark.parametrize(("name", "table"), [("lin2019_a", "table4"), ("lin2019_b", "table7")])
def test_the_networks_hold_the_published_pipes(name, table):
    network = load_network(name)
    rows = pd.read_csv(PUBLISHED_DATA / "lin2019" / f"{table}.csv", comment="#")
    links = [network.link_index(pipe) for pipe in rows["pipe"]]
    assert (np.array(network.node_ids)[network.link_nodes[links]] == rows[["from", "to"]]).all(
        axis=None
    )
    ours = np.column_stack([1000 * network.diameters, network.lengths, network.roughness])[links]
    assert ours == pytest.approx(rows[["diameter_mm", "length_m", "c"]].to_numpy())

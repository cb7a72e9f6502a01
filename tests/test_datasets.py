import shutil

import numpy as np
import pytest

from leaklab import datasets
from leaklab.errors import InputError
from leaklab.network import Solver, read_network
from leaklab.network.reader import parse_network
from leaklab.yamlfile import read_yaml
from leaklab_field.cli import main


def test_hanoi_is_the_papers_variant_with_their_numbering(hanoi):
    assert hanoi.node_ids == (*map(str, range(1, 32)), "R")
    assert hanoi.elevations.tolist() == [0] * 31 + [pytest.approx(130)]
    assert hanoi.base_demands[[0, 7, 17]] * 1000 == pytest.approx([247.22, 45.83, 16.17])
    assert hanoi.diameters[[0, 9, 33]] == pytest.approx([1.016, 0.762, 0.61])


def test_the_stand_in_is_one_district_of_limassols_size(standin):
    assert (standin.n_junctions, len(standin.link_ids)) == (197, 230)
    assert standin.node_ids[197:] == ("n111",)
    town = datasets.load_network("ltown")
    in_town = [town.node_index(junction) for junction in standin.junction_ids]
    np.testing.assert_allclose(standin.base_demands[:197], 30 * town.base_demands[in_town])


@pytest.mark.parametrize(
    ("name", "middle_leak", "percent"), [("hanoi", 0.05, 1.7), ("limassol_standin", 0.004, 1.0)]
)
def test_the_papers_leaks_are_the_share_of_the_demand_that_it_prints(name, middle_leak, percent):
    network = datasets.load_network(name)
    with Solver(network) as solver:
        demand = solver.solve(0).outflows[: network.n_junctions].sum()
    assert 100 * middle_leak / demand == pytest.approx(percent, abs=0.05)


def test_scaling_the_stand_in_keeps_every_head(standin):
    cut = read_yaml(datasets.RAW_DATA / "limassol_standin.yaml") | {"demand_factor": 1}
    unscaled = parse_network(datasets._district(datasets.load_network("ltown"), cut), "unscaled")
    with Solver(standin) as ours, Solver(unscaled) as plain:
        heads = plain.solve(10 * 3600).heads
        assert np.ptp(heads) > 0.1
        np.testing.assert_allclose(ours.solve(10 * 3600).heads, heads, rtol=0, atol=1e-6)


def test_a_changed_source_is_refused(tmp_path, monkeypatch):
    shutil.copytree(datasets.RAW_DATA, tmp_path / "raw")
    with (tmp_path / "raw" / "lin2017_a.inp").open("a") as file:
        file.write("\n")
    monkeypatch.setattr(datasets, "RAW_DATA", tmp_path / "raw")
    datasets._build.cache_clear()
    with pytest.raises(InputError, match=r"lin2017_a\.inp has changed"):
        datasets.load_network("lin2017_a")


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'hanoi'"):
        datasets.load_network("hanio")


@pytest.mark.slow
def test_the_command_writes_files_that_open(tmp_path, hanoi):
    assert main(["networks", "--out", str(tmp_path)]) == 0
    assert {path.stem for path in tmp_path.glob("*.inp")} == set(datasets.network_names())
    assert read_network(tmp_path / "hanoi.inp").node_ids == hanoi.node_ids

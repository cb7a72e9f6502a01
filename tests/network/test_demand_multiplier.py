"""MULTIPLY in [DEMANDS], which EPANET 2.2 reads and 2.3 does not."""

from pathlib import Path

import pytest

from leaklab.errors import InputError
from leaklab.network import Solver, read_network
from leaklab.network.reader import parse_network

CASE = Path(__file__).parents[1] / "cases" / "networks" / "demands-multiply.inp"


def heads(network):
    with Solver(network) as solver:
        return list(solver.solve().heads[:3])


def variant(rows):
    return parse_network(CASE.read_text().replace("MULTIPLY 1.5", rows), "net.inp")


def test_the_heads_are_those_of_epanet_22():
    assert heads(read_network(CASE)) == pytest.approx([57.77, 54.24, 53.20], abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rows",
    [
        "mult 2\nB 3 D",
        "B 3\nMultiplier 2\nB 4 D\nMULTIPLY 0.5",
        "MULTIPLY 2\n[OPTIONS]\nDemand Multiplier 3",
        "[OPTIONS]\nDemand Multiplier 3\n[DEMANDS]\nMULTIPLY 2",
    ],
)
def test_the_last_multiplier_counts_as_in_epanet_22(rows, tmp_path):
    from wntr.epanet.toolkit import ENepanet

    network, epanet = variant(rows), ENepanet(version=2.2)
    (tmp_path / "net.inp").write_text(network.text)
    epanet.ENopen(*(str(tmp_path / f"net.{suffix}") for suffix in ("inp", "rpt", "bin")))
    epanet.ENopenH()
    epanet.ENinitH(0)
    epanet.ENrunH()
    head = 10  # the toolkit's code
    expected = [epanet.ENgetnodevalue(node, head) for node in (1, 2, 3)]
    epanet.ENclose()
    assert heads(network) == pytest.approx(expected, abs=0.005)


def test_a_junction_of_that_name_keeps_its_demand():
    network = variant("MULTIPLY 2\n[JUNCTIONS]\nMULTIPLY 9\n[PIPES]\nP6 C MULTIPLY 9 99 99")
    assert network.base_demands[network.node_ids.index("MULTIPLY")] == pytest.approx(2e-3, 1e-4)


@pytest.mark.parametrize("factor", ["", "0", "-1", "1,5", "nan", "inf"])
def test_a_bad_factor_is_refused_with_its_line(factor):
    with pytest.raises(InputError, match="line 30: MULTIPLY needs a number above zero"):
        variant(f"MULTIPLY {factor}")


def test_an_unknown_node_is_no_multiplier():
    with pytest.raises(InputError, match="undefined node Multan"):
        variant("Multan 2")

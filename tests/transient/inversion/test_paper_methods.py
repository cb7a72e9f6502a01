"""Ageing, PNSOS and the excitation energy, and the networks against the papers' tables."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from leaklab.datasets import load_network
from leaklab.errors import InputError
from leaklab.files import PUBLISHED_DATA
from leaklab.network import Solver
from leaklab.network.reader import parse_network
from leaklab.transient import TransientTest, prepare
from leaklab.transient.inversion.pnsos import pnsos
from leaklab_studies.lin2017.excitation import Pulse, best_pulse, excitation_energy
from leaklab_studies.lin2019.steady import aged_coefficient

# Long enough that no echo returns, and smooth enough that friction does not count.
LINE = """[JUNCTIONS]
End 0 10
[RESERVOIRS]
Source 100
[PIPES]
Main Source End 5000 500 10000
[OPTIONS]
Units LPS
"""
IMPEDANCE = 1000 / (9.80665 * np.pi / 4 * 0.5**2)


@pytest.fixture(scope="module")
def line():
    test = TransientTest(wave_speed=1000, duration=4, time_step=0.1, sensors=["End"])
    return prepare(parse_network(LINE, "line"), dataclasses.replace(test, demands="fixed"))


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


def test_pnsos_agrees_with_epanet():
    network = load_network("lin2017_a")
    with Solver(network) as solver:
        exact = solver.solve().heads[: network.n_junctions]
    assert pnsos(network, np.random.default_rng(0)).best == pytest.approx(exact, abs=0.01)


def test_pnsos_refuses_what_it_cannot_model():
    with pytest.raises(InputError, match="Hazen-Williams"):
        pnsos(parse_network(LINE + "Headloss D-W\n", "line"), np.random.default_rng(0))


@pytest.mark.parametrize(("returns", "steps"), [(True, 10), (False, 30.5)])
def test_energy_is_the_area_under_the_joukowsky_wave(line, returns, steps):
    energy = excitation_energy(line, Pulse("End", 2, -0.01, returns), (0, 200))
    assert energy == pytest.approx(IMPEDANCE * 0.01 * steps / 100, rel=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_only_heads_beyond_a_limit_are_penalised(line, sign):
    pulse, rise = Pulse("End", 2, -sign * 0.01), IMPEDANCE * 0.01
    limit, peak = 100 + sign * 0.95 * rise, 100 + sign * rise  # only the peak is beyond
    limits = (0, limit) if sign > 0 else (limit, 200)
    ratio = excitation_energy(line, pulse, limits) / excitation_energy(line, pulse, (0, 200))
    assert ratio == pytest.approx((limit / peak) ** sign, abs=1e-4)


def test_a_head_below_zero_has_no_energy(line):
    assert excitation_energy(line, Pulse("End", 2, 0.5), (0, 200)) == 0


def test_the_best_pulse_is_as_good_as_a_grid_search(line):
    ranges, limits = {"durations": (1, 4), "changes": (-0.05, 0.05)}, (95, 110)
    pulse, energy = best_pulse(line, "End", np.random.default_rng(0), limits=limits, **ranges)
    grid = [Pulse("End", y, z) for y in (1, 2, 3, 4) for z in np.linspace(-0.05, 0.05, 41)]
    assert energy == excitation_energy(line, pulse, limits)
    assert energy >= 0.98 * max(excitation_energy(line, trial, limits) for trial in grid)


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

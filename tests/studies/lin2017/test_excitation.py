"""The energy of a test wave, and the search for the best pulse."""

import dataclasses

import numpy as np
import pytest

from leaklab.network.reader import parse_network
from leaklab.transient import TransientTest, prepare
from leaklab_studies.lin2017.excitation import Pulse, best_pulse, excitation_energy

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

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import wntr
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from leaklab.errors import InputError
from leaklab.sensors.signature import (
    LeakResiduals,
    Placement,
    SignaturePlacement,
    evaluate_placement,
    locate,
    location_efficiency,
    place_exhaustively,
    place_stochastically,
    simulate_leaks,
)
from leaklab.sensors.signature.signatures import leak_signatures

EMITTERS = np.arange(2, 9) / 1000


@pytest.fixture(scope="module")
def leaks(hanoi):
    return simulate_leaks(hanoi, EMITTERS)


def made_up(values):
    times, junctions, sizes, _ = values.shape
    ids = tuple(f"j{number}" for number in range(junctions))
    return LeakResiduals(
        ids, values, np.ones((times, junctions)), np.ones((times, sizes, junctions))
    )


def plain_count(values, sensors):
    """Equations 6-8 and 12-16 as printed, with nothing shared with the library."""
    means = []
    for projection in sensors:
        counts = []
        for instant in values:
            points = np.array(
                [instant[s] / instant[projection] for s in sensors if s != projection]
            )
            centres = points.mean(axis=1)
            radii = np.linalg.norm(points - centres[:, None], axis=0).max(axis=0)
            apart = np.linalg.norm(centres[:, :, None] - centres[:, None], axis=0)
            counts.append(np.triu(apart <= radii[:, None] + radii + 1e-6, 1).sum())
        means.append(np.mean(counts))
    return min(means)


@pytest.mark.slow
def test_residuals_agree_with_a_wntr_run(hanoi, tmp_path):
    (tmp_path / "hanoi.inp").write_text(hanoi.text)
    model = wntr.network.WaterNetworkModel(str(tmp_path / "hanoi.inp"))
    pressures = []
    for emitter in (0, 0.008):
        model.get_node("17").emitter_coefficient = emitter
        results = wntr.sim.EpanetSimulator(model).run_sim(str(tmp_path / "run"))
        pressures.append(results.node["pressure"].loc[10 * 3600, list(hanoi.junction_ids)])
    ours = simulate_leaks(hanoi, [0.002, 0.008], [0, 10 * 3600]).values[1, :, 1, 16]
    np.testing.assert_allclose(ours, pressures[0] - pressures[1], atol=2e-3)
    assert ours.max() > 0.5


@pytest.mark.parametrize(("n_sensors", "overlaps"), [(2, 5), (3, 1), (4, 0)])
def test_hanoi_has_the_published_optimum(leaks, n_sensors, overlaps):
    best = place_exhaustively(leaks, n_sensors)
    assert best.overlaps == overlaps
    assert {"12", "21"} <= set(best.sensors)


def test_the_lazy_search_equals_brute_force_on_hanoi(leaks):
    counts = {pair: plain_count(leaks.values, pair) for pair in combinations(range(31), 2)}
    for pair, count in counts.items():
        assert evaluate_placement(leaks, [str(index + 1) for index in pair]).overlaps == count
    assert tuple(leaks.indices(place_exhaustively(leaks, 2).sensors)) == min(counts, key=counts.get)


@given(seed=st.integers(0, 10_000), n_sensors=st.integers(2, 4), times=st.integers(1, 3))
def test_the_lazy_search_equals_brute_force_on_any_residuals(seed, n_sensors, times):
    rng = np.random.default_rng(seed)
    values = rng.uniform(1, 2, (times, 7, 1, 7)) + rng.uniform(0, 0.3, (times, 7, 3, 7))
    counts = {chosen: plain_count(values, chosen) for chosen in combinations(range(7), n_sensors)}
    leaks = made_up(values)
    best = place_exhaustively(leaks, n_sensors)
    assert tuple(leaks.indices(best.sensors)) == min(counts, key=counts.get)
    assert best.overlaps == pytest.approx(min(counts.values()))
    with_last = min(count for chosen, count in counts.items() if 6 in chosen)
    assert place_exhaustively(leaks, n_sensors, ["j6"]).overlaps == pytest.approx(with_last)


def test_of_tied_projections_the_strongest_is_taken_and_bears_noise(leaks):
    four = evaluate_placement(leaks, ["1", "12", "21", "29"])
    how = {"noise": 0.01, "rng": np.random.default_rng(0), "draws": 5}
    assert four.overlaps == 0
    assert location_efficiency(leaks, four, **how) > 88
    assert location_efficiency(leaks, replace(four, projection="1"), **how) < 40


@given(order=st.permutations(range(3)))
def test_a_tie_of_projections_does_not_depend_on_the_order_of_the_file(order):
    values = np.random.default_rng(0).uniform(1, 2, (1, 3, 1, 3))  # one size: nothing overlaps
    values[:, 0] *= -5
    placement = evaluate_placement(made_up(values[:, order]), ["j0", "j1", "j2"])
    assert placement.projection == f"j{order.index(0)}"


def test_a_stronger_projection_never_wins_with_more_overlaps(leaks):
    for chosen in combinations(range(0, 31, 4), 3):
        placement = evaluate_placement(leaks, [str(index + 1) for index in chosen])
        centres, radii = (only for (only,) in leak_signatures(leaks, placement))
        touching = cdist(centres, centres) <= radii[:, None] + radii + 1e-6
        assert np.triu(touching, 1).sum() == plain_count(leaks.values, chosen)


def test_the_placement_keeps_its_short_name():
    assert Placement is SignaturePlacement


def test_signature_and_radius_by_hand():
    values = np.ones((1, 2, 3, 2))
    values[0, 0, :, 0], values[0, 1, :, 0] = [1, 4, 12], [1, 2, 2]  # ratios 1, 2 and 6
    centres, radii = leak_signatures(made_up(values), SignaturePlacement(("j0", "j1"), "j1", 0))
    assert (centres[0, 0, 0], radii[0, 0]) == (3, 3)


def test_a_leak_that_no_sensor_sees_overlaps_all_and_is_never_located():
    values = np.random.default_rng(0).uniform(1, 2, (1, 5, 1, 5))
    values[..., 3] = 1e-9
    leaks = made_up(values)
    placement = evaluate_placement(leaks, ["j0", "j1"])
    assert placement.overlaps == 4
    assert locate(leaks, placement, values[0, :2, 0].T[:, None]).tolist() == [0, 1, 2, -1, 4]


def test_the_horizon_parts_leaks_that_coincide_at_one_instant():
    values = np.ones((2, 2, 1, 2))
    values[1, 0, 0, 1] = 2
    placement = SignaturePlacement(("j0", "j1"), "j1", 0)
    assert location_efficiency(made_up(values[:1]), placement) == 50
    assert location_efficiency(made_up(values), placement) == 100


def test_unseen_sizes_are_located_but_for_the_twins_on_the_supply_main(hanoi, leaks):
    unseen = simulate_leaks(hanoi, [0.0033, 0.0066])
    three, four = place_exhaustively(leaks, 3), place_exhaustively(leaks, 4)
    assert location_efficiency(leaks, three, tests=unseen) == pytest.approx(100 * 30 / 31)
    assert location_efficiency(leaks, four, tests=unseen) == 100


def test_noise_lowers_the_efficiency(leaks):
    how = {"noise": 0.005, "rng": np.random.default_rng(0), "draws": 10}
    pair = place_exhaustively(leaks, 2)
    assert 78 < location_efficiency(leaks, pair, noise_unit="residual", **how) < 85
    assert 5 < location_efficiency(leaks, pair, noise_unit="pressure", **how) < 10


@pytest.mark.parametrize("method", ["GA", "PSO"])
def test_restarts_keep_the_best_so_far_and_reach_the_optimum(leaks, method):
    settings = {"method": method, "population": 40, "generations": 8, "restarts": 12}
    found = place_stochastically(leaks, 3, np.random.default_rng(0), **settings)
    assert found.placement.overlaps == found.history[-1] == 1
    assert (np.diff(found.history) <= 0).all()
    assert found.evaluation_history[-1] == 12 * (40 + 8 * (38 if method == "GA" else 40))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda leaks: place_exhaustively(leaks, 32), "32 sensors on a network of 31"),
        (lambda leaks: place_exhaustively(leaks, 1), "at least 2"),
        (lambda leaks: place_exhaustively(leaks, 2, ["1", "2", "3"]), "3 sensors are installed"),
        (lambda leaks: place_exhaustively(made_up(np.ones((1, 99, 1, 99))), 9), "too many"),
        (lambda leaks: evaluate_placement(leaks, ["12", "R"]), "no junction 'R'"),
        (lambda leaks: evaluate_placement(leaks, ["12", "12"]), "two sensors"),
    ],
)
def test_impossible_placements_are_refused(leaks, call, message):
    with pytest.raises(InputError, match=message):
        call(leaks)

"""Batches, calibration and the field: what searches rely on."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leaklab.errors import InputError
from leaklab.transient import Blockage, Deterioration, Excitation, Leak, prepare
from leaklab.transient.inversion import Search, Sought, invert
from leaklab.transient.model import Calibration
from leaklab.transient.solver.layout import BLOCKAGE, DETERIORATION, LEAK, NODE_LEAK


@pytest.fixture(scope="module")
def model(looped, closure):
    return prepare(looped, closure("N8", within=0.5, duration=6, sensors=["N8", "N3"]))


def random_sets(model, count, seed, pipes=None):
    """Four faults each, or none; some overlap, and some reach past their pipe's ends."""
    rng, shape = np.random.default_rng(seed), (count, 4)
    kinds, links = rng.integers(0, 4, shape), rng.choice(pipes or model.pipes, shape)
    sizes = np.choose(
        kinds,
        [
            0,
            rng.uniform(0, 1e-3, shape),
            rng.uniform(2e-3, 0.1, shape),
            rng.uniform(300, 1400, shape),
        ],
    )
    positions = rng.uniform(-0.1, 1.1, shape) * model.network.lengths[links]
    areas = rng.choice([0, 0.03, 0.1], shape)
    return np.stack([kinds, links, positions, sizes, rng.uniform(0, 400, shape), areas], axis=-1)


@given(st.integers(0, 10**6), st.booleans())
def test_any_faults_are_at_rest_until_the_event(model, seed, crowded):
    sets = random_sets(model, 3, seed, [seed % 11] if crowded else None)
    model = model.changed(sensors=model.network.junction_ids)
    traces = model.traces(sets, calibration=Calibration(1.03, 1.2, delay=4, demand=0.8))
    assert np.ptp(traces[:, :400], axis=1).max() < 1e-8
    assert np.isfinite(traces).all()


def test_misfits_are_the_traces_errors_without_the_gaps(model):
    sets, times = random_sets(model, 8, 0), np.array([-1, 0.013, 0.5, 0.5, 2.222, 7])
    observed = model.trace(times=times)
    observed[2, 1] = np.nan
    errors = np.nansum((model.traces(sets, times=times) - observed) ** 2, axis=(1, 2))
    assert model.misfits(sets, observed, times=times) == pytest.approx(errors, rel=1e-12)
    on_grid = model.changed(duration=7)
    assert observed[:, 0] == pytest.approx(np.interp(times, on_grid.times, on_grid.trace()[:, 0]))


def test_abandonment_changes_no_decision(model):
    sets, observed = random_sets(model, 40, 1), model.trace()
    full = model.misfits(sets, observed)
    bounds = np.roll(full, 1)
    bounds[:5] = full[:5]
    scores = model.misfits(sets, observed, bounds=bounds)
    assert np.array_equal(scores, np.where(full <= bounds, full, np.inf))
    assert 5 < np.isinf(scores).sum() < 35


@pytest.mark.parametrize("friction", ["steady", "unsteady"])
def test_skipping_pipes_changes_only_rounding(looped, closure, compute_everything, friction):
    model = prepare(looped, closure("N8", duration=6, sensors=["N3", "N9"], friction=friction))
    sets = random_sets(model, 30, 3)
    skipping = model.traces(sets)
    compute_everything()
    assert 0 < np.abs(model.traces(sets) - skipping).max() < 1e-8


@given(st.integers(0, 10**6), st.integers(1, 600), st.sampled_from(["N2", "N5", "N8"]))
def test_the_end_of_a_run_and_other_sensors_change_no_bit(model, seed, steps, sensor):
    faults = random_sets(model, 1, seed)[0]
    whole, _ = model.changed(sensors=[sensor, "N3"]).trace_with_vapour(faults)
    part = model.changed(sensors=[sensor]).trace(faults, times=model.times[:steps])
    assert np.array_equal(part, whole[:steps, :1])


@pytest.mark.parametrize(
    ("method", "sought"), [("LDOSOS", Sought(2)), ("LDSA", Sought(2)), ("PEOS", Sought(1, 1, 1))]
)
def test_searches_decide_as_if_all_were_computed(
    looped, closure, compute_everything, method, sought
):
    test = closure("N8", within=1, duration=8, time_step=0.05)
    model = prepare(looped, test)
    heads = model.trace(model.encode([Leak("P11", 300, 2.5e-4), Leak("P7", 250, 1e-4)]))
    observed, search = pd.DataFrame(heads, model.times, ["N8"]), Search(method, evaluations=2000)

    def run(abandon):
        rng = np.random.default_rng(0)
        return invert(looped, test, observed, sought, rng, search, abandon=abandon).search

    quick = run(abandon=True)
    compute_everything()
    plain = run(abandon=False)
    assert np.array_equal(quick.best, plain.best)
    assert quick.evaluations == plain.evaluations > 500
    assert quick.history == pytest.approx(plain.history, rel=1e-6)


def test_friction_never_reverses_a_violent_flow(build, closure):
    network = build(junctions="V 0 0", reservoirs="R 50", pipes="1 R V 1000 25 100")
    surge = Excitation("V", flow_lps=[(0, 0), (1, -500)])
    heads = prepare(network, closure(excitation=surge, time_step=0.1)).trace()[:, 0]
    assert np.isfinite(heads).all() and heads[-1] > heads[10] > heads[0]


def test_threads_batches_and_pickling_change_no_bit(model, monkeypatch):
    sets = random_sets(model, 30, 2)
    alone = [model.trace(faults) for faults in sets]
    for workers in ("1", "2"):
        monkeypatch.setenv("LEAKLAB_WORKERS", workers)
        assert np.array_equal(pickle.loads(pickle.dumps(model)).traces(sets), alone)


@pytest.mark.parametrize(
    ("row", "column", "values"),
    [
        ([LEAK, 8, 0, 5e-4, 0, 0], 2, np.arange(0, 25, 0.25)),
        ([BLOCKAGE, 8, 0, 0.02, 0, 0], 2, np.arange(300, 325, 0.25)),
        ([DETERIORATION, 8, 0, 800, 83, 0], 2, np.arange(300, 325, 0.25)),
        ([DETERIORATION, 8, 300, 800, 0, 0], 4, np.arange(0, 50, 0.5)),
        ([DETERIORATION, 8, 300, 0, 83, 0], 3, np.arange(700, 1100, 4)),
    ],
)
def test_traces_follow_a_fault_without_jumps(model, row, column, values):
    sets = np.tile(np.array(row, float), (len(values), 1, 1))
    sets[:, 0, column] = values
    moves = np.linalg.norm(np.diff(model.traces(sets), axis=0), axis=(1, 2))
    assert np.median(moves) / 3 < moves.min() < moves.max() < 3 * np.median(moves)


def test_a_leak_at_a_pipes_end_is_a_leak_at_the_node(model):
    at_node = model.trace(model.encode([Leak(node="N7", cda=3e-4)]))
    assert model.trace(model.encode([Leak("P9", 0, 3e-4)])) == pytest.approx(at_node)
    assert model.trace(model.encode([Leak("P8", 400, 3e-4)])) == pytest.approx(at_node)


def test_calibration_equals_a_model_stated_that_way(build, closure):
    def model(roughness, demand, speed, delay):
        network = build(
            junctions=f"A 0 {demand}; V 0 {demand}",
            reservoirs="R 100",
            pipes=f"1 R A 600 300 {roughness}; 2 A V 400 200 {roughness}",
        )
        shut = Excitation("V", opening=[(delay, 1), (delay + 0.3, 0)])
        return prepare(network, closure(excitation=shut, wave_speed=speed, time_step=10 / speed))

    stated = model(100, 12, 1050, 0.123)
    rows = stated.encode([Deterioration("1", 100, 80, 800), Leak("2", 55, 1e-4)])
    calibration = Calibration(wave_speed=1.05, friction=1.2**1.852, delay=0.123, demand=1.2)
    calibrated = model(120, 10, 1000, 0).trace(rows, times=stated.times, calibration=calibration)
    assert calibrated == pytest.approx(stated.trace(rows), abs=1e-4)


def test_field_agrees_with_the_sensors(model):
    rows = model.encode([Deterioration("P9", 100, 83, 790), Leak("P7", 250, 1e-4)])
    field = model.field(rows, every=3)
    at_n8 = np.flatnonzero(field.pipes == model.network.link_index("P10"))[0]
    heads = field.steady_heads[at_n8] + field.head_changes[:, at_n8]
    assert heads == pytest.approx(model.trace(rows)[::3, 0], abs=1e-4)
    against_the_ids = field.pipes == model.network.link_index("P7")  # from N7 to N6
    assert field.positions[against_the_ids] == pytest.approx(np.arange(0, 501, 10))
    assert field.steady_flows[against_the_ids].min() > 0
    assert (np.diff(field.steady_heads[against_the_ids]) < 0).all()


def test_probes_are_reciprocal(looped, closure):
    model = prepare(looped, closure("N8", excitation=None, duration=5))
    pulse = 1e-5 * np.hanning(30)

    def response(source, pipe):
        field = model.field(probe=(source, pulse))
        return field.head_changes[:, np.argmax(field.pipes == looped.link_index(pipe))]

    there, back = response("N8", "P3"), response("N3", "P10")
    assert abs(there - back).max() < 0.01 * abs(there).max()


def test_rows_decode_to_the_faults_they_encode(model):
    faults = (
        Leak("P1", 3, 1e-4),
        Leak(node="N3", cda=2e-4),
        Blockage("P2", 0, 0.01),
        Deterioration("P3", 1000, 100, 700, 0.04),
    )
    assert model.decode(model.encode(faults)) == faults
    assert model.decode(model.encode([])) == ()


@pytest.mark.parametrize(
    "row",
    [
        [LEAK, 11, 0, 1e-4, 0, 0],
        [LEAK, -1, 0, 1e-4, 0, 0],
        [LEAK, 0.5, 0, 1e-4, 0, 0],
        [LEAK, 0, np.nan, 1e-4, 0, 0],
        [LEAK, 0, 0, -1e-4, 0, 0],
        [NODE_LEAK, 8, 0, 1e-4, 0, 0],
        [DETERIORATION, 0, 0, 0, 10, 0],
        [7, 0, 0, 1e-4, 0, 0],
    ],
)
def test_rows_that_are_no_fault_are_refused(model, row):
    with pytest.raises(InputError, match="Set 1 holds the row"):
        model.traces([[[0] * 6], [row]])


def test_misuse_is_refused(model):
    with pytest.raises(InputError, match="ascending"):
        model.trace(times=[1, 0])
    with pytest.raises(InputError, match="Are the times in s"):
        model.trace(times=[1.7e12])
    with pytest.raises(InputError, match="observed must have the shape"):
        model.misfits([[]], np.zeros((3, 2)))
    with pytest.raises(InputError, match="calibration"):
        model.trace(calibration=Calibration(wave_speed=0))
    with pytest.raises(InputError, match="GB of memory"):
        model.changed(duration=1e4).field()
    assert model.misfits(np.empty((0, 2, 6)), model.trace()).shape == (0,)

"""The twins of the laboratory pipelines, with elastic and with creeping walls."""

from dataclasses import replace

import numpy as np
import pytest

from leaklab.transient import Wall, prepare
from leaklab.transient.inversion import Search
from leaklab_studies.lin2019 import laboratory

TWINS = laboratory.twins(2.0, Search("PEOS", 4, 3), noise=0.01)


def creeping(twin):
    return replace(twin, test=replace(twin.test, walls={"default": Wall("polyethylene")}))


def measured(twin):
    return laboratory.speed_from_period(twin.observed().Valve, twin.network.lengths.sum())


@pytest.mark.parametrize("name", TWINS)
def test_the_period_gives_an_elastic_walls_speed_and_a_lower_one_for_creep(name):
    assert measured(TWINS[name]) == pytest.approx(400, rel=0.02)
    assert 300 < measured(creeping(TWINS[name])) < 380


@pytest.mark.parametrize("name", TWINS)
def test_the_elastic_model_gets_the_same_record_and_fits_it_better_at_the_measured_speed(name):
    twin, misfits = creeping(TWINS[name]), []
    record = twin.observed()
    for speed in (400, measured(twin)):
        elastic = laboratory.with_elastic_model(twin, speed)
        assert elastic.observed().equals(record)
        model = prepare(elastic.network, elastic.test)
        assert model.n_points == prepare(twin.network, twin.test).n_points
        misfits += [*model.misfits([model.encode(twin.test.faults)], record, times=record.index)]
    front, period = np.sqrt(np.array(misfits) / len(record))
    assert 100 * twin.noise < period < front

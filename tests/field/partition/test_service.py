"""What a design must keep, on models that are not simply supplied all day."""

from pathlib import Path

import numpy as np
import pytest
from wntr.epanet.toolkit import ENepanet

import leaklab
from leaklab.districts.service import required_service
from leaklab.errors import InputError
from leaklab.network.reader import parse_network
from leaklab_field.partition.design import supply_notes
from leaklab_field.partition.fixed_boundaries import partition
from leaklab_field.partition.service import keeps_service

CASES = Path(__file__).parents[2] / "cases"


def case(name, old="", new=""):
    return parse_network((CASES / name / "net.inp").read_text().replace(old, new), name)


def lowest_by_epanet_22(design, folder, hours):
    (path := folder / "partitioned.inp").write_bytes(design.inp)
    epanet, pressures = ENepanet(version=2.2), []
    epanet.ENopen(str(path), str(folder / "partitioned.rpt"), "")
    epanet.ENopenH(), epanet.ENinitH(0)
    served = [
        epanet.ENgetnodeindex(n) for n in design.network.junction_ids if n not in design.already_low
    ]
    while True:
        if epanet.ENrunH() / 3600 in hours:
            pressures += [epanet.ENgetnodevalue(node, 11) for node in served]
        if not epanet.ENnextH():
            break
    epanet.ENcloseH(), epanet.ENclose()
    return min(pressures)


@pytest.mark.parametrize(
    ("name", "minimum", "hours"),
    [
        ("pump-power-kw", 15, [0]),
        ("psv-cuts-off", 40, [0]),
        ("tank-fed-snapshot", 30, [0]),
        ("timed-control", 5, range(25)),
        ("dead-stub-pressure", 20, range(25)),
        ("intermittent-supply", 20, range(6, 14)),
    ],
)
@pytest.mark.parametrize("method", [partition, leaklab.partition], ids=["fixed", "moving"])
def test_epanet_22_finds_the_certified_pressure_in_the_file_handed_over(
    method, name, minimum, hours, tmp_path
):
    source = CASES / name / "net.inp"
    design = method(source, minimum, 2, effort=0.05)
    assert design.min_pressure >= minimum
    assert lowest_by_epanet_22(design, tmp_path, hours) == pytest.approx(
        design.min_pressure, abs=0.01
    )
    assert set(source.read_bytes().splitlines()) <= set(design.inp.splitlines())


def test_a_metric_pump_certifies_no_more_than_its_power_gives():
    with pytest.raises(InputError, match="25 m cannot be met"):
        partition(CASES / "pump-power-kw" / "net.inp", 25, 2)


def test_a_dead_stub_has_no_pressure_to_report():
    design = partition(case("dead-stub-pressure"), 20, 2, effort=0.05)
    before = design.pressure_table.before_m
    assert before.min() == pytest.approx(38.04, abs=0.01)
    assert before.index[before.isna()].tolist() == ["J9", "J10"]


@pytest.mark.parametrize("model", ["PDA", "DDA"])
def test_intermittent_supply_is_judged_on_its_hours(model):
    service = required_service(case("intermittent-supply", "PDA", model), 20)
    assert service.today.pressures.min() == pytest.approx(38.04, abs=0.01)
    assert 6 <= service.peak.time / 3600 < 14 and "pauses" in supply_notes(service)[0]
    links = service.network.link_index
    assert keeps_service(service, [links("P11")])
    assert not keeps_service(service, [links("P8"), links("P10")])  # J8 would never be supplied
    assert np.isfinite(service.least_pressures).all()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("T 50 2", "T 50 0", "T is empty"),
        ("T 50", "T 5", "head is below"),
        ("300 200", "300 20", "friction"),
    ],
)
def test_a_model_without_pressure_is_told_the_true_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        required_service(case("tank-fed-snapshot", old, new), 10)

"""From `partition` to the district of a leak, on records from EPANET 2.2."""

import json

import numpy as np
import pandas as pd
import pytest

import leaklab
from leaklab.network.reader import parse_network
from leaklab_field.cli import main
from leaklab_field.monitor.record import tagged_districts

pytestmark = pytest.mark.slow

DISTRICTS = (1, 2, 3)


@pytest.fixture(scope="module")
def design(town):
    return leaklab.partition(town, 15, len(DISTRICTS), effort=0.1)


@pytest.fixture(scope="module")
def partitioned(design, tmp_path_factory):
    (path := tmp_path_factory.mktemp("design") / "partitioned.inp").write_bytes(design.inp)
    return path


@pytest.fixture(scope="module", params=DISTRICTS)
def case(request, town, design, partitioned, make_record):
    """A district, and a record with a burst at any one of its junctions."""
    district = request.param
    inside = [node for node in town.junction_ids if design.districts.get(node) == district]
    burst = {str(np.random.default_rng(district).choice(inside)): lambda day: 4 * (day >= 20.5)}
    return district, make_record(
        28, burst, seed=district, network=partitioned, meters=design.meters
    )


def test_the_command_names_the_district(case, partitioned, tmp_path, capsys):
    district, record = case
    path, out = tmp_path / "record.csv", tmp_path / "out"
    record.to_csv(path)
    assert main(["monitor", str(partitioned), str(path), "--out", str(out)]) == 0
    leaks = json.loads((out / "result.json").read_text("utf-8"))["leaks"]
    # A burst that is large for its pipe may be reported as two.
    assert {leak["district"] for leak in leaks} == {district}
    assert set(pd.read_csv(out / "leaks.csv").district) == {district}
    assert f"district {district}, pipe {leaks[0]['pipe']}" in capsys.readouterr().out
    assert f"in district {district}" in (out / "map.geojson").read_text("utf-8")


def test_the_meters_alone_name_it_too(case, partitioned):
    district, record = case
    found = leaklab.monitor(partitioned, record.filter(like="L/s"))
    assert found.leaks.district.tolist() == [district] and found.leaks["pipe"].isna().all()
    assert f"district {district} " in str(found) and "<th>district</th>" in found._repr_html_()


def test_the_inlet_alone_names_none(burst, partitioned):
    (leak,) = leaklab.monitor(partitioned, burst[["Feed (L/s)"]][: 28 * 24]).leaks.itertuples()
    assert pd.isna(leak.district)


def test_only_a_nodes_last_tag_counts_and_only_if_it_is_a_districts(town):
    tags = """[tags]
        NODE J1 DMA-1
        node  "J1"\tdma-02 ; moved
        NODE J2 DMA-1
        NODE J2 TRUNK
        LINK J3 DMA-1
        NODE J4 DMA-North
        NODE J5
        NODE Gone DMA-3
        [END]"""
    assert tagged_districts(parse_network(town.text.replace("[END]", tags), "tags")) == {"J1": 2}

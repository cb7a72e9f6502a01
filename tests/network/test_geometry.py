"""Vertices, degrees, and a stated coordinate system."""

from pathlib import Path

import numpy as np
import pytest
import wntr

from leaklab.errors import InputError
from leaklab.network import distances, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.geometry import geometry, to_degrees
from leaklab.network.graph import _all_hops
from leaklab.network.reader import parse_network

SQUARE = (Path(__file__).parents[1] / "cases/map-lonlat-vertices/net.inp").read_text()
BENCHMARKS = package_folder("epyt") / "networks" / "asce-tf-wdst"


def line(first, second, length=1000, more=""):
    places = "".join(
        f"{n} {p[0]} {p[1]}\n" for n, p in zip("RJ", (first, second), strict=True) if p
    )
    text = f"[JUNCTIONS]\nJ 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\np R J {length} 100 100\n"
    return parse_network(f"{text}[OPTIONS]\nUNITS LPS\n[COORDINATES]\n{places}{more}", "line.inp")


def test_vertices_equal_those_that_wntr_reads():
    network = read_network(BENCHMARKS / "ky3.inp")
    model = wntr.network.WaterNetworkModel(str(BENCHMARKS / "ky3.inp"))
    ours = [list(map(tuple, path[1:-1])) for path in geometry(network).paths]
    assert any(ours) and ours == [model.get_link(link).vertices for link in network.link_ids]


def test_stale_and_broken_vertices_are_passed_over():
    rows = "[vertices]\nP4 1\nP4 a b\nP4 nan 1\ngone 1 2\n[END]\nP4 5 5\n"
    path = geometry(parse_network(SQUARE.replace("[END]", rows), "square")).paths[3]
    assert path.tolist() == [[10, 60.01], [9.99, 60.005], [10, 60]]


def test_a_layout_has_no_use_for_vertices():
    assert len(geometry(line(None, None, more="[VERTICES]\np 500 500\n")).paths[0]) == 2


def test_a_position_is_measured_along_the_bends_on_the_ground():
    # At 60 degrees north, both legs are 1,112 m long.
    drawn = geometry(line((10, 60), (10.02, 60.01), 2224, "[VERTICES]\np 10.02 60\n"))
    np.testing.assert_allclose(drawn.point(0), [10.02, 60], atol=1e-5)
    expected = [[10.01, 60], [10.02, 60], [10.02, 60.005]]
    np.testing.assert_allclose(drawn.piece(0, 556, 1668), expected, atol=1e-5)


@pytest.mark.parametrize("name", ["Net1.inp", "Net2.inp", "Net3.inp"])
def test_a_sketch_within_the_range_of_degrees_is_not_stretched(name):
    assert geometry(read_network(BENCHMARKS / name)).aspect == 1


def test_the_hops_of_a_layout_equal_those_of_scipy(hanoi):
    np.testing.assert_array_equal(_all_hops(hanoi), distances(hanoi, hops=True))


@pytest.mark.parametrize(
    ("crs", "point", "degrees"),
    [
        ("EPSG:32633", (500_000, 0), (15, 0)),  # a UTM zone's origin, by its definition
        ("EPSG:3857", (6378137 * np.pi / 18, 6378137 * np.arcsinh(1)), (10, 45)),  # Mercator's
        ("EPSG:4326", (10, 60), (10, 60)),  # whose own order is latitude first
        ("EPSG:2180", (500_000, -5_300_000), (19, 0)),  # whose own order is northing first
    ],
)
def test_degrees_are_longitude_then_latitude(crs, point, degrees):
    np.testing.assert_allclose(to_degrees(crs, np.array([point])), [degrees], atol=1e-7)


MADRID = (440_000, 4_474_000), (441_000, 4_474_000)


@pytest.mark.parametrize("crs", ["EPSG:25830", " epsg: 25830", "25830", 25830])
def test_a_code_may_be_typed_in_several_ways(crs):
    network = read_network(line(*MADRID), crs=crs)
    assert (network.crs, network.notes) == ("EPSG:25830", ())


@pytest.mark.parametrize(
    ("places", "crs", "message"),
    [
        (MADRID, "EPSG:999999", "no known coordinate system"),
        (MADRID, "Madrid", "must be a code"),
        (MADRID, "", "must be a code"),
        (MADRID, "EPSG:5703", "not a map's"),
        ((None, None), "EPSG:25830", r"line.inp: --crs needs the nodes' \[COORDINATES\]"),
        (MADRID, "EPSG:4326", r"node J at \(441000, 4474000\) is nowhere on the Earth"),
        (MADRID, "EPSG:27700", "outside the area"),
        ((MADRID[0], (0, 0)), "EPSG:25830", r"node J at \(0, 0\) would lie"),
        (((0, 0), (1000, 0)), "EPSG:32633", "outside the area"),
        (((10, 60), (10.02, 60)), "EPSG:3857", "times as long"),
        (((10, 10), (20, 10)), "EPSG:4326", "times as long"),
        ((*MADRID, 1000, "[VERTICES]\np 3 4\n"), "EPSG:25830", r"a vertex of link p at \(3, 4\)"),
    ],
)
def test_coordinates_that_cannot_be_right_are_refused(places, crs, message):
    with pytest.raises(InputError, match=message):
        read_network(line(*places), crs=crs)


@pytest.mark.parametrize(
    ("places", "crs", "note"),
    [
        (((37_000, 4_760_000), (38_000, 4_760_000)), 25830, "outside the area"),  # Galicia
        ((*MADRID, 305), 25830, "3.3 times as long"),
        (((0, 0), (1000, 0)), 3857, "near zero"),
    ],
)
def test_coordinates_that_may_be_right_get_one_note(places, crs, note):
    (said,) = read_network(read_network(line(*places), crs=crs), crs=crs).notes
    assert note in said


def test_an_area_may_span_the_date_line():
    suva = line((1_966_000, 3_874_000), (1_967_000, 3_874_000))
    assert read_network(suva, crs="EPSG:3460").notes == ()

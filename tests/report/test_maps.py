from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from matplotlib.transforms import Bbox

import leaklab
from leaklab.network.geometry import geometry
from leaklab.report import plot_network
from leaklab.report.maps import colour_links, label_point
from leaklab.transient import Excitation, Leak, TransientTest
from leaklab_field.diagnose.figures import mark_faults, plot_smallest_leaks
from leaklab_field.partition.figures import plot_districts

SQUARE = Path(__file__).parents[1] / "cases/map-lonlat-vertices/net.inp"
BEND = [9.99, 60.005]


@pytest.fixture(scope="module")
def square():
    return leaklab.read_network(SQUARE)


def smallest_leaks(square):
    closure = Excitation("B", opening=[(0, 1), (1, 0)])
    test = TransientTest(wave_speed=1000, duration=1, excitation=closure, sensors=["R"])
    leaks = pd.DataFrame({"pipe": ["P4"], "position": [785.0], "cda": [1e-4]})
    return plot_smallest_leaks(square, leaks, test)


MAPS = {
    "network": lambda square: plot_network(square, label_junctions=True),
    "districts": lambda square: plot_districts(square, {"R": 1, "A": 2, "B": 2, "C": 2}, ["P4"]),
    "place": lambda square: leaklab.place(square, 2).plot().axes[2],
    "smallest leaks": smallest_leaks,
}


def covered_sources(axes):
    axes.figure.draw_without_rendering()
    (sources,) = (marks for marks in axes.collections if marks.get_label() == "Reservoir")
    reach = np.sqrt(sources.get_sizes()[0]) / 2 * axes.figure.dpi / 72
    return [
        label.get_text()
        for label in axes.texts
        for centre in axes.transData.transform(sources.get_offsets())
        if Text.get_window_extent(label).overlaps(Bbox([centre - reach, centre + reach]))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", MAPS)
def test_a_square_in_degrees_is_square_with_its_bend_and_its_source(kind, square):
    axes = MAPS[kind](square)
    assert axes.texts and not covered_sources(axes)
    width, height = np.ptp(axes.transData.transform(square.coordinates), axis=0)
    assert width / height == pytest.approx(1, abs=0.01)
    lines = [lines.get_segments() for lines in axes.collections if hasattr(lines, "get_segments")]
    assert lines and all(BEND in np.concatenate(paths).tolist() for paths in lines)


def test_a_label_steps_off_a_source_that_is_not_its_own(square):
    axes = plot_network(square)
    beside = square.coordinates[square.node_index("R")] - [0.0004, 0]
    for _ in range(4):
        label_point(axes, "a rather long name", beside, geometry(square).segments)
    assert not covered_sources(axes)
    boxes = [label.get_window_extent() for label in axes.texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_meter_and_a_fault_stand_on_the_bent_pipe(square):
    axes = MAPS["districts"](square)
    mark_faults(square, [Leak("P4", 1570 / 4, 1e-4)], axes)
    marks = {marks.get_label(): marks.get_offsets() for marks in axes.collections}
    np.testing.assert_allclose(marks["Meter (1)"], [BEND], atol=1e-9)
    np.testing.assert_allclose(marks["Leak"], [[9.995, 60.0075]], atol=1e-9)


def test_links_are_coloured_by_their_values(square):
    axes = plot_network(square)
    colour_links(axes, geometry(square).paths, [1, np.nan, 1, 3], "Surge (m)")
    axes.figure.draw_without_rendering()
    low, missing, same, high = axes.collections[-1].get_edgecolor().tolist()
    assert low == same != high and missing[-1] == 0
    assert axes.figure.axes[-1].get_ylabel() == "Surge (m)"

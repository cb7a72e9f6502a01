"""`report.html` and the notebook's map in a real browser, and the same results for a GIS."""

import dataclasses
import json
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbconvert import HTMLExporter

import leaklab
from leaklab.network.epanet import package_folder
from leaklab.network.reader import parse_network
from leaklab_field.cli import main
from leaklab_field.pages.gis import Layer, Overlay, Place, geojson, with_degrees
from leaklab_field.pages.webpage import map_frame, report_page

pytestmark = pytest.mark.slow

SQUARE = Path(__file__).parents[2] / "cases/map-lonlat-vertices/net.inp"
NODE, LINK, SOURCE = "</script><b>", "<!--<script>'&lt", "<img/src=x>$é$"
INKED = """canvas => {
    const {data, width} = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const inked = [];
    for (let at = 0; at < data.length / 4; at++) if (data[4 * at + 3] > 128) inked.push(at);
    return inked.map(at => [at % width, Math.floor(at / width)]);
}"""


@pytest.fixture(scope="module")
def square():
    return leaklab.read_network(SQUARE, crs="EPSG:4326")


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A plan whose ids and file's name are markup, and the folder that it is saved in."""
    folder = tmp_path_factory.mktemp("hostile")
    names = {"B": NODE, "P4": LINK, "R": SOURCE}
    rows = ([names.get(w, w) for w in row.split()] for row in SQUARE.read_text().splitlines())
    network = parse_network("\n".join(map(" ".join, rows)), "<b>'.inp")
    network = dataclasses.replace(network, notes=(f"see {NODE}",))
    plan = leaklab.place(network, 2, installed=[NODE], meters=[LINK])
    plan.save(folder)
    return plan, folder


def find(page, text):
    page.fill("input", text)
    page.press("input", "Enter")


def middle(page):
    page.locator(".stage").scroll_into_view_if_needed()
    box = page.locator(".stage").bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def pointed_at(page, point):
    page.mouse.move(*point)
    return page.inner_text(".tip b") if page.is_visible(".tip") else None


def open_map(open_page, folder, network, overlay):
    (path := folder / "map.html").write_text(map_frame("map", network, overlay).page, "utf-8")
    return open_page(path)


def labels(page):
    """The box of each text on the map: left, top, right and bottom."""
    return page.evaluate("""() => {
        const pen = document.querySelector(".marks").getContext("2d"), boxes = {};
        pen.fillText = (text, x, y) =>
            boxes[text] = [x, y - 6, x + pen.measureText(text).width, y + 6];
        document.querySelector(".zoom button:last-child").click();
        return boxes;
    }""")


def open_report(open_page, folder, network, table, overlay, summary="", **options):
    report = report_page("Report", summary, [], table, {}, network, overlay)
    (path := folder / "report.html").write_text(report, "utf-8")
    return open_page(path, **options)[0]


def test_after_going_back_the_chooser_names_the_layer_that_is_drawn(square, open_page, tmp_path):
    layers = [Layer("low", "Low", {"A": "low"}), Layer("high", "High", {"A": "high"})]
    page, _, _ = open_map(open_page, tmp_path, square, Overlay(layers))
    page.select_option("select", label="High")
    (other := tmp_path / "other.html").write_text("Elsewhere")
    page.goto(other.as_uri())
    page.go_back()
    page.wait_for_timeout(200)  # the browser restores a form after loading
    assert page.text_content("option:checked").lower() == page.inner_text(".legend")


def test_a_sensor_shows_its_layers_colour(square, open_page, tmp_path):
    layer = Layer("fault", "Fault", {"A": "stuck"}, colors={"stuck": "#123456"})
    places = [Place("Sensor", "sensor", node) for node in "AB"]
    page, _, _ = open_map(open_page, tmp_path, square, Overlay([layer], places))
    for node, color in (("A", [0x12, 0x34, 0x56]), ("B", [255, 255, 255])):
        find(page, node)
        page.press(".stage", "Escape")
        centre = "c => [...c.getContext('2d').getImageData(c.width / 2, c.height / 2, 1, 1).data]"
        assert page.eval_on_selector(".marks", centre)[:3] == color


def test_a_table_leads_to_the_meter_and_not_to_a_node_of_its_name(open_page, tmp_path):
    network = parse_network(SQUARE.read_text().replace("P4", "A"), "shared.inp")
    table = pd.DataFrame({"sensor": ["A"], "node": ["A"], "pipe": ["A"]})
    overlay = Overlay(places=[Place("Flow meter", "meter", link="A")])
    page = open_report(open_page, tmp_path, network, table, overlay)
    for at, kind in enumerate(("Pipe", "Junction", "Pipe")):
        page.locator("#result button").nth(at).click()
        assert page.inner_text(".tip small").startswith(kind)


def test_sensors_along_one_pipe_are_each_named_off_the_others_symbols(square, open_page, tmp_path):
    positions = (500, 530, 560)
    places = [Place("Sensor", "sensor", link="P1", position=position) for position in positions]
    page, _, _ = open_map(open_page, tmp_path, square, Overlay(places=places))
    names, boxes = [f"P1@{position}" for position in positions], labels(page)
    assert page.locator(".places button").all_inner_texts()[0].startswith(names[0])
    page.evaluate("document.querySelector('.marks').getContext('2d').strokeText = () => {}")
    page.click("text=Fit")
    x, y = np.transpose(page.eval_on_selector(".marks", INKED))
    for left, top, right, bottom in (boxes[name] for name in names):
        assert not ((left < x) & (x < right) & (top < y) & (y < bottom)).any()


def test_times_are_written_for_people_and_other_text_is_not(open_page, tmp_path):
    times = {"start": "2025-02-07T06:45:00", "reported": "2025-02-09T00:00:00", "end": None}
    table = pd.DataFrame([times | {"district": "2025-02-09T00:00:00"}])
    page = open_report(open_page, tmp_path, None, table, Overlay())
    shown = ["7 Feb 2025, 06:45", "9 Feb 2025", "running", "2025-02-09T00:00:00"]
    assert page.locator("td").all_inner_texts() == shown


def test_a_phone_wraps_the_summary_and_scrolls_past_the_map(square, open_page, tmp_path):
    phone = {"viewport": {"width": 360, "height": 640}, "has_touch": True, "is_mobile": True}
    table, summary = pd.DataFrame({"node": ["A"] * 20}), "Leaks:\n" + "  a long line" * 9
    page = open_report(open_page, tmp_path, square, table, Overlay(), summary, **phone)
    assert page.eval_on_selector("pre", "e => e.scrollWidth <= e.clientWidth")
    session = page.context.new_cdp_session(page)
    for _ in range(2):
        (x, y), before = middle(page), page.evaluate("scrollY")
        moves = [("touchMove", [{"x": x, "y": y - up}]) for up in range(10, 90, 10)]
        for kind, points in [("touchStart", [{"x": x, "y": y}]), *moves, ("touchEnd", [])]:
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        page.wait_for_function(f"scrollY > {before + 30}", timeout=5000)


def test_markup_in_ids_is_shown_as_text(hostile, open_page):
    _, folder = hostile
    page, errors, requests = open_page(folder / "report.html")
    assert page.title().endswith("<b>'.inp") and page.inner_text(".note") == f"Note: see {NODE}"
    assert NODE in page.inner_text("#summary p") and NODE in page.inner_text("#result")
    for name in (NODE, LINK, SOURCE):
        find(page, name)
        assert page.inner_text(".tip b") == name and name in page.inner_text(".matches")
        assert name in page.inner_text(".places")
    page.click("#result button")
    assert pointed_at(page, middle(page)) == NODE
    assert page.locator("b").count() == 2  # the note's and the tip's own
    assert page.locator("img").count() == 1 and not errors and not requests


def test_the_map_is_true_to_shape_and_follows_the_pointer(hostile, open_page):
    plan, folder = hostile
    page, errors, _ = open_page(folder / "report.html")
    inked = np.array(page.eval_on_selector(".base", INKED))
    width, side = np.ptp(inked, axis=0) - [6, 12]  # less the nodes' dots
    assert width / side == pytest.approx(1.5, abs=0.03)  # a square, and a bend of half its side

    centre = middle(page)
    corner = centre + side * np.array([0.75, 0.5])
    assert pointed_at(page, centre) is None
    assert pointed_at(page, centre + side * np.array([-0.5, -0.25])) == LINK
    assert "1570" in page.inner_text(".tip")
    assert pointed_at(page, corner) == "A"
    miss = plan.junctions.set_index("node").expected_distance_m["A"]
    assert f"(m)\n{round(miss, 1):g}\n" in page.inner_text(".tip")

    page.mouse.down()
    page.mouse.move(*centre, steps=3)
    page.mouse.up()
    page.mouse.wheel(0, -100)  # about A, from which B then lies further
    assert pointed_at(page, centre + 1) == "A"
    assert pointed_at(page, centre - [0, 100]) == "P2"
    page.click("text=Fit")
    assert pointed_at(page, corner) == "A"
    page.mouse.wheel(0, -100)
    assert pointed_at(page, corner - [side, 0]) == "P1" and not errors  # where the source was


def test_a_search_among_12500_nodes_finds_the_very_id_first(open_page, tmp_path):
    path = package_folder("epyt") / "networks/asce-tf-wdst/BWSN_Network_2.inp"
    page, errors, _ = open_map(open_page, tmp_path, leaklab.read_network(path), Overlay())
    find(page, " junction-1234")
    assert page.locator(".matches button").count() == 8 and "3 more" in page.inner_text(".matches")
    page.press(".stage", "Escape")
    assert page.is_hidden(".tip") and pointed_at(page, middle(page)) == "JUNCTION-1234"
    find(page, "no such")
    assert "No node or link" in page.inner_text(".matches") and not errors


def test_a_notebook_holds_the_map_only_when_asked_and_shows_it_as_a_page(
    hostile, open_page, tmp_path
):
    plan, _ = hostile
    assert "<script" not in plan._repr_html_() and "<iframe" not in plan._repr_html_()
    output = nbformat.v4.new_output("display_data", {"text/html": plan.map()._repr_html_()})
    cells = [nbformat.v4.new_code_cell("plan.map()", outputs=[output]) for _ in range(2)]
    exporter = HTMLExporter(template_name="basic")
    body, _ = exporter.from_notebook_node(nbformat.v4.new_notebook(cells=cells))
    (tmp_path / "page.html").write_text(f'<meta charset="utf-8">{body}', "utf-8")
    page, errors, requests = open_page(tmp_path / "page.html")
    _, first, second = page.frames
    find(first, LINK)
    assert first.inner_text(".tip b") == LINK and second.is_hidden(".tip")
    assert not errors and not requests


def test_the_geojson_holds_every_element_with_its_values(square):
    values = pd.Series({"A": 1.5, "B": np.nan, "C": -np.inf})
    layers = [Layer("surge_m", "", values), Layer("zone", "", links={"P4": np.int64(2)})]
    leak = Place("Leak", "fault", link="P4", position=1570 / 4)
    features = json.loads(geojson(square, Overlay(layers, [leak])))["features"]
    by_id = {(f["properties"]["element"], f["properties"]["id"]): f for f in features}
    assert len(by_id) == len(features) == 9
    bent = by_id["link", "P4"]
    assert bent["geometry"]["coordinates"] == [[10, 60.01], [9.99, 60.005], [10, 60]]
    assert bent["properties"].items() >= {"zone": 2, "diameter_mm": 150, "kind": "pipe"}.items()
    assert [by_id["node", n]["properties"].get("surge_m") for n in "ABC"] == [1.5, None, None]
    assert by_id["place", "P4"]["geometry"] == {"type": "Point", "coordinates": [9.995, 60.0075]}


def test_a_table_gives_the_degrees_of_nodes_and_of_points_on_pipes(square):
    rows = {"node": ["B", None, None, None], "pipe": [None, "P4", "P1", None]}
    table = with_degrees(pd.DataFrame(rows | {"position": [None, 785, 0, None]}), square)
    expected = [[10.02, 60.01], [9.99, 60.005], [10, 60], [np.nan, np.nan]]
    np.testing.assert_allclose(table[["longitude", "latitude"]], expected, rtol=0, atol=1e-7)
    heads = pd.DataFrame({"node": [40.0, 41.0]})  # of a sensor that is called so
    assert with_degrees(heads, square) is heads
    assert list(with_degrees(pd.DataFrame({"pipe": []}), square))[1:] == ["longitude", "latitude"]


def test_no_one_is_sent_to_a_place_that_the_map_only_guesses():
    text = SQUARE.read_text().replace("B 10.02 60.01\n", "")
    network = leaklab.read_network(parse_network(text, "gap.inp"), crs=4326)
    table = pd.DataFrame({"node": ["A", "B", None], "link": [None, None, "P2"]})
    assert with_degrees(table, network).longitude.isna().tolist() == [False, True, True]
    assert "node B" in network.notes[-1]


def test_the_command_turns_a_projected_grid_into_degrees(tmp_path):
    # The square in Web Mercator, by its closed form.
    def projected(row):
        name, *point = row.split()
        longitude, latitude = np.radians(list(map(float, point)))
        return f"{name} {6378137 * longitude} {6378137 * np.arcsinh(np.tan(latitude))}"

    rows = [projected(row) if " 60.0" in row else row for row in SQUARE.read_text().splitlines()]
    (path := tmp_path / "net.inp").write_text("\n".join(rows))
    words = ["place", path, "--sensors=1", "--installed=B", "--crs=EPSG:3857", "--out", tmp_path]
    assert main(list(map(str, words))) == 0
    sensor = pd.read_csv(tmp_path / "sensors.csv").iloc[0]
    assert (sensor.node, sensor.longitude, sensor.latitude) == ("B", 10.02, 60.01)
    assert "[9.99,60.005]" in (tmp_path / "map.geojson").read_text("utf-8")
    assert json.loads((tmp_path / "result.json").read_text("utf-8"))["crs"] == "EPSG:3857"

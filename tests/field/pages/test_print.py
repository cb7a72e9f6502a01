"""Each report, printed on A4, holds all that it shows on a screen."""

import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.image import imread

import leaklab
from leaklab_field.cli import main
from leaklab_field.pages.gis import Layer, Overlay, Place
from leaklab_field.pages.webpage import report_page

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("pdftotext"), reason="no pdftotext: install poppler-utils"),
]

ROOT = Path(__file__).parents[3]
COMMANDS = [
    "place examples/town.inp --sensors 5",
    "locate examples/town.inp examples/town_during.csv --baseline examples/town_before.csv",
    "monitor examples/town.inp examples/town_record.csv",
    "partition examples/town.inp --min-pressure 20 --districts 4 --fire-flow 8 --effort 0.1",
    "simulate examples/rising_main.inp examples/pump_trip.yaml",
    "diagnose data/raw/lin2019_a.inp examples/closure.yaml examples/closure_trace.csv",
]
SHOWN = "#summary > *, table:not(.part) :is(th, td), .places .row, .places h3"
TEXTS = "all => all.flatMap(each => [...each.childNodes].map(node => node.textContent))"
SMALLEST_LINE = 7.5  # pt; a page that the browser shrinks to fit has smaller ones


def words(text):
    """A line may break after a hyphen or a slash."""
    return Counter(re.findall(r"[^\s/-]+", text))


def assert_prints_whole(open_page, report):
    page, errors, _ = open_page(report)
    shown = words(" ".join(page.eval_on_selector_all(SHOWN, TEXTS)))
    page.evaluate("""addEventListener("beforeprint", () => {
        const {width, height} = document.querySelector(".marks");
        window.printedSize = [width, height];
    })""")
    page.pdf(path=(pdf := report.with_suffix(".pdf")), format="A4")

    def read(option):
        return subprocess.check_output(["pdftotext", option, pdf, "-"], encoding="utf-8")

    assert not shown - words(read("-raw"))
    boxes = re.findall(r'yMin="([\d.]+)" xMax="[\d.]+" yMax="([\d.]+)"', read("-bbox"))
    assert min(float(bottom) - float(top) for top, bottom in boxes) > SMALLEST_LINE
    assert page.locator("details[open]").count() == 0 and not errors

    page.emulate_media(media="print")  # the map is drawn for the size that paper gives it
    box = page.locator(".stage").bounding_box()
    assert page.evaluate("printedSize") == [3 * box["width"], 3 * box["height"]]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_a_jobs_report_prints_whole(command, open_page, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert main([*command.split(), "--out", str(tmp_path)]) == 0
    assert_prints_whole(open_page, tmp_path / "report.html")


def test_the_printed_map_shows_the_pipes(open_page, tmp_path):
    town = leaklab.read_network(ROOT / "examples/town.inp")
    pipes = Layer("all", "All", links=dict.fromkeys(town.link_ids, 1), colors={1: "#ff0000"})
    report = report_page("Map", "", [], pd.DataFrame(), {}, town, Overlay([pipes]))
    (path := tmp_path / "report.html").write_text(report, "utf-8")
    open_page(path)[0].pdf(path=tmp_path / "map.pdf", format="A4")
    subprocess.run(["pdftoppm", "-png", "-singlefile", "map.pdf", "map"], cwd=tmp_path, check=True)
    is_red = (imread(tmp_path / "map.png")[..., :3] == [1, 0, 0]).all(axis=2)
    assert is_red.any(axis=0).mean() > 0.5  # across most of the page


def test_a_wide_table_a_long_line_and_many_places_print_whole(open_page, tmp_path):
    town = leaklab.read_network(ROOT / "examples/town.inp")
    table = pd.DataFrame({f"pressure_{at}_m": [1000.125 + at] for at in range(24)})
    table["advice"] = " ".join(f"step{at}" for at in range(60))
    places = [Place("Meter", "meter", link=link, detail=f"in{link}") for link in town.link_ids]
    summary = "Leaks:\n  " + " ".join(f"word{at}" for at in range(60))
    report = report_page("Wide", summary, [], table, {}, town, Overlay(places=places))
    (path := tmp_path / "report.html").write_text(report, "utf-8")
    assert_prints_whole(open_page, path)

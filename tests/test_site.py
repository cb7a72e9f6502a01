"""The site: built as `make site` builds it, and read in a browser with the network off."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import leaklab
from leaklab.pipeline.parameters import study_names
from leaklab.yamlfile import read_yaml

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
BUILD = [sys.executable, ROOT / "tools/website/build.py"]
broken_links = runpy.run_path(str(ROOT / "tools/website/links.py"))["broken_links"]
NOTEBOOKS = ["notebooks/your_network", *(f"results/{name}/notebook" for name in study_names())]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("built") / "the site"
    done = subprocess.run([*BUILD, folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr  # which a broken link fails
    return folder


def test_the_first_page_leads_to_every_other(site):
    first = (site / "index.html").read_text("utf-8")
    manual = [f"docs/{page.stem}" for page in ROOT.glob("docs/*.md")]
    for page in ("results/README", "reference/leaklab", *NOTEBOOKS, *manual):
        assert f'href="{page}.html"' in first


def test_the_reference_has_the_front_door(site):
    page = (site / "reference/leaklab.html").read_text("utf-8")
    assert all(f'id="leaklab.{name}"' in page for name in leaklab.__all__)


def test_no_page_names_the_machine_that_built_it(site):
    for page in [*site.rglob("*.html"), site / "searchindex.js"]:
        assert str(ROOT) not in page.read_text("utf-8"), page


def test_each_kind_of_broken_link_is_named(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "outside.csv").touch()
    (tmp_path / "site/b c.html").write_text('<h2 id="there">')
    good = ["b%20c.html", "b%20c.html#there", "#", "https://example.org"]
    bad = ["gone.html", "b%20c.html#gone", "../outside.csv"]
    links = "".join(f'<a href="{address}">' for address in good + bad)
    (tmp_path / "site/a.html").write_text(links + '<script src="//example.org/x.js"></script>')
    named = {fault.split()[1] for fault in broken_links(tmp_path / "site")}
    assert named == {*bad, "//example.org/x.js"}


def test_a_folder_of_other_files_is_not_replaced(tmp_path):
    (tmp_path / "thesis.txt").touch()
    done = subprocess.run([*BUILD, tmp_path], capture_output=True, text=True)
    assert "other files" in done.stderr and (tmp_path / "thesis.txt").exists()


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_has_its_equations_drawn_and_its_code_folded(site, open_page, name):
    page, errors, requests = open_page(site / f"{name}.html")
    cells = json.loads((ROOT / f"{name}.ipynb").read_text("utf-8"))["cells"]
    prose = "".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    heights = page.evaluate(
        "[...document.querySelectorAll('.equation math')].map(e => e.clientHeight)"
    )
    assert len(heights) == prose.count("$$") // 2 and all(height > 10 for height in heights)
    assert not re.search(r"\$|\\[a-z]{3}", page.inner_text("article"))
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

    code = page.locator(".cell_input").first
    assert not code.is_visible()
    page.get_by_text("Show the code").first.click()
    assert code.is_visible()
    assert (errors, requests) == ([], [])


def test_search_finds_a_word_of_a_notebook_and_a_function(site, open_page):
    page, errors, requests = open_page(site / "index.html")
    for word, found in (("Limassol", "casillas2015/notebook.html"), ("read_series", "reference/")):
        page.fill("input[name=q]", word)
        page.press("input[name=q]", "Enter")
        page.wait_for_selector(f'#search-results a[href*="{found}"]')
    assert (errors, requests) == ([], [])


@pytest.mark.parametrize(
    ("option", "manual"), [("--fire-flow", "docs/districts.html"), ("--crs", "docs/")]
)
def test_search_finds_an_option_first_where_the_manual_explains_it(site, open_page, option, manual):
    page, _, _ = open_page(site / "index.html")
    page.fill("input[name=q]", option)
    page.press("input[name=q]", "Enter")
    first = page.locator("#search-results li a").first
    assert first.get_attribute("href").startswith(manual)
    first.click()
    assert option in page.inner_text(":target")


@pytest.mark.parametrize("name", ["results/README", "results/lin2019/notebook"])
def test_a_claim_has_room_to_be_read(site, open_page, name):
    page, _, _ = open_page(site / f"{name}.html")
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    claims = page.locator("table:has(th:text-is('Claim'), th > p:text-is('Claim')) td:first-child")
    assert min(claims.evaluate_all("cells => cells.map(cell => cell.offsetWidth)")) > 400


def test_the_citation_has_this_version_and_the_five_papers():
    citation = read_yaml(ROOT / "CITATION.cff")
    cited = {
        f"{paper['authors'][0]['family-names'].lower()}{paper['year']}"
        for paper in citation["references"]
    }
    assert citation["version"] == leaklab.__version__
    assert cited == {paper.name for paper in ROOT.glob("data/published/*")}

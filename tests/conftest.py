import os
import shutil
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest
from hypothesis import settings

from leaklab.datasets import load_network
from leaklab.districts.clustering import fast_newman
from leaklab.districts.layouts import dividing_problem, scoring
from leaklab.districts.service import required_service
from leaklab.network.inp import join_sections
from leaklab.network.reader import parse_network
from leaklab.transient import Excitation, TransientTest

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def hanoi():
    return load_network("hanoi")


@pytest.fixture(scope="session")
def standin():
    return load_network("limassol_standin")


@pytest.fixture(scope="session")
def make_grid():
    """A 4 x 4 grid of random pipes, fed at one corner."""

    def make(seed, headloss="H-W", **sections):
        rng = np.random.default_rng(seed)
        roughness = {"H-W": 120, "D-W": 0.1, "C-M": 0.011}[headloss]
        pairs = [(i, i + 1) for i in range(16) if i % 4 < 3] + [(i, i + 4) for i in range(12)]
        pipes = [[f"P{a}_{b}", a, b, 500, rng.choice([100, 150, 200]), roughness] for a, b in pairs]
        parts = {
            "JUNCTIONS": [[i, rng.integers(10), rng.integers(1, 4)] for i in range(16)],
            "RESERVOIRS": [["R", 60]],
            "PIPES": [["main", "R", 0, 100, 400, roughness], *pipes],
            "OPTIONS": [["Units", "LPS"], ["Headloss", headloss]],
        }
        for name, rows in sections.items():
            parts[name] = parts.get(name, []) + rows
        return parse_network(join_sections(parts), "grid")

    return make


@pytest.fixture(scope="session")
def kl_problem():
    kl = load_network("kl")
    return dividing_problem(required_service(kl, 24), fast_newman(kl).labels(15))


@pytest.fixture(scope="module", params=product(range(3), ["power", "velocity"]), ids=str)
def scored_grid(request, make_grid):
    """Of a grid in four districts: a scorer, every layout, and every score."""
    seed, objective = request.param
    network = make_grid(seed)
    lowest = required_service(network, 0).today.pressures.min()
    service = required_service(network, lowest - 1)
    problem = dividing_problem(service, fast_newman(network).labels(4), objective)
    layouts = np.array(list(product([False, True], repeat=len(problem.all_open))))
    with scoring(problem) as scorer:
        yield scorer, layouts, np.array([scorer(layout) for layout in layouts])


@pytest.fixture(scope="session")
def build():
    """A network in L/s, m and mm from sections whose rows are parted by semicolons."""

    def network(options="", **sections):
        sections["options"] = f"Units LPS; {options}"
        text = "".join(
            f"[{name.upper()}]\n" + rows.replace(";", "\n") + "\n"
            for name, rows in sections.items()
        )
        return parse_network(text, "test network")

    return network


@pytest.fixture(scope="session")
def closure():
    """A test that shuts a junction's demand; by default at once, and listening there."""

    def test(node="V", within=0.0, **changes):
        excitation = Excitation(node, opening=[(0, 1), (within, 0)])
        settings = {"wave_speed": 1000, "time_step": 0.01, "duration": 10, "sensors": [node]}
        return TransientTest(**{**settings, "excitation": excitation, **changes})

    return test


@pytest.fixture(scope="session")
def looped():
    return load_network("lin2019_a")


class Opened(NamedTuple):
    """A page in the browser. The lists grow while it is used."""

    page: Any  # playwright's
    errors: list[str]  # of the console, and uncaught exceptions
    requests: list[str]  # attempts to reach anything but a local file, all refused


# Not for the session: while playwright is open, an event loop runs and `asyncio.run` fails.
@pytest.fixture(scope="module")
def open_page():
    """`open_page(path)` loads a file in Chromium, with the network off, and gives `Opened`."""
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    named = os.environ.get("LEAKLAB_BROWSER")
    names = [named] if named else ["chromium", "chromium-browser", "google-chrome"]
    program = next(filter(None, map(shutil.which, names)), None)
    if named and not program:
        pytest.fail(f"LEAKLAB_BROWSER names {named}, which is no program")
    if not program:
        pytest.skip("no browser: put chromium on PATH, or name one in LEAKLAB_BROWSER")

    def open_file(path, **options):
        """`options` are those of playwright's `new_context`, such as `viewport`."""
        page = browser.new_context(offline=True, **options).new_page()
        errors, requests = [], []

        def refuse(route):
            requests.append(route.request.url)
            route.abort()

        page.route(lambda url: not url.startswith(("file:", "data:", "blob:")), refuse)
        page.on("console", lambda said: errors.append(said.text) if said.type == "error" else None)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto(Path(path).absolute().as_uri())
        return Opened(page, errors, requests)

    with playwright.sync_playwright() as driver:
        # The browser's own services, such as its updates, must not find a host either.
        no_hosts = "--host-resolver-rules=MAP * ~NOTFOUND"
        browser = driver.chromium.launch(executable_path=program, args=[no_hosts])
        yield open_file
        browser.close()

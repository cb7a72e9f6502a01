"""`import leaklab`: its names, and results that print, show and save as the commands do."""

import dataclasses
import inspect
import io
import json
import os
import pickle
import shutil
import subprocess
import sys
import tomllib
from contextlib import redirect_stderr
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import matplotlib as mpl
import pandas as pd
import pytest
import wntr

import leaklab
from leaklab.network.geometry import geometry, metres_per_unit
from leaklab_field.cli import _parser, main
from leaklab_field.locate.locator import locate_leak
from leaklab_field.place.result import SensorPlan

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
TOWN, BEFORE, DURING = (ROOT / f"examples/town{e}" for e in (".inp", "_before.csv", "_during.csv"))
LOOP = ROOT / "data/raw/lin2019_a.inp"
JOBS = ["place", "locate", "monitor", "partition", "simulate", "diagnose"]
HOSTILE = ["</td><script>", "$x$", "007"]
TEST = """wave_speed: 1000
time_step: 0.01
duration: 5
excitation: {node: N8, opening: [[0, 1], [1, 1], [1.5, 0]]}
sensors: [N8, N3]
faults: [{kind: leak, pipe: P11, position: 300, cda: 2.5e-4}]
"""


def python(script):
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


class Page(HTMLParser):
    """What a browser would make of an object."""

    def __init__(self, shown):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(shown._repr_html_())
        self.text = "".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, text):
        self.texts.append(text)


def test_the_import_loads_nothing_heavy_and_lists_its_names():
    heavy = '{"numpy", "pandas", "numba", "matplotlib", "yaml"} & set(sys.modules)'
    listed, loaded = python(
        f"import sys, leaklab; print(*dir(leaklab)); print(len({heavy}))"
    ).stdout.splitlines()
    assert set(listed.split()) >= {*leaklab.__all__, "__version__"} and loaded == "0"
    assert all(getattr(leaklab, name) for name in dir(leaklab))
    with pytest.raises(AttributeError, match="plaec"):
        leaklab.plaec  # noqa: B018
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert leaklab.__version__ == project["version"]


def test_mypy_sees_the_real_signatures(tmp_path):
    lines = [f"reveal_type(leaklab.{name})" for name in leaklab.__all__]
    lines += [
        "leaklab.place('a.inp', 'five')",
        "leaklab.plaec",
        "leaklab.locate('a', 'b', unt='m')",
    ]
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--follow-imports=silent",
        "--no-site-packages",
        "--config-file=",
    ]
    command += ["--cache-dir", str(tmp_path), "-c", "\n".join(["import leaklab", *lines])]
    beside = os.environ | {"MYPYPATH": str(ROOT / "field")}  # in a wheel the two are neighbours
    done = subprocess.run(command, cwd=ROOT / "lib", env=beside, capture_output=True, text=True)
    said = done.stdout
    assert said.count('Revealed type is "def (') == len(leaklab.__all__), said
    assert "-> leaklab_field.place.result.SensorPlan" in said
    for mistake in ('incompatible type "str"', 'no attribute "plaec"', 'keyword argument "unt"'):
        assert mistake in said


@pytest.mark.parametrize("job", JOBS)
def test_a_job_offers_every_flag_of_its_command(job):
    from leaklab_field.records.reader import SeriesOptions

    offered = set(inspect.signature(getattr(leaklab, job)).parameters)
    offered |= set(SeriesOptions.__annotations__) if "options" in offered else set()
    command = _parser()._subparsers._group_actions[0].choices[job]
    flags = {(action.option_strings or [action.dest])[-1] for action in command._actions}
    without_chance = set() if job in ("place", "partition") else {"seed"}
    assert {flag.lstrip("-").replace("-", "_") for flag in flags} - offered == {
        "help",
        "out",
        *without_chance,
    }


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """For each job, a command line and the same call with objects."""
    folder = tmp_path_factory.mktemp("inputs")
    (test := folder / "test.yaml").write_text(TEST)
    town, loop, closure = (
        leaklab.read_network(TOWN),
        leaklab.read_network(LOOP),
        leaklab.read_test(test),
    )
    leaklab.simulate(loop, closure).heads.to_csv(trace := folder / "trace.csv")
    during, before = map(leaklab.read_series, (DURING, BEFORE))
    rows = leaklab.example("town_record.csv").read_text().splitlines(keepends=True)
    (record := folder / "record.csv").write_text("".join(rows[: 42 * 24 + 1]))
    return {
        "monitor": ([TOWN, record], lambda: leaklab.monitor(town, record)),
        "place": (
            [TOWN, "--sensors=2", "--installed=J9", "--seed=3", "--noise=0.05"],
            lambda: leaklab.place(town, 2, installed=["J9"], seed=3, noise=0.05),
        ),
        "locate": (
            [TOWN, DURING, "--baseline", BEFORE],
            lambda: leaklab.locate(town, during, before),
        ),
        "partition": (
            [TOWN, "--min-pressure=20", "--districts=3", "--effort=0.1", "--seed=3"],
            lambda: leaklab.partition(town, 20, 3, effort=0.1, seed=3),
        ),
        "simulate": ([LOOP, test], lambda: leaklab.simulate(loop, closure)),
        "diagnose": (
            [LOOP, test, trace, "--noise=0.02", "--wave-speed-error=0.01"],
            lambda: leaklab.diagnose(
                loop, closure, leaklab.read_series(trace), noise=0.02, wave_speed_error=0.01
            ),
        ),
    }


@pytest.fixture(scope="module")
def called(cases):
    """By job, the result of its call and what that said on stderr."""

    @cache
    def run(job):
        _, call = cases[job]
        with redirect_stderr(io.StringIO()) as said:
            return pickle.loads(pickle.dumps(call())), said.getvalue()

    return run


@pytest.mark.parametrize("job", JOBS)
def test_a_result_prints_shows_and_saves_what_the_command_does(
    job, cases, called, tmp_path, capsys
):
    words, _ = cases[job]
    assert main([job, *map(str, words), "--out", str(tmp_path / "command")]) == 0
    command = capsys.readouterr()
    result, said = called(job)
    assert said == command.err
    assert str(result).splitlines() == command.out.splitlines()[:-1]
    assert len(repr(result)) < 80

    with mpl.rc_context({"savefig.dpi": 30, "font.size": 20}):  # a notebook's own settings
        result.save(tmp_path / "call")
        page = Page(result)
        assert mpl.rcParams["font.size"] == 20
    assert files(tmp_path / "call") == files(tmp_path / "command")
    parsed = _parser().parse_args([job, *map(str, words), "--out=."])
    assert set(parsed.certain_files) <= set(files(tmp_path / "command"))
    assert str(result) in page.text and {"table", "img"} <= set(page.tags)
    assert all(
        line.removeprefix("leaklab: note: ") in page.text for line in command.err.splitlines()
    )


@pytest.mark.parametrize("job", JOBS)
def test_a_report_opens_offline_and_leads_to_each_place(job, called, open_page, tmp_path):
    result, _ = called(job)
    network = result.inputs.network
    drawn = geometry(network)
    in_madrid = drawn.nodes * metres_per_unit(network, drawn.paths, 1) + [440_000, 4_474_000]
    network = leaklab.read_network(dataclasses.replace(network, coordinates=in_madrid), crs=25830)
    inputs = dataclasses.replace(result.inputs, network=network)
    dataclasses.replace(result, inputs=inputs).save(tmp_path)

    page, errors, requests = open_page(tmp_path / "report.html")
    assert str(result) in page.text_content("#summary")
    assert page.locator("img").count() == len(list(tmp_path.glob("*.png")))
    assert page.locator("details").count() == len(list(tmp_path.glob("*.csv")))
    for choice in range(page.locator("option").count()):
        page.select_option("select", index=choice)
    page.locator(".places button").first.click()
    places = pd.read_csv(tmp_path / "places.csv")
    assert f"{places.latitude[0]:.6f}"[:-2] in page.inner_text(".tip")
    assert places.kind[0] in page.inner_text(".tip") and not errors and not requests
    features = json.loads((tmp_path / "map.geojson").read_text("utf-8"))["features"]
    points = [feature["geometry"]["coordinates"] for feature in features[-len(places) :]]
    assert points == places[["longitude", "latitude"]].to_numpy().tolist()


@pytest.mark.parametrize("job", JOBS)
def test_a_wrong_crs_stops_a_command_before_it_writes(job, cases, tmp_path, capsys):
    words, _ = cases[job]
    assert main([job, *map(str, words), "--crs=EPSG:4326", "--out", str(tmp_path / "out")]) == 2
    said = capsys.readouterr().err
    assert said.count("\n") == 1 and ".inp: " in said and "--crs" in said
    assert not files(tmp_path)


def test_a_plot_shows_in_a_notebook_that_never_used_pyplot(cases):
    _, simulate = cases["simulate"]
    assert simulate().plot()._repr_png_().startswith(b"\x89PNG")


def test_a_wntr_model_and_data_frames_give_what_their_files_give():
    during, before = (pd.read_csv(path, index_col=0, parse_dates=True) for path in (DURING, BEFORE))
    found = leaklab.locate(wntr.network.WaterNetworkModel(str(TOWN)), during, before)
    assert found.search_area == leaklab.locate(TOWN, DURING, BEFORE).search_area
    with pytest.raises(leaklab.InputError, match="read already"):
        leaklab.locate(TOWN, leaklab.read_series(DURING), unit="psi")
    with pytest.raises(TypeError, match="Did you mean 'unit'"):
        leaklab.locate(TOWN, DURING, units="psi")


def test_ids_stay_text(tmp_path):
    text = LOOP.read_text()
    for old, new in zip(("N8", "N3", "N4"), HOSTILE, strict=True):
        text = text.replace(old, new)
    (path := tmp_path / "<b>.inp").write_text(text)
    network = leaklab.read_network(path)
    closure = leaklab.transient.Excitation(HOSTILE[0], opening=[(0, 1), (0.5, 0)])
    test = leaklab.transient.TransientTest(
        wave_speed=1000, duration=1, excitation=closure, sensors=HOSTILE
    )
    wave = leaklab.simulate(network, test)
    wave.heads.to_csv(trace := tmp_path / "<b>.csv")
    series = leaklab.read_series(trace, ids=network.node_ids)
    for shown in (wave, series, leaklab.place(network, 3, installed=HOSTILE)):
        page = Page(shown)
        assert set(HOSTILE) <= set(page.texts) and "script" not in page.tags
        assert "mathjax_ignore" in shown._repr_html_().partition(">")[0]
    page = Page(network)
    assert "<b>.inp" in page.text and "b" not in page.tags


def test_a_network_shows_its_counts_units_and_map():
    page = Page(leaklab.read_network(Path(wntr.__file__).parent / "library/networks/Net1.inp"))
    assert "GPM and feet" in page.text and "img" in page.tags
    assert "|9|1|1|12|1|0|" in "|".join(page.texts)  # as EPANET's manual lists them


@pytest.mark.parametrize("call", [leaklab.locate, locate_leak])
@pytest.mark.parametrize("read", [str, leaklab.read_series])
def test_save_spares_an_input_even_from_another_folder(call, read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DURING, "candidates.csv")
    found = call(TOWN, read("candidates.csv"), BEFORE)
    monkeypatch.chdir(ROOT)
    with pytest.raises(leaklab.InputError, match="is an input"):
        found.save(tmp_path)
    assert files(tmp_path) == {"candidates.csv": DURING.read_bytes()}


def test_save_spares_a_list_of_ids_and_survives_its_removal(tmp_path):
    (listed := tmp_path / "sensors.csv").write_text("J1\nJ2\n")
    plan = leaklab.place(TOWN, 2, installed=listed)
    with pytest.raises(leaklab.InputError, match="is an input"):
        plan.save(tmp_path)
    listed.unlink()
    plan.save(tmp_path / "out")
    plan.save(tmp_path / "out")


def test_a_design_comes_from_the_file_as_it_was_read(tmp_path):
    original = TOWN.read_bytes().replace(b"\n", b"\r\n")
    (path := tmp_path / "town.inp").write_bytes(original)
    town = leaklab.read_network(path)
    assert leaklab.partition(town, 20, 2, effort=0.01).inp.startswith(original[:500])
    path.write_bytes(LOOP.read_bytes())
    assert leaklab.partition(town, 20, 2, effort=0.01).inp.startswith(TOWN.read_bytes()[:500])


def test_a_result_with_only_the_released_fields_still_prints_and_shows(cases):
    _, place = cases["place"]
    plan = place()
    bare = SensorPlan(plan.sensors, plan.leak_flow, plan.curve, plan.junctions)
    for added in (field.name for field in dataclasses.fields(bare) if field.kw_only):
        del vars(bare)[added]  # as in a pickle of the release
    assert str(bare) == str(plan) and "img" not in Page(bare).tags
    with pytest.raises(leaklab.InputError, match="does not hold its network"):
        bare.plot()


@pytest.mark.parametrize("seed", [-1, 1.5, None])
def test_a_seed_must_be_a_whole_number(seed):
    with pytest.raises(leaklab.InputError, match="seed must be"):
        leaklab.place(TOWN, 2, seed=seed)

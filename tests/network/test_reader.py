import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leaklab.errors import InputError
from leaklab.network import Solver, preprocessing, read_network
from leaklab.network.epanet import package_folder
from leaklab.network.graph import map_positions
from leaklab.network.inp import join_sections, node_tags, quote, split_sections
from leaklab.network.reader import parse_network

CLEAN = """[TITLE]
Two pipes
[JUNCTIONS]
Xa 10 5
007 12 3
[RESERVOIRS]
R 60
[PIPES]
P1 R Xa 100 200 100 0 Open
P2 Xa 007 300 150 110 0 Open
[OPTIONS]
Units LPS
"""
FOOT, GALLON = 0.3048, 3.785411784e-3
FLOW_UNITS = {
    "CFS": FOOT**3,
    "GPM": GALLON / 60,
    "MGD": 1e6 * GALLON / 86_400,
    "IMGD": 4546.09 / 86_400,
    "AFD": 1233.48184 / 86_400,
    "LPS": 1e-3,
    "LPM": 1e-3 / 60,
    "MLD": 1e3 / 86_400,
    "CMH": 1 / 3600,
    "CMD": 1 / 86_400,
    "CMS": 1.0,
}
PIPES_AT = CLEAN.index("[PIPES]")
FORMS = {
    "mark": CLEAN[CLEAN.index("[JUNC") :].encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "CRLF and Ctrl-Z": CLEAN.replace("\n", "\r\n") + "\x1a",
    "lower-case sections": CLEAN.replace("JUNCTIONS", "junctions").replace("[PIPES]", " [Pipes]"),
    "tabs": CLEAN.replace(" ", "\t"),
    "pipes first": CLEAN[PIPES_AT:] + CLEAN[:PIPES_AT],
    "bracket in the title": CLEAN.replace("Two pipes", "[draft] zone 3\nby the office"),
    "comment in an unknown code page": CLEAN.replace("10 5", "10 5 ;Узел").encode("cp1251"),
    "long comment": CLEAN.replace("10 5", "10 5 ;" + "x y " * 400),
    "translated words": CLEAN + "[BACKDROP]\nUNITS Ninguno\n[TIMES]\nStatistic Ninguno\n",
    "stale tags": CLEAN + "[TAGS]\nNODE gone old\n[VERTICES]\ngone 1 2\n",
    "backflow": CLEAN + "BACKFLOW ALLOWED NO\n[LEAKAGE]\n",
    "demands in both sections": CLEAN.replace("10 5", "10 99") + "[DEMANDS]\nXa 2\nXa 3\n",
    "text after the end": CLEAN + "[END]\n[NOTES]\nnothing\n",
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("red de agua") / "año 1.inp"


@pytest.fixture(scope="module")
def read(path):
    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_network(path, **options)

    return read


def solve(network, time=0):
    with Solver(network) as solver:
        return solver.solve(time)


def assert_clean(network):
    """The heads are those of Hazen and Williams's formula."""
    first = 10.667 * 100 * (0.008 / 100) ** 1.852 / 0.2**4.871
    second = 10.667 * 300 * (0.003 / 110) ** 1.852 / 0.15**4.871
    assert network.base_demands == pytest.approx([0.005, 0.003, 0])
    assert network.elevations == pytest.approx([10, 12, 60])
    assert 60 - solve(network).heads == pytest.approx([first, first + second, 0], rel=2e-3)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_network(read, form):
    network = read(FORMS[form])
    assert network.node_ids == ("Xa", "007", "R")
    assert_clean(network)


@pytest.mark.parametrize("unit", [*FLOW_UNITS, None])
def test_every_flow_unit_and_none(unit):
    flow = FLOW_UNITS[unit or "GPM"]
    us = unit in (None, "CFS", "GPM", "MGD", "IMGD", "AFD")
    metre, bore = (FOOT, 0.0254) if us else (1, 1e-3)
    sections = {
        "JUNCTIONS": [["A", 10 / metre, 0.005 / flow], ["B", 12 / metre, 0.003 / flow]],
        "RESERVOIRS": [["R", 60 / metre]],
        "PIPES": [
            ["P1", "R", "A", 100 / metre, 0.2 / bore, 100],
            ["P2", "A", "B", 300 / metre, 0.15 / bore, 110],
        ],
        "OPTIONS": [["UNITS", unit]] if unit else [],
    }
    assert_clean(parse_network(join_sections(sections), "units"))


def test_an_emitter_in_us_units_refers_to_psi(read):
    network = read(CLEAN.replace("LPS", "GPM") + "[EMITTERS]\nXa 2\n")
    state = solve(network)
    psi = state.pressures[0] / 0.70307
    assert state.outflows[0] == pytest.approx((5 + 2 * psi**0.5) * GALLON / 60, rel=1e-3)
    assert network.emitters[0] == pytest.approx(2 * GALLON / 60 / 0.70307**0.5, rel=1e-3)


def test_leakage_flows_through_its_area(read):
    state = solve(read(CLEAN + "[LEAKAGE]\nP1 10 0\n"))  # mm² per 100 m
    orifice = 0.6 * 10e-6 * np.sqrt(2 * 9.81 * state.pressures[0])
    assert state.outflows[0] - 0.005 == pytest.approx(orifice, rel=0.02)


def test_a_long_pattern_line_is_read_to_its_end(read):
    factors = " ".join(f"{hour / 100:.12f}" for hour in range(1, 101))
    network = read(CLEAN.replace("10 5", "10 5 día") + f"[PATTERNS]\ndía {factors}\n")
    assert solve(network, 89 * 3600).outflows[0] == pytest.approx(0.005 * 0.9)


def test_paths_in_a_file_are_not_opened(read, tmp_path):
    extra = f'HYDRAULICS SAVE "{tmp_path}/a.hyd"\n[REPORT]\nFILE {tmp_path}/a.rpt\n'
    assert_clean(read(CLEAN + extra))
    assert not list(tmp_path.iterdir())


def test_a_file_without_coordinates_gets_a_map(read):
    positions = map_positions(read(CLEAN))
    assert np.isfinite(positions).all() and len(np.unique(positions, axis=0)) == 3


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Depósito", "cp1252"),
        ("Estação", "cp1252"),
        ("Größe", "cp1252"),
        ("节点1", "gbk"),
        ("东城区第一水厂加压泵站出水口甲", "gbk"),
    ],
)
def test_western_and_chinese_code_pages_are_recognised(read, path, name, encoding):
    assert read(CLEAN.replace("Xa", name).encode(encoding)).node_ids[0] == name
    assert name in read_network(path).notes[0]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Узел", "cp1251"),
        ("УЗЕЛ", "cp1251"),
        ("Łódź", "cp1250"),
        ("Κόμβος", "cp1253"),
        ("節點", "big5"),
    ],
)
def test_other_code_pages_must_be_named(read, name, encoding):
    content = CLEAN.replace("Xa", name).encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        read(content)
    assert read(content, encoding=encoding).node_ids[0] == name


@pytest.mark.parametrize("encoding", ["utf-8", "gbk"])
def test_a_title_cut_inside_a_character(read, encoding):
    content = CLEAN.replace("Xa", "节点").encode(encoding)
    cut = content.replace(b"Two pipes", "供水管网".encode(encoding)[:-1])
    assert read(cut).node_ids[0] == "节点"


@pytest.mark.slow
@given(
    st.from_regex(r"[\w~$=.+-]([\w ~$=.,<>%-]{0,40}\w)?", fullmatch=True)
    | st.sampled_from(["nan", "Inflow", "1e999", "~0~", "NO"]),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_ids_come_back_as_written(read, name, encoding):
    name += "_" * (name in ("R", "007", "P2"))
    network = read(CLEAN.replace("P1", "Xa").replace("Xa", quote(name)).encode(encoding))
    assert network.node_ids[0] == network.link_ids[0] == name
    assert split_sections(network.text)["JUNCTIONS"][0][0] == name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("007 12", "Xa 12", "line 5: duplicate ID label Xa.*first stands in line 4"),
        ("Xa 007", "Xá 007", r"line 10: undefined node Xá in \[PIPES\]"),
        ("Xa 007", "Xa 0007", "line 10: undefined node 0007.*Did you mean '007'"),
        ("007 12 3", "007 12 3\nC 1 1", "line 6: .*unconnected node.*C"),
        (
            "LPS",
            "LPS\n[JUNCTIONS]\nC 1\nD 1\n[PIPES]\nP C D 1 9 9",
            "line 14: no link joins nodes C",
        ),
        ("10 5", "10,5 5", "line 4: .*decimal points"),
        ("10 5", "−10 5", "line 4: illegal numeric value −10"),
        ("10 5", "10\xa05", "line 4: .*no-break space"),
        ("10 5", "nan 5", "line 4: illegal numeric value nan"),
        ("300 150 110 0 Open", "300", "line 10: .*a diameter"),
        ("[PIPES]", "[PIPE]", "line 9: .*Did you mean 'PIPES'"),
        ("[RESERVOIRS]", "", "no tanks or reservoirs"),
        ("LPS", "LPS\n[TANKS]\nT 1 9 0 5 9 0\n[PIPES]\nP T Xa 1 9 9", "line 14: .*levels.*T"),
        ("LPS", "LPS\n[RULES]\nRULE 1\nIF NODE Z HEAD > 1", "line 15: undefined node in Rule 1"),
        (CLEAN, "time,J1\n0,1\n", r"no \[JUNCTIONS\]"),
        ("[TITLE]", "\x06\x09<EPANET2>\0", "Export"),
    ],
)
def test_a_broken_file_gets_the_line_and_the_cause(read, old, new, message):
    with pytest.raises(InputError, match="año 1.inp.*" + message):
        read(CLEAN.replace(old, new))


def test_the_limit_on_nodes(read, monkeypatch):
    monkeypatch.setattr(preprocessing, "MAX_NODES", 2)
    with pytest.raises(InputError, match="limit of 2 nodes"):
        read(CLEAN + ";not read before\n")


@settings(max_examples=200)
@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.text('09.-e" \n;[]é', max_size=4))
def test_a_damaged_file_is_read_or_refused(at, length, new):
    try:
        network = parse_network(CLEAN[:at] + new + CLEAN[at + length :], "damaged")
    except InputError as error:
        assert str(error).startswith("damaged") and "Error 200" not in str(error)
    else:
        assert np.isfinite([*network.elevations, *network.lengths, *network.base_demands]).all()


def test_threads_may_read_at_once():
    with ThreadPoolExecutor(4) as pool:
        for network in pool.map(parse_network, [CLEAN] * 20, map(str, range(20))):
            assert_clean(network)


@pytest.mark.parametrize("name", ["Net1", "Net3", "ky4"])
def test_rewriting_changes_nothing_that_epanet_computes(name, tmp_path, monkeypatch):
    source = next(package_folder("wntr").rglob(f"library/networks/{name}.inp"))
    path = shutil.copy(source, tmp_path)

    def day():
        with Solver(path) as solver:
            return [state.heads for state in solver.run(86_400, 3600)]

    rewritten = day()
    monkeypatch.setattr(
        "leaklab.network.epanet.prepare", lambda t, _: preprocessing.Prepared(t, {})
    )
    np.testing.assert_array_equal(rewritten, day())


def test_the_last_tag_of_a_node_counts():
    text = "[JUNCTIONS]\nA 0\n[RESERVOIRS]\nR 9\n[PIPES]\nP R A 1 9 99\n"
    tags = "[TAGS]\nNODE A old\nLINK P main\nNODE R\n[TAGS]\nnode A new\n"
    assert node_tags(parse_network(text + tags, "tagged")) == {"A": "new"}

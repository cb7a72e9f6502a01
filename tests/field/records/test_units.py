import pytest

from leaklab.errors import InputError
from leaklab_field.records.columns import require_nodes

PSI, BAR = 0.7030696, 10.197162
PLACES = {
    "heading": "time;J1 ({})\n0;2\n",
    "end of the heading": "time;J1 {}\n0;2\n",
    "row": "time;J1\n;{}\n0;2\n",
    "column": "time;J1;Unit\n0;2;{}\n",
    "cell": "time;J1\n0;2.0 {}\n",
    "title": "Pressures in {}\ntime;J1\n0;2\n",
    "entry": "Unit:;{}\ntime;J1\n0;2\n",
    "comment": "# Druck [{}]\ntime;J1\n0;2\n",
    "footer": "time;J1\n0;2\nAll values in {}.\n",
}
METRES = {
    **dict.fromkeys(("mH2O", "mH₂O", "m.c.a.", "mca", "m H2O"), 1),
    **dict.fromkeys(("kg/cm2", "kgf/cm²", "Kg/cm^2"), 10),
    **{"cmH2O": 0.01, "PSI": PSI, "bar": BAR, "barg": BAR, "ft": 0.3048, "МПа": 10 * BAR},
}


@pytest.mark.parametrize("place", PLACES)
def test_a_unit_wherever_it_is_written(read, place):
    for unit, metres in METRES.items():
        values = read(PLACES[place].format(unit), ids=["J1"]).values
        assert values.J1.tolist() == pytest.approx([2 * metres]), unit


@pytest.mark.parametrize("unit", ["furlongs", "psia", "bar abs", "mmHg", "l/s", "V"])
@pytest.mark.parametrize("place", PLACES)
def test_no_other_unit_is_taken_for_metres(read, place, unit):
    try:
        series = read(PLACES[place].format(unit), ids=["J1"])
    except InputError as error:
        assert unit in str(error) or unit == "V"
    else:
        assert "J1" not in series.values


@pytest.mark.parametrize(
    "title",
    [
        "Pressures in Madrid",
        "Pressure in zone 3, 150 mm main",
        "Erie, PA",
        "Elevation (m): 120",
        "Time (dd/mm/yyyy hh:mm)",
        "Unit: 4411",
        "Pressure log (north)\nPressures in m",
        "Flows in l/s",
    ],
)
def test_a_title_that_states_no_other_unit(read, title):
    assert read(f"{title}\ntime;J1\n0;2\n", ids=["J1"]).values.J1.tolist() == [2]


@pytest.mark.parametrize(
    "title",
    [
        "Pressure log - cm",
        "Range: 0-10 bar",
        "Elevation in ft",
        "Logger at Temple Bar",
        "Level in m; pressure in bar",
    ],
)
def test_a_unit_that_is_only_mentioned_is_asked_for(read, title):
    with pytest.raises(InputError, match="--unit"):
        read(f"{title}\ntime;J1\n0;2\n")
    assert read(f"{title}\ntime;J1\n0;2\n", unit="kg/cm2").values.J1.tolist() == [20]


def test_units_that_change_or_disagree(read):
    assert read("time,J1\n0,4 kg/cm2\n5,41 m\n9,\n").values.J1.dropna().tolist() == [40, 41]
    for text in ("time,J1 (m),Unit\n0,4,bar\n", "time,J1 (m)\n0,4 bar\n"):
        with pytest.raises(InputError, match="as bar and as m"):
            read(text)
    with pytest.raises(InputError, match=r"line 4.*has no unit"):
        read("time,J1\n0,4 bar\n5,41 m\n9,3\n")


@pytest.mark.parametrize(
    ("unit", "litres"),
    [
        ("L/s", 1),
        ("lps", 1),
        ("l/min", 1 / 60),
        ("m³/h", 1 / 3.6),
        ("m3/s", 1000),
        ("m3/d", 1 / 86.4),
        ("Ml/d", 11.574074),
        ("gpm", 0.0630902),
        ("MGD", 43.812636),
        ("cfs", 28.316847),
    ],
)
def test_flows(read, network, unit, litres):
    for text, option in ((f"time,P1 [{unit}]\n0,-2\n", None), ("time,P1\n0,-2\n", unit)):
        series = read(text, network=network, flow_unit=option)
        assert series.flows.P1.tolist() == pytest.approx([-0.002 * litres])


def test_nodes_links_and_reservoirs_stay_apart(read, network):
    series = read("time,10,10 (l/s),R,p227\n0,40,5,61,3\n", network=network)
    tables = (series.values, series.flows, series.heads, series.at_nodes)
    assert [table.loc[0].to_dict() for table in tables] == [
        {"10": 40},
        {"10": 0.005},
        {"R": 61},
        {"10": 40, "R": 61},
    ]
    assert "'p227': left out, since it is a link" in series.notes[0]


def test_unknown_names_are_told_with_the_lines_to_add(network):
    with pytest.raises(InputError, match=r'(?s)--tags.*\ntag,id\nPT.1,\n"a,b",$'):
        require_nodes(["J1", "PT.1", "a,b"], network, "x.csv")
    with pytest.raises(InputError, match="It is a pipe") as refusal:
        require_nodes(["p227"], network, "x.csv")
    assert "n227" not in str(refusal.value)

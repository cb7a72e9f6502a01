import json
import zipfile

import openpyxl
import pandas as pd
import pytest

from leaklab.errors import InputError
from leaklab.network.reader import parse_network
from leaklab.report import Study, compare_number, new_figure, not_comparable, plot_network
from leaklab.report.style import save_figure
from leaklab.report.tables import markdown_text, write_csv
from leaklab_field.pages.files import write_results


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [(1.3, "reproduced"), (0.7, "reproduced"), (1.31, "differs"), (float("nan"), "differs")],
)
def test_the_verdict_follows_from_the_tolerance(ours, verdict):
    claim = compare_number("x", "Table 1", 1.0, ours, 0.3)
    assert claim.verdict == verdict
    assert claim.note == ("The cause is unknown." if verdict == "differs" else "")


def test_text_is_never_a_formula_in_csv(tmp_path):
    table = pd.DataFrame({"=id": ["=1+1", "@a", "-5", "+A1", "Depósito"], "value": -1.5})
    write_csv(table, tmp_path / "t.csv", mark=True)
    assert (tmp_path / "t.csv").read_bytes().decode().split("\n") == [
        "\ufeff'=id,value",
        *(f"{text},-1.5" for text in ["'=1+1", "'@a", "-5", "'+A1", "Depósito"]),
        "",
    ]


def test_ids_stay_text_in_the_workbook(tmp_path):
    ids = ["007", "1E5", "3-4", "=1+1"]
    write_results(tmp_path, {}, {"nodes.csv": pd.DataFrame({"node": ids, "m": [1.5, None, 2, 3]})})
    sheet = openpyxl.load_workbook(tmp_path / "tables.xlsx")["nodes"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][1:]] == [(i, "s") for i in ids]
    assert [cell.value for cell in sheet["B"]] == ["m", 1.5, None, 2, 3]


def test_the_workbook_holds_no_date_of_writing(tmp_path):
    write_results(tmp_path, {}, {"nodes.csv": pd.DataFrame({"m": [1.5]})})
    with zipfile.ZipFile(tmp_path / "tables.xlsx") as parts:
        assert {part.date_time for part in parts.infolist()} == {(1980, 1, 1, 0, 0, 0)}
    properties = openpyxl.load_workbook(tmp_path / "tables.xlsx").properties
    assert properties.created.year == properties.modified.year == 1980


def test_results_never_replace_an_input(tmp_path):
    (tmp_path / "heads.csv").write_text("mine")
    with pytest.raises(InputError, match="is an input"):
        write_results(tmp_path, {}, {"heads.csv": b"new"}, inputs=[tmp_path / "heads.csv"])
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"heads.csv": "mine"}


def test_text_is_never_markup_in_markdown():
    assert markdown_text("<b>a|b</b>\n[x](y)") == r"&lt;b&gt;a\|b&lt;/b&gt; \[x\](y)"


def test_an_id_is_never_a_formula_on_a_map(tmp_path):
    text = "[JUNCTIONS]\n$\\x$ 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\np R $\\x$ 10 10 100\n"
    axes = plot_network(parse_network(text, "odd"), sensors=["$\\x$"])
    save_figure(axes.figure, tmp_path / "map.png")  # as a formula, it would not parse
    assert [label.get_text() for label in axes.texts] == [r"\$\x\$"]


@pytest.mark.parametrize("side", [1, -1])
def test_a_label_keeps_clear_of_the_pipes(side):
    text = (
        "[JUNCTIONS]\nJ 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\np R J 10 10 100\n"
        f"[COORDINATES]\nJ 0 0\nR {side} {side}\n"
    )
    (label,) = plot_network(parse_network(text, "line"), sensors=["J"]).texts
    assert side * sum(label.xyann) <= 1e-9


def test_a_study_writes_nothing_until_it_concludes(tmp_path):
    study = Study("casillas2015", "A title", tmp_path / "out")
    study.table("table1", study.published("table1"))
    study.figure("first", new_figure()[0], "First.")
    study.figure("second", new_figure()[0], "Second.", headline=True)
    study.record_seconds("step", 1.5)
    assert not list(tmp_path.iterdir())

    study.conclude([not_comparable("x", "Table 2", 1, 2.0, "Stand-in.")])
    out = tmp_path / "out"
    assert (out / "comparison.csv").read_text().splitlines() == [
        "claim,source,published,ours,tolerance,verdict,note,kind",
        "x,Table 2,1,2,,not comparable,Stand-in.,detail",
    ]
    assert pd.read_csv(out / "tables" / "table1.csv").overlaps.tolist() == [5, 1, 0]
    assert (out / "timings.csv").read_text() == "step,seconds\nstep,1.5\n"
    assert json.loads((out / "study.json").read_text())["figure"] == "figures/second.png"


@pytest.mark.parametrize("gap", [1.5, float("nan")])
def test_a_table_of_numbers_reads_back_from_the_workbook(gap, tmp_path):
    heads = pd.DataFrame({f"N{i}": [i / 7, -1e-20 * i, gap] for i in range(30)})
    heads.index = pd.Index([0, 0.01, 0.02], name="time")
    write_results(tmp_path, {}, {"ids.csv": pd.DataFrame({"id": ["007"]}), "heads.csv": heads})
    back = pd.read_excel(tmp_path / "tables.xlsx", "heads", index_col="time")
    pd.testing.assert_frame_equal(back, heads, rtol=1e-15, atol=0)


def test_a_study_without_a_folder_links_the_full_runs_table(monkeypatch):
    shown = []
    monkeypatch.setattr("leaklab.report.study._display", shown.append)
    Study("casillas2015", "A title").show(pd.DataFrame({"Sensors": [2]}), "table1")
    assert shown[-1]["text/markdown"].endswith("(../results/casillas2015/tables/table1.csv)")

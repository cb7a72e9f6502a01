"""The runner, the scoreboard and `leaklab reproduce`, on a study of a few cells."""

import nbformat
import papermill
import pytest

from leaklab.pipeline import parameters
from leaklab_field.cli import main

pytestmark = pytest.mark.slow

PARAMETERS = 'network = "hanoi"\nsize = 2\ninterrupt = False\nfull = False\noutput = None'
OPENING = """
import sys
import pandas as pd
from leaklab.parallel.mapping import progress_environment
from leaklab.datasets import load_network
from leaklab.report import Study, compare_number, new_figure
study = Study("tiny", "A <tiny> study", output)
study.abstract()
"""
REST = """
print("a warning that names", output, file=sys.stderr)
assert progress_environment() == {"LEAKLAB_PROGRESS": "lines"}  # pytest's stderr is no screen
study.table("sizes", pd.DataFrame({"size": [size], "id": "7"}), summary={"size": "Size (m)"})
study.say("Pipe <b>$1 is long.")
study.figure("empty", new_figure()[0], "Nothing.")
junctions = load_network(network).n_junctions
with study.timed("all"):
    claims = [compare_number("Junctions", "Table 1", 31, junctions, 0, kind="main")]
claims.append(compare_number("Size", "Table 2", 3, size, 0, cause="It is <small>."))
claims.append(compare_number("Pipes", "Text", 36, 34, 0, cause="A slip.", kind="misprint"))
study.metrics(junctions=junctions, undefined=float("nan"))
study.conclude(claims, "Size is in <m>.")
if interrupt:
    raise KeyboardInterrupt
if full:
    raise OSError(28, "No space left on device")
"""


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "timings.csv")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def reproduce(out, *more):
    return main(["reproduce", "--profile", "quick", "--out", str(out), *more])


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    root = tmp_path_factory.mktemp("project")
    cells = [
        nbformat.v4.new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(OPENING),
        nbformat.v4.new_code_cell(REST),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), root / "tiny.ipynb")
    (root / "params.yaml").write_text("tiny: {quick: {size: 2}}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parameters, "NOTEBOOKS", root)
        patch.setattr(parameters, "PARAMS", root / "params.yaml")
        assert reproduce(root / "out") == 0
        yield root


def test_a_second_run_elsewhere_gives_the_same_bytes(project, tmp_path):
    assert reproduce(tmp_path) == 0
    first = contents(project / "out")
    assert contents(tmp_path) == first
    assert {"tiny/notebook.ipynb", "tiny/notebook.html", "index.html"} <= first.keys()
    assert not any(str(project).encode() in content for content in first.values())


def shown(project, cell):
    notebook = nbformat.read(project / "out" / "tiny" / "notebook.ipynb", as_version=4)
    return [output.data for output in notebook.cells[cell].outputs]


def test_the_main_claims_and_the_figure_stand_above_the_cell_that_computes_them(project):
    claims, figure, caption = shown(project, -2)
    assert claims["text/plain"].splitlines() == [
        "Main claims: 1 reproduced",
        "Claim,Verdict,Claimed,Ours",
        "Junctions,reproduced,31,31",
    ]
    assert "image/png" in figure
    assert caption["text/plain"] == "Nothing."


def test_a_summary_links_its_full_table_and_a_sentence_stays_text(project):
    summary, link, sentence, *_ = shown(project, -1)
    assert summary["text/plain"] == "Size (m)\n2\n"
    assert link["text/markdown"].endswith("(tables/sizes.csv)")
    assert (project / "out" / "tiny" / "tables" / "sizes.csv").read_text() == "size,id\n2,7\n"
    assert "Pipe &lt;b&gt;$1 is long." in sentence["text/html"]


def test_the_scoreboard_leads_with_main_claims_and_sets_misprints_apart(project):
    page = (project / "out" / "README.md").read_text()
    assert "| [tiny](tiny/notebook.ipynb) | quick | 1 | 1 | 0 | 0 | 1 |" in page
    parts = [
        "| Junctions | **reproduced** | 31 |",
        "Details that",
        "| Size",
        "# Misprints",
        "| Pipes",
    ]
    assert sorted(parts, key=page.index) == parts
    assert "| Size | Table 2 | 3 | 2 | It is &lt;small&gt;. |" in page
    assert "Size is in &lt;m&gt;." in page
    assert "![Nothing.](tiny/figures/empty.png)" in page
    assert "<tiny>" not in (project / "out" / "index.html").read_text()


@pytest.mark.parametrize(
    ("setting", "status", "message"),
    [
        ("network=absent.inp", 2, "absent.inp: no such file"),
        ("sise=3", 2, "no parameter 'sise'. Did you mean 'size'?"),
        ("interrupt=true", 130, "interrupted"),
        ("full=true", 2, "the disk is full. Earlier results are whole."),
    ],
)
def test_a_failed_run_leaves_earlier_results_whole(project, capsys, setting, status, message):
    before = contents(project / "out")
    assert reproduce(project / "out", "--set", "size=9", "--set", setting) == status
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert contents(project / "out") == before


def test_a_notebook_runs_in_this_python_whichever_is_named_python3(project, tmp_path, monkeypatch):
    (foreign := tmp_path / "kernels" / "python3").mkdir(parents=True)
    (foreign / "kernel.json").write_text('{"argv": ["no-such-python"], "language": "python"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    assert reproduce(tmp_path / "out") == 0
    assert (tmp_path / "out" / "tiny" / "metrics.json").read_text() == '{\n  "junctions": 31\n}\n'


def test_a_users_own_readme_is_not_replaced(project, tmp_path, capsys):
    (tmp_path / "README.md").write_text("mine")
    assert reproduce(tmp_path) == 2
    assert "is not leaklab's" in capsys.readouterr().err
    assert contents(tmp_path) == {"README.md": b"mine"}


def test_papermill_alone_refuses_a_misspelt_parameter(project):
    options = {"kernel_name": "python3", "language": "python", "progress_bar": False}
    with pytest.raises(papermill.PapermillExecutionError, match="no parameter 'sise'"):
        papermill.execute_notebook(project / "tiny.ipynb", None, {"sise": 3}, **options)

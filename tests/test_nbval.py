import subprocess
import sys

import nbformat
import pandas as pd
import pytest

from leaklab.report import study

pytestmark = pytest.mark.slow


def test_nbval_fails_when_a_number_in_a_stored_table_changes(tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr(study, "_display", shown.append)
    study.show_table(pd.DataFrame({"overlaps": [5]}))
    stored = [nbformat.v4.new_output("display_data", shown[0])]
    source = "import pandas as pd\nfrom leaklab.report.study import show_table\n"
    cells = [
        nbformat.v4.new_code_cell(
            f"{source}show_table(pd.DataFrame({{'overlaps': [{computed}]}}))",
            execution_count=1,
            outputs=stored,
        )
        for computed in (5, 6)
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "stored.ipynb")
    command = [sys.executable, "-m", "pytest", "-v", "--nbval", "--nbval-current-env", "."]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "Cell 0 PASSED" in report
    assert "Cell 1 FAILED" in report

"""Third-party records, where they are at hand, against pandas told their format."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from leaklab_field.records.reader import read_series

RECORDS = Path(__file__).parents[4] / "shared" / "reference"
EUROPEAN = {"sep": ";", "decimal": ","}


@pytest.mark.slow
@pytest.mark.skipif(not RECORDS.is_dir(), reason="these records are not part of the project")
@pytest.mark.parametrize(
    ("name", "form", "table", "factor", "step"),
    [
        ("year/flows.csv.gz", {}, "flows", 1 / 3600, 900),
        ("battledim/levels_2019.csv.gz", EUROPEAN, "values", 1, 300),
        ("demand/bwdf_inflows.csv", {}, "flows", 1e-3, 3600),  # in local time, with summer time
    ],
)
def test_years_of_records(name, form, table, factor, step):
    read = getattr(read_series(RECORDS / name), table)
    np.testing.assert_allclose(read, factor * pd.read_csv(RECORDS / name, index_col=0, **form))
    assert np.diff(read.index).min() == step == np.median(np.diff(read.index))

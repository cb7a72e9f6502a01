"""A DataFrame as a table, so that it is understood as a file would be."""

import numpy as np
import pandas as pd

from leaklab.errors import InputError
from leaklab.series.cells import as_text
from leaklab.series.columns import Column, Table
from leaklab.series.headings import names_time
from leaklab.series.stamps import looks_like_clock, looks_like_date


def frame_table(frame: pd.DataFrame, origin: str, time_unit: str | None) -> Table:
    """Numbers in the index, or under `time`, are seconds unless `time_unit` says otherwise."""
    if frame.empty:
        raise InputError(f"{origin}: the table is empty.")
    lines = np.arange(1, len(frame) + 1)
    columns = [_column(origin, name, cells, lines) for name, cells in frame.items()]
    has_time = any(
        names_time(c.heading) or looks_like_date(c.cell(0)) or looks_like_clock(c.cell(0))
        for c in columns
    )
    index = frame.index
    for level in reversed(range(index.nlevels)):
        name, cells = index.names[level], index.get_level_values(level)
        is_row_number = name is None and cells.dtype.kind in "iuf" and has_time
        if not is_row_number:
            is_time = index.nlevels == 1 and not has_time and not names_time(str(name))
            columns.insert(0, _column(origin, "time" if is_time else name or "index", cells, lines))
    unit = time_unit or "s"
    return Table(
        origin,
        [
            Column(origin, c.heading, c.texts, c.codes, lines, unit * (c.heading == "time"))
            for c in columns
        ],
    )


def _column(origin: str, name: object, cells: pd.Series | pd.Index, lines: np.ndarray) -> Column:
    if cells.dtype.kind == "m":
        cells = cells / pd.Timedelta(seconds=1)
        name = "time (s)"
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    missing = pd.isna(distinct) | distinct.isin([np.inf, -np.inf] * (cells.dtype.kind == "f"))
    texts = ["" if gap else as_text(v) for v, gap in zip(distinct.tolist(), missing, strict=True)]
    heading = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    return Column(origin, heading, np.array(texts, dtype=object), codes, lines).rewritten(texts)

"""Readings and traces, as `locate` and `diagnose` take them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias, TypedDict

import pandas as pd

from leaklab._files.disk import PathLike
from leaklab._jobs.inputs import say
from leaklab._result import Inputs
from leaklab.network import Network
from leaklab.series import Series, read_series

RecordSource: TypeAlias = PathLike | Sequence[PathLike] | Series | pd.DataFrame


class SeriesOptions(TypedDict, total=False):
    """The options of `read_series` that a job passes on."""

    unit: str | None
    time_unit: str | None
    decimal: str | None
    date_order: str | None
    timezone: str | None
    repeats: str | None
    missing: Sequence[str | float]
    sheet: str | None

"""Readings and traces, as `locate`, `monitor` and `diagnose` take them."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from leaklab._files.disk import PathLike
from leaklab._jobs.inputs import say
from leaklab.errors import InputError, suggestion
from leaklab.network import Network
from leaklab.series import Series, read_series
from leaklab.series.reader import SeriesSource


class SeriesOptions(TypedDict, total=False):
    """The options of `read_series` that a job passes on."""

    tags: PathLike | Mapping[str, str] | None
    unit: str | None
    flow_unit: str | None
    time_unit: str | None
    decimal: str | None
    date_order: str | None
    timezone: str | None
    repeats: str | None
    missing: Sequence[str | float]
    sheet: str | None


def open_records(
    sources: list[SeriesSource], network: Network, encoding: str | None, options: SeriesOptions
) -> list[Series]:
    """Each source as a series, with its reader's notes said."""
    known = SeriesOptions.__annotations__
    for option in options.keys() - known.keys():
        raise TypeError(f"There is no option {option!r}.{suggestion(option, known)}")
    given = [option for option, value in options.items() if value is not None]
    if given and all(isinstance(source, Series) for source in sources):
        raise InputError(f"A Series is read already. Give {' and '.join(given)} to read_series.")
    records = []
    for source in sources:
        records.append(series := read_series(source, network=network, encoding=encoding, **options))
        say(*series.notes)
    return records

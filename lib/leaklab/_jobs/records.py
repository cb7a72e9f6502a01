"""Readings and traces, as `locate` and `diagnose` take them."""

import os
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias, TypedDict

import pandas as pd

from leaklab._files.disk import PathLike
from leaklab._jobs.inputs import say
from leaklab._result import Inputs
from leaklab.errors import InputError, suggestion
from leaklab.network import Network
from leaklab.series import Series, read_series

RecordSource: TypeAlias = PathLike | Sequence[PathLike] | Series | pd.DataFrame


class SeriesOptions(TypedDict, total=False):
    """The options of `read_series` that a job passes on."""

    unit: str | None
    flow_unit: str | None
    time_unit: str | None
    decimal: str | None
    date_order: str | None
    timezone: str | None
    repeats: str | None
    missing: Sequence[str | float]
    sheet: str | None


class Record(NamedTuple):
    role: str  # such as "baseline"
    name: str  # for messages
    content: Series | pd.DataFrame


def open_records(
    sources: dict[str, RecordSource], network: Network, encoding: str | None, options: SeriesOptions
) -> list[Record]:
    """Read those of `sources`, by their roles, that are files, and say the reader's notes."""
    known = SeriesOptions.__annotations__
    for option in options.keys() - known.keys():
        raise TypeError(f"There is no option {option!r}.{suggestion(option, known)}")
    if options and all(isinstance(s, Series | pd.DataFrame) for s in sources.values()):
        raise InputError(
            f"{', '.join(options)}: this applies to files, and the {' and '.join(sources)} given "
            "are read already. Pass it to read_series."
        )
    records = []
    for role, source in sources.items():
        name = role
        if not isinstance(source, Series | pd.DataFrame):
            paths = [source] if isinstance(source, str | os.PathLike) else source
            source = read_series(source, ids=network.node_ids, encoding=encoding, **options)
            name = ", ".join(map(str, paths)) if len(paths) <= 2 else role
        if isinstance(source, Series):
            say(*source.notes)
        records.append(Record(role, name, source))
    return records


def with_records(inputs: Inputs, records: list[Record]) -> Inputs:
    """`inputs`, with the files of these records and what was understood of them."""
    read = {role: content for role, _, content in records if isinstance(content, Series)}
    return Inputs(
        inputs.network,
        (*inputs.other_files, *(path for series in read.values() for path in series.files)),
        tuple(f"{role.capitalize()}: {series}" for role, series in read.items()),
        tuple(note for series in read.values() for note in series.notes),
    )

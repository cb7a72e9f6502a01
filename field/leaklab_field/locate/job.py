"""`leaklab.locate`: read the user's files, locate the leak and print the notes."""

from dataclasses import replace
from datetime import date
from typing import Unpack

from leaklab.network import NetworkSource
from leaklab_field.estimation.model import DEMAND_ERROR, NOISE
from leaklab_field.inputs import open_network, say
from leaklab_field.locate.locator import locate_leak
from leaklab_field.locate.result import LeakLocation
from leaklab_field.records.reader import SeriesOptions, SeriesSource, open_records


def locate(
    network: NetworkSource,
    readings: SeriesSource,
    baseline: SeriesSource | None = None,
    *,
    since: str | date | None = None,
    noise: float = NOISE,
    demand_error: float = DEMAND_ERROR,
    encoding: str | None = None,
    crs: str | int | None = None,
    **options: Unpack[SeriesOptions],
) -> LeakLocation:
    """Tell from pressure readings whether there is a leak, and where to search for it.

    Parameters
    ----------
    network : path, Network or WNTR model
    readings : path, list of paths, Series or DataFrame
        A path may be a folder. A DataFrame has seconds or timestamps as its index, and pressures
        in m under each node id. Flows, tank levels and the heads of reservoirs are used too.
    baseline : likewise, optional
        Readings from before the leak, which cancel most of the model's error.
    since : str or datetime, optional
        In place of `baseline`: when the leak began, in the record's local time, such as
        "2025-03-14T06:30". Up to a week from then is compared with like days before.
    noise : float
        A logger's noise, as a standard deviation in m. A first guess, which the readings correct.
    demand_error : float
        The fraction by which a junction's demand differs from day to day, likewise.
    encoding : str, optional
        The code page of files that are not Unicode, such as cp1251.
    crs : str or int, optional
        The system of the network's coordinates, such as "EPSG:25830", for longitude and latitude.
    **options
        Those of `read_series`, such as `unit`, `timezone` and `tags`. They apply to all files.
        `time_column`, `id_column`, `value_column` and `flag_column` name a file's columns.

    Returns
    -------
    LeakLocation
        Whether a leak was detected, and the `candidates` for its place. Nothing is random.

    Examples
    --------
    >>> import leaklab
    >>> during, before = leaklab.example("town_during.csv"), leaklab.example("town_before.csv")
    >>> leaklab.locate(leaklab.example("town.inp"), during, baseline=before)
    <LeakLocation: a leak, likeliest at J57>
    """
    network = open_network(network, encoding, crs)
    sources = [readings] if baseline is None else [readings, baseline]
    records = open_records(sources, network, encoding, options)
    found = locate_leak(network, *records, since=since, noise=noise, demand_error=demand_error)
    advice = []
    if (unit := options.get("unit")) and not found.explained:
        advice.append(f"Check that every file is in {unit}: --unit applies to them all.")
    say(*found.notes, *advice)
    record_notes = (*(note for series in records for note in series.notes), *advice)
    return replace(found, inputs=replace(found.inputs, record_notes=record_notes))

"""`leaklab.locate`."""

from dataclasses import replace
from typing import Unpack

from leaklab._jobs.inputs import open_network, say
from leaklab._jobs.records import RecordSource, SeriesOptions, open_records, with_records
from leaklab.network import NetworkSource
from leaklab.sensors.location import LeakLocation, locate_leak
from leaklab.sensors.location.records import as_record
from leaklab.sensors.operation import DEMAND_ERROR, NOISE


def locate(
    network: NetworkSource,
    readings: RecordSource,
    baseline: RecordSource | None = None,
    *,
    noise: float = NOISE,
    demand_error: float = DEMAND_ERROR,
    encoding: str | None = None,
    **options: Unpack[SeriesOptions],
) -> LeakLocation:
    """Tell from pressure readings whether there is a leak, and where to search for it.

    Parameters
    ----------
    network : path, Network or WNTR model
    readings : path, list of paths, Series or DataFrame
        A path may be a folder. A DataFrame has seconds or timestamps as its index, and pressures
        in m under each node id.
    baseline : likewise, optional
        Readings from before the leak, which cancel most of the model's error.
    noise : float
        A logger's noise, as a standard deviation in m. A first guess, which the readings correct.
    demand_error : float
        The fraction by which a junction's demand differs from day to day, likewise.
    encoding : str, optional
        The code page of files that are not Unicode, such as cp1251.
    **options
        Those of `read_series`, such as `unit`, `timezone` and `tags`. They apply to all files.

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
    network = open_network(network, encoding)
    sources = {"readings": readings} | ({} if baseline is None else {"baseline": baseline})
    records = open_records(sources, network, encoding, options)
    windows = [as_record(record.content, network, record.name) for record in records]
    found = locate_leak(network, *windows, noise=noise, demand_error=demand_error)
    inputs = with_records(found.inputs, records)
    say(*found.notes)
    if (unit := options.get("unit")) and not found.explained:
        advice = f"Check that every file is in {unit}: --unit applies to them all."
        inputs = replace(inputs, record_notes=(*inputs.record_notes, advice))
        say(advice)
    return replace(found, inputs=inputs)

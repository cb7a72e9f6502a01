"""`leaklab.monitor`: from a network and a long record to the leaks in it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Unpack

from threadpoolctl import threadpool_limits

from leaklab.network import Network, NetworkSource
from leaklab.network.scenarios import SteeredSolver, diurnal_baseline
from leaklab.parallel.mapping import progress
from leaklab_field.inputs import open_network, say
from leaklab_field.monitor.detector import ChangeDetector
from leaklab_field.monitor.estimator import StateEstimator
from leaklab_field.monitor.findings import tabulate
from leaklab_field.monitor.record import hourly_record
from leaklab_field.monitor.result import Monitoring
from leaklab_field.pages.result import Inputs
from leaklab_field.records.reader import SeriesOptions, SeriesSource, open_records
from leaklab_field.records.series import Series


def monitor(
    network: NetworkSource,
    record: SeriesSource,
    *,
    encoding: str | None = None,
    crs: str | int | None = None,
    **options: Unpack[SeriesOptions],
) -> Monitoring:
    """Find the leaks in weeks to years of readings: when, where, and how large.

    The model is calibrated on the first week, and what leaks then is part of the baseline. Each
    later day is judged without those after it, so an alarm is one that could have been raised.

    Parameters
    ----------
    network : path, Network or WNTR model
    record : path, list of paths, Series or DataFrame
        At least 14 days of pressures, flows, tank levels and heads of reservoirs, in any mix. A
        path may be a folder. A DataFrame has seconds or timestamps as its index, and pressures in
        m under each node id.
    encoding : str, optional
        The code page of files that are not Unicode, such as cp1251.
    crs : str or int, optional
        The system of the network's coordinates, such as "EPSG:25830", for longitude and latitude.
    **options
        Those of `read_series`, such as `flow_unit`, `timezone` and `tags`.
        `time_column`, `id_column`, `value_column` and `flag_column` name a file's columns.

    Returns
    -------
    Monitoring
        The `leaks`, their daily `flows` in L/s, and the `sensor_faults`. Nothing is random.

    Examples
    --------
    >>> import leaklab
    >>> leaklab.monitor(leaklab.example("town.inp"), leaklab.example("town_record.csv"))
    <Monitoring: 2 leaks, 2 running>
    """
    network = open_network(network, encoding, crs)
    (series,) = open_records([record], network, encoding, options)
    found = monitor_record(network, series)
    say(*found.notes)
    return replace(found, inputs=replace(found.inputs, record_notes=series.notes))


def monitor_record(network: Network, series: Series) -> Monitoring:
    """As `leaklab.monitor`, for a network and a record that are already read."""
    with calibrated_estimator(network, series) as estimator:
        detector = ChangeDetector(estimator)
        for day in progress(range(len(estimator.record.values)), "days"):
            detector.add_day(day)
    inputs = Inputs(network, series.files, (f"Record: {series}",))
    return tabulate(estimator.record, detector, inputs)


@contextmanager
def calibrated_estimator(network: Network, series: Series) -> Iterator[StateEstimator]:
    """The calibrated model, ready to give the residuals of any day of the record."""
    baseline = diurnal_baseline(network)
    # The matrices are small, so that threads cost more than they give.
    with SteeredSolver(network) as solver, threadpool_limits(1):
        yield StateEstimator(hourly_record(series, solver, baseline), solver, baseline)

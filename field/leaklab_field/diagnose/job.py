"""`leaklab.diagnose`: read the user's files, and diagnose the trace."""

from dataclasses import replace
from typing import Unpack

from leaklab.files import PathLike
from leaklab.network import NetworkSource
from leaklab.transient import TransientTest, read_test
from leaklab_field.diagnose import inversion
from leaklab_field.diagnose.calibration import Uncertainty
from leaklab_field.diagnose.result import Diagnosis
from leaklab_field.inputs import open_network, say
from leaklab_field.pages.result import Inputs
from leaklab_field.records.reader import SeriesOptions, SeriesSource, open_records


def diagnose(
    network: NetworkSource,
    test: TransientTest | PathLike,
    trace: SeriesSource,
    *,
    noise: float | None = None,
    most_faults: int = 6,
    uncertainty: Uncertainty | None = None,
    wave_speed_error: float | None = None,
    pipe_wave_speed_error: float | None = None,
    pipe_diameter_error: float | None = None,
    pipe_friction_error: float | None = None,
    junction_demand_error: float | None = None,
    encoding: str | None = None,
    crs: str | int | None = None,
    **options: Unpack[SeriesOptions],
) -> Diagnosis:
    """Find leaks, blockages and deteriorated reaches from a recorded transient.

    Parameters
    ----------
    network : path, Network or WNTR model
    test : path or TransientTest
        The test that was made. Any faults in it are ignored.
    trace : path, list of paths, Series or DataFrame
        A DataFrame has heads in m, indexed by time in s, with a column for each sensor.
    noise : float, optional
        The standard deviation of one reading, in m. By default it is estimated.
    most_faults : int
        The search stops at this many faults.
    uncertainty : Uncertainty, optional
        How far the model may be off. The next five arguments each replace one of its values.
    wave_speed_error, pipe_wave_speed_error : float, optional
        Standard deviations as fractions: of all wave speeds together (0.03), and of each (0.01).
    pipe_diameter_error, pipe_friction_error, junction_demand_error : float, optional
        Likewise, of each diameter (0.01), each pipe's head loss (0.15) and each demand (0.1).
    encoding : str, optional
        The code page of files that are not Unicode, such as cp1251.
    crs : str or int, optional
        The system of the network's coordinates, such as "EPSG:25830", for longitude and latitude.
    **options
        Those of `read_series`, such as `unit`, `time_unit` and `tags`.
        `time_column`, `id_column`, `value_column` and `flag_column` name a file's columns.

    Returns
    -------
    Diagnosis
        Its `findings` have positions in m, with intervals. Nothing is random.

    Examples
    --------
    >>> import dataclasses, leaklab
    >>> network = leaklab.example("lin2019_a.inp")
    >>> test = leaklab.read_test(leaklab.example("closure_with_leak.yaml"))
    >>> test = dataclasses.replace(test, duration=5)
    >>> leaklab.diagnose(network, test, leaklab.simulate(network, test).heads, noise=0.02)
    <Diagnosis: leak in P11>
    """
    errors = {
        "wave_speed": wave_speed_error,
        "pipe_wave_speed": pipe_wave_speed_error,
        "pipe_diameter": pipe_diameter_error,
        "pipe_friction": pipe_friction_error,
        "junction_demand": junction_demand_error,
    }
    given = {name: error for name, error in errors.items() if error is not None}
    network, test = open_network(network, encoding, crs), read_test(test, encoding=encoding)
    (series,) = open_records([trace], network, encoding, options)
    found = inversion.diagnose(
        network,
        test,
        series.at_nodes,
        noise=noise,
        uncertainty=replace(uncertainty or Uncertainty(), **given),
        most_faults=most_faults,
        name=series.name if series.files else "the trace",
    )
    say(*found.notes)
    inputs = Inputs(network, (test.path, *series.files), (f"Trace: {series}",), series.notes)
    return replace(found, inputs=inputs)

"""From a network and a record to the leaks in it."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from leaklab._result import Inputs
from leaklab.network import Network
from leaklab.network.steering import SteeredSolver, model_routine
from leaklab.parallel.mapping import progress
from leaklab.sensors.monitoring.calibration import calibrate
from leaklab.sensors.monitoring.outcome import Monitoring, outcome
from leaklab.sensors.monitoring.record import hourly_record
from leaklab.sensors.monitoring.tracker import Tracker
from leaklab.sensors.monitoring.twin import Twin
from leaklab.series import Series


def monitor_record(network: Network, series: Series) -> Monitoring:
    """Calibrate the model on the first days, and then take the days one by one."""
    with calibrated_twin(network, series) as twin:
        tracker = Tracker(twin)
        for day in progress(range(len(twin.record.values)), "days"):
            tracker.take(day)
    return outcome(twin, tracker, Inputs(network, series.files, (f"Record: {series}",)))


@contextmanager
def calibrated_twin(network: Network, series: Series) -> Iterator[Twin]:
    """The model, ready to follow any day of the record."""
    routine = model_routine(network)
    # The matrices are small, so that threads cost more than they give.
    with SteeredSolver(network) as solver, threadpool_limits(1):
        twin = Twin(hourly_record(series, solver, routine), solver, routine)
        calibrate(twin)
        yield twin

"""Find the leaks in a long record, day by day as they happen."""

from leaklab.sensors.monitoring.outcome import Monitoring
from leaklab.sensors.monitoring.run import monitor_record

__all__ = ["Monitoring", "monitor_record"]

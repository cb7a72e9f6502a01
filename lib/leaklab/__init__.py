"""Leak location in water networks: five papers reproduced, and their methods for your files.

`read_network`, `read_series` and `read_test` read the files. `place`, `locate`, `monitor`,
`partition`, `simulate` and `diagnose` do what the commands of those names do. Their results show
themselves in a notebook, print their summary, and have `plot()` and `save(folder)`. The same import
reaches the parts that they work with, as in `leaklab.transient.Leak`.

The papers' methods are in this package. The jobs are in `leaklab_field`, which builds on it, and
the table below forwards their names.

Examples
--------
>>> import leaklab
>>> town = leaklab.read_network(leaklab.example("town.inp"))
>>> len(leaklab.place(town, 2).sensors)
2
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "SolveError",
    "diagnose",
    "example",
    "locate",
    "monitor",
    "partition",
    "place",
    "read_network",
    "read_series",
    "read_test",
    "simulate",
    "simulated_field",
]

# For each public import path: the modules that define its names, and those names. A module is
# imported when one of its names is first used, since that can take a second.
_FORWARDED: dict[str, dict[str, list[str]]] = {
    "leaklab": {
        "leaklab.errors": ["InputError", "SolveError"],
        "leaklab.network": ["read_network"],
        "leaklab.report.display": ["_network_page"],  # how a `Network` shows itself
        "leaklab.transient": ["read_test"],
        "leaklab_field.benchmark.simulated_field": ["simulated_field"],
        "leaklab_field.diagnose.job": ["diagnose"],
        "leaklab_field.inputs": ["example"],
        "leaklab_field.locate.job": ["locate"],
        "leaklab_field.monitor.job": ["monitor"],
        "leaklab_field.partition.job": ["partition"],
        "leaklab_field.place.job": ["place"],
        "leaklab_field.records.reader": ["read_series"],
        "leaklab_field.simulate.job": ["simulate"],
    },
    "leaklab.cli": {"leaklab_field.cli": ["main"]},
    "leaklab.districts": {
        "leaklab_field.partition.fixed_boundaries": ["partition"],
        "leaklab_field.partition.result": ["Partition"],
    },
    "leaklab.report.diagnoses": {
        "leaklab_field.diagnose.figures": ["plot_smallest_leaks"],
        "leaklab_field.diagnose.result": ["plot_diagnosis"],
    },
    "leaklab.report.district_maps": {
        "leaklab_field.partition.figures": ["plot_districts", "plot_pressures"],
    },
    "leaklab.report.sensor_maps": {
        "leaklab_field.locate.result": ["plot_leak_location"],
        "leaklab_field.place.result": ["plot_sensor_plan"],
    },
    "leaklab.report.traces": {"leaklab_field.pages.time_plot": ["plot_heads"]},
    "leaklab.sensors.location": {
        "leaklab_field.locate.locator": ["locate_leak"],
        "leaklab_field.locate.result": ["LeakLocation"],
    },
    "leaklab.sensors.monitoring": {
        "leaklab_field.monitor.job": ["monitor_record"],
        "leaklab_field.monitor.result": ["Monitoring"],
    },
    "leaklab.sensors.placement": {
        "leaklab_field.place.planner": ["place_sensors"],
        "leaklab_field.place.result": ["SensorPlan"],
    },
    "leaklab.series": {
        "leaklab_field.records.reader": ["read_series"],
        "leaklab_field.records.series": ["Series"],
    },
    "leaklab.transient": {
        "leaklab_field.simulate.result": ["Simulation", "Vapour", "VapourWarning"],
        "leaklab_field.simulate.simulation": ["simulate"],
    },
    "leaklab.transient.diagnosis": {
        "leaklab_field.diagnose.calibration": ["Uncertainty"],
        "leaklab_field.diagnose.inversion": ["diagnose"],
        "leaklab_field.diagnose.planning": [
            "Plan",
            "plan_test",
            "smallest_leaks",
            "visible_signals",
        ],
        "leaklab_field.diagnose.result": ["Diagnosis", "Finding"],
    },
}
# These paths have files of their own. `_PathFinder` makes a module for each of the others.
_ON_DISK = ("leaklab", "leaklab.districts", "leaklab.transient")
_PARTS = ("datasets", "districts", "errors", "network", "report", "series", "transient")


def _forwarded(path: str, name: str) -> Any:
    """What `name` stands for in the public module `path`."""
    for home, names in _FORWARDED[path].items():
        if name in names:
            return getattr(import_module(home), name)
    raise AttributeError(f"module {path!r} has no attribute {name!r}")


class _PathFinder:
    """Lets Python import a path that exists only in the table, such as `leaklab.series`."""

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> ModuleSpec | None:
        if fullname in _FORWARDED and fullname not in _ON_DISK:
            return ModuleSpec(fullname, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """A plain module will do."""

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__
        names = sorted(name for names in _FORWARDED[path].values() for name in names)
        vars(module).update({name: _forwarded(path, name) for name in names}, __all__=names)


sys.meta_path.insert(0, _PathFinder())

if TYPE_CHECKING:
    from leaklab import datasets, districts, errors, network, report, transient  # noqa: F401
    from leaklab.errors import InputError, SolveError
    from leaklab.network import read_network
    from leaklab.transient import read_test
    from leaklab_field.benchmark.simulated_field import simulated_field
    from leaklab_field.diagnose.job import diagnose
    from leaklab_field.inputs import example
    from leaklab_field.locate.job import locate
    from leaklab_field.monitor.job import monitor
    from leaklab_field.partition.job import partition
    from leaklab_field.place.job import place
    from leaklab_field.records.reader import read_series
    from leaklab_field.simulate.job import simulate

    series: Any
else:  # hidden from type checkers, which would otherwise accept any misspelt name

    def __getattr__(name: str) -> object:
        if name in _PARTS:
            return import_module(f"leaklab.{name}")
        return _forwarded(__name__, name)


def __dir__() -> list[str]:
    return [*__all__, *_PARTS, "__version__"]

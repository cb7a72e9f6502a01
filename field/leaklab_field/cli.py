"""The `leaklab` command.

Each job's folder has an `options.py` with `add_arguments(parser)` and `run(arguments)`. The library
is imported only when a command runs, so that `--help` answers at once.
"""

import argparse
import atexit
import gc
import importlib
import io
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from leaklab import __version__
from leaklab.errors import InputError, run_guarded
from leaklab.files import check_output
from leaklab_field.locate.options import bind_baseline
from leaklab_field.options import add_scheduler_argument


def _reproduce_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help="such as casillas2015 (default: all)"
    )
    parser.add_argument(
        "--profile", default="standard", help="quick, standard or paper (default: standard)"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("leaklab-results"),
        metavar="DIR",
        help="the folder for the results (default: leaklab-results)",
    )
    parser.add_argument(
        "--params", type=Path, metavar="FILE", help="values to lay over params.yaml, in its form"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change one notebook parameter; the value is YAML; may be repeated",
    )
    add_scheduler_argument(parser)


def _reproduce(arguments: argparse.Namespace) -> None:
    """Regenerate the papers' tables and figures, without git or DVC."""
    from leaklab.pipeline.parameters import resolve, scheduler_address, study_names
    from leaklab.yamlfile import parse_yaml

    overrides = {}
    for setting in arguments.set:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {setting!r}.")
        overrides[name.strip()] = parse_yaml(value, f"--set {name}")
    studies = resolve(arguments.studies, arguments.profile, arguments.params, overrides)

    from leaklab.parallel import use_scheduler
    from leaklab.pipeline.runner import run_study
    from leaklab.pipeline.scoreboard import refuse_foreign_files, write_scoreboard

    refuse_foreign_files(arguments.out, list(studies))
    with use_scheduler(arguments.scheduler or scheduler_address(arguments.params)):
        for study, parameters in studies.items():
            print(f"{study}: running the {arguments.profile} profile", flush=True)
            start = time.perf_counter()
            run_study(study, arguments.profile, parameters, arguments.out, html=True)
            write_scoreboard(arguments.out, study_names(arguments.params), html=True)
            print(f"{study}: done in {time.perf_counter() - start:.0f} s", flush=True)
    print(f"Open {arguments.out / 'index.html'}")


def _networks_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to put them")


def _write_networks(arguments: argparse.Namespace) -> None:
    """Write the benchmark networks of the studies as .inp files."""
    from leaklab.pipeline.runner import write_networks

    manifest = write_networks(arguments.out, inp_files=True)
    print(manifest.drop(columns="sha256").to_string(index=False))


# The files that a job writes whatever its options. `save` checks the rest, once they are known.
_COMMON_FILES = "result.json tables.xlsx report.html map.geojson places.csv"
_JOBS = {
    "place": "sensors.csv junctions.csv sensors.png",
    "locate": "candidates.csv location.png",
    "monitor": "leaks.csv sensor_faults.csv withdrawn.csv other_changes.csv search_pipes.csv "
    "flows.csv timeline.png",
    "partition": "partitioned.inp districts.csv boundary.csv pressures.csv tanks.csv map.png "
    "pressures.png",
    "simulate": "heads.csv pipes.csv heads.png",
    "diagnose": "faults.csv calibration.csv fit.csv valve.csv evidence.csv diagnosis.png",
}
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    argv : list of str, optional
        Its words, without `leaklab`. By default those of the command line.

    Returns
    -------
    int
        The exit status: 0, 2 for bad input, or 130 after an interruption.

    Examples
    --------
    >>> main(["place", "absent.inp", "--sensors", "5", "--out", "plan"])
    2
    """
    if isinstance(sys.stdout, io.TextIOWrapper):  # a log's code page may lack an id's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    words = list(sys.argv[1:] if argv is None else argv)
    if words[:1] == ["locate"]:
        words[1:] = bind_baseline(words[1:])
    arguments = _parser().parse_args(words)
    with _rare_garbage_collection():
        return run_guarded(lambda: _run(arguments))


def _run(arguments: argparse.Namespace) -> None:
    """Check `--out` before the work, which would otherwise be lost."""
    check_output(arguments.out, arguments.certain_files, list(_paths(vars(arguments).values())))
    arguments.run(arguments)


def _paths(values: Iterable[object]) -> Iterator[Path]:
    """The files that arguments name: as paths, or as @FILE for a list of ids."""
    for value in values:
        if isinstance(value, list):
            yield from _paths(value)
        elif isinstance(value, Path):
            yield value
        elif isinstance(value, str) and value.startswith("@"):
            yield Path(value[1:])


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Imports make many objects and little garbage. Sifting them took a fifth of a short run."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Python would sift them once more as it exits
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="leaklab", description="Find leaks in water networks, and rerun the papers on it."
    )
    parser.add_argument("--version", action="version", version=f"leaklab {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    jobs = {name: importlib.import_module(f"leaklab_field.{name}.options") for name in _JOBS}
    for name, summary, add_arguments, run in [
        ("reproduce", _reproduce.__doc__, _reproduce_arguments, _reproduce),
        ("networks", _write_networks.__doc__, _networks_arguments, _write_networks),
        *((name, job.__doc__, job.add_arguments, job.run) for name, job in jobs.items()),
    ]:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_arguments(command)
        files = f"{_COMMON_FILES} {_JOBS[name]}".split() if name in _JOBS else []
        command.set_defaults(run=run, certain_files=files)
    return parser

"""The `leaklab` command.

Each subcommand is a module here, with `add_arguments(parser)` and `run(arguments)`. It imports the
library inside `run`, so that `--help` answers at once.
"""

import argparse
import atexit
import gc
import importlib
import io
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from leaklab import __version__
from leaklab._files.disk import explain_failure
from leaklab.cli.locate import bind_baseline
from leaklab.errors import InputError, SolveError

__all__ = ["main"]

_COMMANDS = (
    "reproduce",
    "networks",
    "place",
    "locate",
    "monitor",
    "partition",
    "simulate",
    "diagnose",
)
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
        return run_guarded(lambda: arguments.run(arguments))


def run_guarded(job: Callable[[], None]) -> int:
    """Run a job, and turn what its user can mend into one message and an exit status."""
    # A kill then cleans up as Ctrl-C does.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        job()
    except (InputError, SolveError) as error:
        print(f"leaklab: {error}", file=sys.stderr)
        return 2
    except OSError as error:
        print(f"leaklab: {explain_failure(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("leaklab: interrupted. Earlier results are untouched.", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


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
    for name in _COMMANDS:
        module = importlib.import_module(f"{__name__}.{name}")
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser

"""What the jobs take in common: the network, the seed, lists of ids and the example files."""

import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeAlias

from numpy.random import Generator, default_rng

from leaklab.errors import InputError, require_count
from leaklab.files import RAW_DATA, ROOT, PathLike, read_text
from leaklab.network import Network, NetworkSource, read_network

Ids: TypeAlias = PathLike | Iterable[PathLike]


def example(name: str) -> Path:
    """The path of one of the example files that come with leaklab.

    Parameters
    ----------
    name : str
        ``town.inp``, with the readings ``town_before.csv``, ``town_during.csv`` and
        ``town_record.csv``; or ``lin2019_a.inp``, with the tests ``closure.yaml`` and
        ``closure_with_leak.yaml`` and the trace ``closure_trace.csv``; or ``rising_main.inp``,
        with the test ``pump_trip.yaml``.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> example("town.inp").is_file()
    True
    """
    paths = {
        path.name: path for path in [*(ROOT / "examples").iterdir(), RAW_DATA / "lin2019_a.inp"]
    }
    if name not in paths:
        raise InputError(f"There is no example {name!r}. There are {', '.join(sorted(paths))}.")
    # Within a checkout it is relative, so that a shared notebook shows no folder of its author.
    return Path(os.path.relpath(paths[name])) if Path.cwd().is_relative_to(ROOT) else paths[name]


def open_network(source: NetworkSource, encoding: str | None, crs: str | int | None) -> Network:
    """The network, with its reader's notes said."""
    network = read_network(source, encoding=encoding, crs=crs)
    say(*network.notes)
    return network


def generator(seed: int | Generator) -> Generator:
    """The generator that `--seed` stands for. One that is given is used as it is."""
    if not isinstance(seed, Generator):
        require_count("seed", seed, least=0)
    return default_rng(seed)


def say(*notes: str) -> None:
    """Print what the user should check, apart from the results."""
    for note in notes:
        print(f"leaklab: note: {note}", file=sys.stderr)


class IdList(NamedTuple):
    ids: list[str]
    files: list[Path]  # that they were read from


def read_ids(
    given: Ids | None, option: str, network: Network, encoding: str | None, *, of_links: bool
) -> IdList:
    """The nodes or links of a list, of text with commas, or of a file as a path or "@FILE"."""
    found = IdList([], [])
    known = set(network.link_ids if of_links else network.node_ids)
    look_up = network.link_index if of_links else network.node_index
    if given is None:
        return found
    for item in [given] if isinstance(given, str) or not isinstance(given, Iterable) else given:
        if isinstance(item, str) and item.startswith("@") and item not in known:
            item = Path(item[1:])
        places = {f"--{option}": str(item)}
        if isinstance(item, os.PathLike):
            found.files.append(Path(item).absolute())
            lines = read_text(item, encoding).split("\n")
            places = {f"{item}, line {number}": line for number, line in enumerate(lines, start=1)}
        for where, text in places.items():
            # An id may itself hold a comma or a space.
            words = [text] if text.strip(' \t"') in known else re.split(r"[,;\t]", text)
            for word in filter(None, (word.strip().strip('"') for word in words)):
                try:
                    look_up(word)
                except InputError as error:
                    raise InputError(f"{where}: {error}") from None
                found.ids.append(word)
    return found

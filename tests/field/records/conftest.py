from pathlib import Path

import pytest

from leaklab.network import read_network
from leaklab_field.records.reader import read_series

# The junction 10 and the pipe 10 share an id; p227 and n227 nearly do.
NETWORK = """[JUNCTIONS]
J1 0 1
J2 0 1
10 0 1
12 0 1
n227 0 1
[RESERVOIRS]
R 60
[PIPES]
P1 R J1 100 200 120
10 J1 J2 100 200 120
P3 J2 10 100 200 120
P4 10 12 100 200 120
p227 12 n227 100 200 120
[OPTIONS]
UNITS LPS
"""


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("series") / "día 1.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, **options)

    return read


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    path = tmp_path_factory.mktemp("network") / "line.inp"
    path.write_text(NETWORK)
    return read_network(path)


@pytest.fixture(scope="session")
def cases():
    return Path(__file__).parents[2] / "cases"


@pytest.fixture
def folder(tmp_path):
    """Write {name: text} into a folder, and return it."""

    def write(files):
        for name, text in files.items():
            path = tmp_path / "loggers" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / "loggers"

    return write

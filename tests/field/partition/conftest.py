import pytest

from leaklab.network.epanet import package_folder


@pytest.fixture(scope="session")
def net3():
    return package_folder("wntr") / "library/networks/Net3.inp"

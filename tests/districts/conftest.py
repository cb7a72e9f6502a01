import pytest

from leaklab.datasets import load_network
from leaklab.districts.clustering import fast_newman
from leaklab.districts.layouts import dividing_problem
from leaklab.districts.service import required_service
from leaklab.network.toolkit import package_folder


@pytest.fixture(scope="session")
def net3():
    return package_folder("wntr") / "library/networks/Net3.inp"


@pytest.fixture(scope="session")
def kl_problem():
    kl = load_network("kl")
    return dividing_problem(required_service(kl, 24), fast_newman(kl).labels(15))

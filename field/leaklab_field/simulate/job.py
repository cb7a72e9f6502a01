"""`leaklab.simulate`: read the files, simulate the test, and print its notes."""

from leaklab.files import PathLike
from leaklab.network import NetworkSource
from leaklab.transient import TransientTest, read_test
from leaklab_field.inputs import open_network, say
from leaklab_field.simulate import simulation
from leaklab_field.simulate.result import Simulation, remarks


def simulate(
    network: NetworkSource,
    test: TransientTest | PathLike,
    *,
    encoding: str | None = None,
    crs: str | int | None = None,
) -> Simulation:
    """Simulate the pressure waves of a test, with any leaks, blockages and deteriorated reaches.

    Parameters
    ----------
    network : path, Network or WNTR model
    test : path or TransientTest
        The events, sensors, faults and devices. `dataclasses.replace` varies a test.
    encoding : str, optional
        The code page of files that are not Unicode, such as cp1251.
    crs : str or int, optional
        The system of the network's coordinates, such as "EPSG:25830", for longitude and latitude.

    Returns
    -------
    Simulation
        Its `heads` are in m, with a column for each sensor, by time in s. Its `envelope` has
        each pipe's lowest and highest pressure.

    Warns
    -----
    VapourWarning
        If pressure falls to vapour pressure.

    Examples
    --------
    >>> import leaklab
    >>> network, test = leaklab.example("lin2019_a.inp"), leaklab.example("closure.yaml")
    >>> heads = leaklab.simulate(network, test).heads["N8"]
    >>> print(f"from {heads.iloc[0]:.1f} m to {heads.max():.1f} m")
    from 94.2 m to 144.5 m
    """
    network = open_network(network, encoding, crs)
    result = simulation.simulate(network, read_test(test, encoding=encoding))
    say(*remarks(result))
    return result

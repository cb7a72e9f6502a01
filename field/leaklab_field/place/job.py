"""`leaklab.place`: read the user's network and lists of ids, and plan the sensors."""

from dataclasses import replace
from typing import Literal

from numpy.random import Generator

from leaklab.errors import require_positive
from leaklab.network import NetworkSource
from leaklab_field.estimation.model import DEMAND_ERROR, NOISE
from leaklab_field.inputs import Ids, generator, open_network, read_ids, say
from leaklab_field.place.planner import place_sensors
from leaklab_field.place.result import SensorPlan


def place(
    network: NetworkSource,
    sensors: int,
    *,
    installed: Ids = (),
    allowed: Ids | None = None,
    forbidden: Ids = (),
    meters: Ids = (),
    criterion: Literal["distance", "casillas", "soldevila"] = "distance",
    leak_lps: float | None = None,
    noise: float = NOISE,
    demand_error: float = DEMAND_ERROR,
    seed: int | Generator = 0,
    encoding: str | None = None,
    crs: str | int | None = None,
) -> SensorPlan:
    """Choose the junctions where pressure sensors will locate leaks best.

    Parameters
    ----------
    network : path, Network or WNTR model
    sensors : int
        How many, counting those `installed`.
    installed, allowed, forbidden : list of str, str or Path, optional
        Nodes that have a sensor already; the only junctions where a new one may go; junctions
        where none may go. Each is a list of ids, ids with commas between, or a file with one id
        a line, given as a `Path` or as ``"@FILE"``.
    meters : likewise, optional
        Links that have a flow meter. They do not count towards `sensors`.
    criterion : {"distance", "casillas", "soldevila"}
        The expected distance to the leak, or one of the papers' criteria.
    leak_lps : float, optional
        The leak to plan for, in L/s. By default one that a few sensors can see.
    noise : float
        A logger's noise, as a standard deviation in m.
    demand_error : float
        The fraction by which a junction's demand differs from day to day.
    seed : int or numpy.random.Generator
        The same seed gives the same plan as the command's ``--seed``.
    encoding : str, optional
        The code page of files that are not Unicode, such as cp1251.
    crs : str or int, optional
        The system of the network's coordinates, such as "EPSG:25830", for longitude and latitude.

    Returns
    -------
    SensorPlan
        The `sensors`, and what to expect of them.

    Examples
    --------
    >>> import leaklab
    >>> plan = leaklab.place(leaklab.example("town.inp"), 2, installed=["J20"], leak_lps=4)
    >>> len(plan.sensors), plan.sensors[0]
    (2, 'J20')
    """
    network = open_network(network, encoding, crs)
    if leak_lps is not None:
        require_positive("--leak-lps", leak_lps)
    given = {"installed": installed, "allowed": allowed, "forbidden": forbidden, "meters": meters}
    lists = {
        role: read_ids(ids, role, network, encoding, of_links=role == "meters")
        for role, ids in given.items()
        if ids is not None
    }
    plan = place_sensors(
        network,
        sensors,
        generator(seed),
        criterion=criterion,
        leak_flow=None if leak_lps is None else leak_lps / 1000,
        noise=noise,
        demand_error=demand_error,
        **{role: listed.ids for role, listed in lists.items()},
    )
    files = tuple(path for listed in lists.values() for path in listed.files)
    say(*plan.inputs.record_notes)
    return replace(plan, inputs=replace(plan.inputs, other_files=files))

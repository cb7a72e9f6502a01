"""The simulated field campaigns on which `place` and `locate` are judged."""

from functools import cache

import numpy as np
import pandas as pd

from leaklab.datasets import load_network, network_names
from leaklab.network import read_network
from leaklab.network.epanet import package_folder
from leaklab_field.benchmark.campaigns import CampaignErrors, SimulatedCampaign


@cache
def campaign_on(name):
    path = package_folder("epyt") / "networks" / "asce-tf-wdst" / f"{name}.inp"
    own = name in network_names()
    return SimulatedCampaign(load_network(name) if own else read_network(path), CampaignErrors())


def inlets(network):
    """The indices of the links at a reservoir."""
    return np.flatnonzero((network.node_kinds[network.link_nodes] == "reservoir").any(axis=1))


def logged(field, day, layout, meters=()):
    """What loggers at the junctions `layout` show of a `day` that was recorded with `meters`."""
    network = field.network
    names = [network.node_ids[node] for node in layout]
    names += [f"{network.link_ids[link]} (L/s)" for link in meters]
    values = np.c_[day[:, layout], 1000 * day[:, network.n_junctions :]]
    return pd.DataFrame(values, field.times, names)

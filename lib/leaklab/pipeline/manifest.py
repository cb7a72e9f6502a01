"""Build the benchmark networks, and list them with their checksums."""

import hashlib

import pandas as pd

from leaklab._files.disk import PathLike, staged_files, write_text
from leaklab.datasets import load_network, network_names
from leaklab.report.tables import write_csv


def write_networks(out: PathLike, *, inp_files: bool) -> pd.DataFrame:
    """Write `networks.csv`, and with `inp_files` also each network as it was built."""
    networks = [load_network(name) for name in network_names()]
    manifest = pd.DataFrame(
        {
            "name": network.name,
            "junctions": network.n_junctions,
            "links": len(network.link_ids),
            "sha256": hashlib.sha256(network.text.encode()).hexdigest(),
        }
        for network in networks
    )
    with staged_files(out) as staging:
        write_csv(manifest, staging / "networks.csv")
        for network in networks if inp_files else []:
            write_text(staging / f"{network.name}.inp", network.text)
    return manifest

"""Divide a network into districts, and place meters and valves between them (Shao et al. 2019).

Read `genetic` first: it is the paper's genetic algorithm. `clustering` draws the districts,
`service` fixes what a design must keep, `layouts` scores a choice of meters and valves, and
`local_search` holds the two searches with which the genetic algorithm is compared.
"""

from functools import partial

from leaklab import _forwarded

__all__ = ["Partition", "partition"]
__getattr__ = partial(_forwarded, __name__)  # both belong to the job `partition`

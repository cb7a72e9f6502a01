"""Divide a network into districts, and place meters and valves between them (Shao et al. 2019).

`clustering` draws the districts, `service` says what a design must keep, `layouts` scores a choice
of meters and valves, and `genetic` is the paper's search for the best choice.
"""

from functools import partial

from leaklab import _forwarded

__all__ = ["Partition", "partition"]
__getattr__ = partial(_forwarded, __name__)  # both belong to the job `partition`

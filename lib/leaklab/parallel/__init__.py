"""Independent runs on all cores or on a cluster, with progress and checkpoints."""

from leaklab.parallel.mapping import parallel_map, use_scheduler

__all__ = ["parallel_map", "use_scheduler"]

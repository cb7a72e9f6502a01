"""Shao et al. 2019: meters and valves between districts."""

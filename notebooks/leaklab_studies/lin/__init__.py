"""Shared by both Lin studies. Read `trials.py` first, which runs a search on a simulated record.

`steady.py` checks the steady state. `tables.py` and `figures.py` present the outcomes.
"""

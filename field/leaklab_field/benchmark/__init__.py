"""Monte Carlo simulators of the field: readings from a network that differs from its model.

`campaigns` gives a day before and a day after a leak, for `place` and `locate`. `records` gives
months with many leaks, for `monitor`. `simulated_field` builds on it, and hides a single burst.
"""

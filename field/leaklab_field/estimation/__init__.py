"""What the jobs share for comparing a network's model with readings.

Read `model` first: the leak-free simulation, the instruments and the assumed errors. `sensitivity`
linearises the network, and `plausibility` finds readings that cannot be pressures in metres.
"""

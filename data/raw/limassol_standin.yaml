# A district of L-Town, of the size of the Limassol network, which is not public. See SOURCES.md.
inlet: n111           # the outlet of PRV-2, which becomes the reservoir
reservoir_head: 75    # m
junctions: 197        # those nearest to the inlet along the pipes
demand_factor: 30     # 4 L/s is then 1 % of the demand at hour 0, as in Limassol

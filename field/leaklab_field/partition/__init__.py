"""The job `partition`: divide a network into metered districts.

Read `job` for the options, then `planner`, which runs the steps in order. `constraints` sets up the
problem, `bisection` and `annealing` search it, and `checks` tests each design with the help of
`service` and `fire`. `tradeoff` weighs the design against dearer ones and against today's network.
`design`, `result` and `figures` report it. `fixed_boundaries` is the simpler method that keeps the
clustering's boundaries, `heartbeat` writes progress to a log, and `options` is the command line.
"""

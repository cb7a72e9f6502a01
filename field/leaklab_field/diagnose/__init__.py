"""Find leaks, blockages and deteriorated reaches from a recorded transient.

Read `inversion.py` first, which runs these steps, and then `search.py`.

record, noise          check the trace, and weigh its samples
faults                 the parameters of a fault
calibration, nuisance  the nuisance parameters, and their Gaussian priors
fitting                Levenberg-Marquardt on the full solver
scan                   a matched filter for one more fault, by reciprocity
search                 stepwise selection of faults and assumptions
intervals              profile-likelihood intervals

`job` and `options` are the function and the command. `result`, `notes` and `figures` present the
outcome. `planning` predicts what a test would show before it is made.
"""

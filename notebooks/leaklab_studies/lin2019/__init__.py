"""Lin and Yeh 2019: three kinds of fault. Read `experiment.py` first, for the tests and faults.

`laboratory.py` simulates the two laboratory pipelines, `steady.py` checks the paper's figures for
the steady state, and `verdicts.py` judges its claims.
"""

"""`leaklab simulate`: the pressure waves of one test.

Read `job.py`, then `simulation.py`, which runs `leaklab.transient`. `notes.py` looks for likely
mistakes in the test, `result.py` reports, and `options.py` is the command.
"""

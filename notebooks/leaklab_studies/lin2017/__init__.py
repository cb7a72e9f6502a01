"""Lin 2017: leaks from a pressure wave. Read `experiment.py` first, for the tests and searches.

`excitation.py` seeks the strongest test wave, and `verdicts.py` judges the paper's claims.
"""

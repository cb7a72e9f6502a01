"""Pressure sensors: where to put them, and how to locate a leak with them.

`signature` is the leak signature space of Casillas et al. (2015), and `bayes` is the Bayesian
classifier of Soldevila et al. (2018).
"""

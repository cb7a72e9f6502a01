"""Soldevila et al. 2018: sensors for a Bayesian classifier."""

"""Casillas et al. 2015: sensors in the leak signature space."""

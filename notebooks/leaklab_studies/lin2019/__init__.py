"""Lin and Yeh 2019: leaks, blockages and wall damage from a pressure wave."""

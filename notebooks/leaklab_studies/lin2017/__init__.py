"""Lin 2017: leaks from a pressure wave."""

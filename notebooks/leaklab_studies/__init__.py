"""leaklab_studies."""

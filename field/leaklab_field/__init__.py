"""leaklab_field."""

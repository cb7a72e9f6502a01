"""Leak location in water networks: five papers reproduced, and their methods for your files."""

from leaklab._files.locations import ensure_kernel_cache

ensure_kernel_cache()  # before anything imports numba

"""Settings for pytest and for the kernels that nbval starts."""

import os

# A progress bar appears only when a step is slow, so it would make outputs depend on the machine.
os.environ["TQDM_DISABLE"] = "1"
# Likewise the notice of compiling, which would make them depend on the cache.
os.environ["LEAKLAB_QUIET_COMPILE"] = "1"
# Two test processes share the cores, and idle BLAS threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

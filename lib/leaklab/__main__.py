"""`python -m leaklab` is the `leaklab` command."""

import sys

from leaklab import _forwarded

if __name__ == "__main__":
    sys.exit(_forwarded("leaklab.cli", "main")())

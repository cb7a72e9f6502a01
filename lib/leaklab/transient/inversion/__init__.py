"""Inverse transient analysis, as in Lin 2017 and in Lin and Yeh 2019.

Read `inverse.py` first: it holds the misfit, and `invert`, which minimises it. `methods.py` has the
papers' seven searches, and `space.py` turns a search's genes into faults. `assessment.py` compares
an answer with known faults. `pnsos.py` is the papers' search for the steady state.
"""

from leaklab.transient.inversion.assessment import match_faults
from leaklab.transient.inversion.inverse import Inversion, invert, observe
from leaklab.transient.inversion.methods import Search
from leaklab.transient.inversion.space import Sought

__all__ = ["Inversion", "Search", "Sought", "invert", "match_faults", "observe"]

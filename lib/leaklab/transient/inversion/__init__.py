"""The inverse transient analyses of Lin 2017 and of Lin and Yeh 2019."""

from leaklab.transient.inversion.assessment import match_faults
from leaklab.transient.inversion.inverse import Inversion, invert, observe
from leaklab.transient.inversion.methods import Search
from leaklab.transient.inversion.space import Sought

__all__ = ["Inversion", "Search", "Sought", "invert", "match_faults", "observe"]

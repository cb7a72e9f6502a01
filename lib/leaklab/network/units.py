"""The factors that turn an input file's units into SI."""

from dataclasses import dataclass

FOOT = 0.3048
GRAVITY = 9.80665  # m/s²
_US_GALLON = 3.785411784e-3
_DAY = 86_400
_PSI_PER_FOOT = 0.4333  # as EPANET rounds it

# In the order of EPANET's codes. The first five imply US units throughout the file.
_FLOW_UNITS = (
    ("CFS", FOOT**3),
    ("GPM", _US_GALLON / 60),
    ("MGD", 1e6 * _US_GALLON / _DAY),
    ("IMGD", 1e6 * 4.54609e-3 / _DAY),
    ("AFD", 43_560 * FOOT**3 / _DAY),
    ("LPS", 1e-3),
    ("LPM", 1e-3 / 60),
    ("MLD", 1e3 / _DAY),
    ("CMH", 1 / 3600),
    ("CMD", 1 / _DAY),
    ("CMS", 1.0),
)


@dataclass(frozen=True)
class Units:
    """One of the file's units of each quantity, in SI."""

    name: str
    flow: float
    length: float
    diameter: float
    power: float
    emitter: float


def units_of(flow_code: int, emitter_exponent: float, specific_gravity: float) -> Units:
    """The units that go with one of EPANET's flow-unit codes."""
    name, flow = _FLOW_UNITS[flow_code]
    if flow_code < 5:
        # Emitters refer to psi in a US file and to metres in an SI one, whatever PRESSURE says.
        emitter = flow * (_PSI_PER_FOOT * specific_gravity / FOOT) ** emitter_exponent
        return Units(name, flow, length=FOOT, diameter=FOOT / 12, power=745.7, emitter=emitter)
    return Units(name, flow, length=1.0, diameter=1e-3, power=1e3, emitter=flow)

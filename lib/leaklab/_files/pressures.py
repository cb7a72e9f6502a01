"""The units in which loggers state pressures and heads."""

_PASCAL = 1 / 9806.65  # m of water
_FOOT = 0.3048

# Metres of water in one unit, by its spelling in lower case and without spaces or points.
PRESSURE_UNITS = {
    **dict.fromkeys(("m", "mh2o", "mwc", "mca", "mce", "mws", "masl", "maod", "米"), 1.0),
    **dict.fromkeys(("metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("ft", "feet", "fth2o"), _FOOT),
    **dict.fromkeys(("psi", "psig"), 6894.757293168 * _PASCAL),
    **dict.fromkeys(("bar", "bars", "barg"), 1e5 * _PASCAL),
    "mbar": 100 * _PASCAL,
    "pa": _PASCAL,
    "kpa": 1e3 * _PASCAL,
    "mpa": 1e6 * _PASCAL,
}

# Those to suspect when readings do not fit the model, as `--unit` spells them.
LIKELY_UNITS = {unit: PRESSURE_UNITS[unit.lower()] for unit in ("ft", "psi", "bar", "kPa")}

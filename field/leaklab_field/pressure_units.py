"""The units in which loggers state pressures and heads."""

_PASCAL = 1 / 9806.65  # m of water
_FOOT = 0.3048

# Metres of water in one unit, by its spelling in lower case and without spaces or points.
PRESSURE_UNITS = {
    **dict.fromkeys(("m", "mh2o", "mwc", "mca", "mce", "mws", "masl", "maod", "米"), 1.0),
    **dict.fromkeys(("metre", "metres", "meter", "meters", "metros", "metri", "м"), 1.0),
    **dict.fromkeys(("mwk", "mvs", "mvp", "msnm", "mslm", "mngf", "mahd", "мводст"), 1.0),
    **dict.fromkeys(("cm", "cmh2o", "cmwc", "cmca", "cmce", "cmws"), 0.01),
    **dict.fromkeys(("mm", "mmh2o", "mmwc", "mmca", "mmce", "mmws"), 0.001),
    **dict.fromkeys(("ft", "feet", "fth2o", "ftwc"), _FOOT),
    **dict.fromkeys(("inh2o", "inwc"), _FOOT / 12),
    **dict.fromkeys(("psi", "psig", "lb/in2", "lbf/in2"), 6894.757293168 * _PASCAL),
    **dict.fromkeys(("bar", "bars", "barg", "bares", "бар"), 1e5 * _PASCAL),
    **dict.fromkeys(("kg/cm2", "kgf/cm2", "kp/cm2", "kgcm2", "kgfcm2", "ksc", "кгс/см2"), 10.0),
    **dict.fromkeys(("mbar", "hpa"), 100 * _PASCAL),
    **dict.fromkeys(("pa", "n/m2"), _PASCAL),
    **dict.fromkeys(("kpa", "kn/m2", "кпа", "千帕"), 1e3 * _PASCAL),
    **dict.fromkeys(("mpa", "мпа", "兆帕"), 1e6 * _PASCAL),
}

# Those to suspect when readings do not fit the model, as `--unit` spells them.
LIKELY_UNITS = {unit: PRESSURE_UNITS[unit.lower()] for unit in ("ft", "psi", "bar", "kPa")}

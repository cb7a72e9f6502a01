"""The EPANET 2.3 toolkit: its codes, its shared library and one open project.

The library is called through ctypes, so that results land directly in NumPy arrays and every
return code is checked. Values are in the input file's own units.
"""

import ctypes
import importlib.util
import os
import platform
import shutil
import sys
import tempfile
import threading
import weakref
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from leaklab.arrays import Floats
from leaklab.errors import InputError
from leaklab.network.model import units_of
from leaklab.network.preprocessing import PumpRow, explain_report, prepare

# The toolkit's codes are named as in its header, epanet2_enums.h.
NODECOUNT, LINKCOUNT, PATCOUNT, CONTROLCOUNT = 0, 2, 3, 5

# Node properties
ELEVATION, PATTERN, EMITTER, TANKLEVEL, DEMAND, HEAD, QUALITY = 0, 2, 3, 8, 9, 10, 12
INITVOLUME, MINLEVEL, MAXLEVEL, EMITTERFLOW, DEMANDFLOW, FULLDEMAND = 14, 20, 21, 29, 31, 32

# Link properties
DIAMETER, LENGTH, ROUGHNESS, MINORLOSS, INITSTATUS, INITSETTING = 0, 1, 2, 3, 4, 5
FLOW, STATUS, SETTING, PUMP_POWER, PUMP_HCURVE = 8, 11, 12, 18, 19
LINKPATTERN, LINK_INCONTROL, GPV_CURVE = 15, 23, 24
LINK_STATE = 16  # PUMP_STATE, which answers for any link

# Times
DURATION, HYDSTEP, PATTERNSTEP, PATTERNSTART, REPORTSTEP, REPORTSTART = 0, 1, 3, 4, 5, 6
QUALSTEP, STARTTIME = 2, 10

# Options
TRIALS, ACCURACY, EMITEXPON, DEMANDMULT, FLOWCHANGE, HEADLOSSFORM = 0, 1, 3, 4, 6, 7
SP_GRAVITY, SP_VISCOS, UNBALANCED, PRESS_UNITS = 12, 13, 14, 25

# Arguments and answers
NOSAVE, INITFLOW = 0, 10
UNCONDITIONAL, ITERATIONS, METERS, AGE = 0, 0, 2, 2
FULLY_OPEN = 1  # of STATUS and INITSTATUS
STATE_HELD_SHUT, STATE_CLOSED, STATE_ACTIVE = 1, 2, 4  # of LINK_STATE
DDA, PDA = 0, 1  # demand-driven and pressure-driven analysis
LAST_WARNING = 100  # higher return codes are errors

NODE_KINDS = ("junction", "reservoir", "tank")
LINK_KINDS = ("check_valve", "pipe", "pump", "prv", "psv", "pbv", "fcv", "tcv", "gpv", "pcv")
HEADLOSS_FORMULAS = ("H-W", "D-W", "C-M")

_LIBRARY_VARIABLE = "LEAKLAB_EPANET"
_LEAST_VERSION = 20_300  # 2.3.0
_IN_EPYT = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}
_IN_OWA_EPANET = {"win32": "epanet2.dll", "darwin": "libepanet2.dylib"}

_PARSING = threading.Lock()  # EPANET's parser uses strtok, whose state all threads share


class ToolkitError(RuntimeError):
    """EPANET refused a call."""


class Project:
    """Input text opened by EPANET, in a private folder. Indices count from 1, as EPANET's do."""

    def __init__(self, text: str, origin: str) -> None:
        self._prepared = prepare(text, origin)
        self._library = load_library()
        self._handle = ctypes.c_void_p()
        self._library.EN_createproject(ctypes.byref(self._handle))
        folder = Path(tempfile.mkdtemp(prefix="leaklab-"))
        self.close = weakref.finalize(self, _release, self._handle, folder)
        source, report = folder / "network.inp", folder / "network.rpt"
        source.write_bytes(self._prepared.text.encode())
        report.touch()
        try:
            with _PARSING:
                self.call("open", _c_path(source), _c_path(report), b"")
            self.n_nodes = self.integer("getcount", NODECOUNT)
            self.n_links = self.integer("getcount", LINKCOUNT)
            self.pump_rows = self._restate_powers()
            self.call("openH")
        except ToolkitError as error:
            self._library.EN_close(self._handle)  # flushes the report
            written = report.read_text("utf-8", errors="replace")
            self.close()
            message = explain_report(written, self._prepared, text, origin, str(error))
            raise InputError(message) from None
        self.call("setreport", b"MESSAGES NO")
        self.call("setstatusreport", 0)
        self.set_option(PRESS_UNITS, METERS)
        self.units = units_of(
            self.integer("getflowunits"),
            self.number("getoption", EMITEXPON),
            self.number("getoption", SP_GRAVITY),
        )
        self.notes, self.tank_rows = self._prepared.notes, self._prepared.tanks

    def _restate_powers(self) -> dict[int, PumpRow]:
        """Set each pump's power again, and return the pumps' rows by link index from 0.

        EPANET 2.3.5 converts a file's kW to hp twice, but only once when the toolkit sets them.
        """
        pumps = np.flatnonzero(self.link_values(DIAMETER) == 0).tolist()
        rows = dict(zip(pumps, self._prepared.pumps, strict=False))
        for link, row in rows.items():
            if row.power:
                self.set_link(link + 1, PUMP_POWER, row.power)
        return rows

    def call(self, function: str, *arguments: Any) -> int:
        """Call `EN_<function>`, and return its warning code or 0. Wrap floats in `c_double`."""
        if not self.close.alive:
            raise ValueError("This EPANET project is closed.")
        code: int = getattr(self._library, "EN_" + function)(self._handle, *arguments)
        if code > LAST_WARNING:
            message = ctypes.create_string_buffer(256)
            self._library.EN_geterror(code, message, 255)
            raise ToolkitError(message.value.decode(errors="replace"))
        return code

    def outputs(self, function: str, arguments: tuple[int, ...], *types: Any) -> list[Any]:
        """Call a function that answers through trailing pointers of the given C types."""
        answers = [kind() for kind in types]
        self.call(function, *arguments, *map(ctypes.byref, answers))
        return [answer.value for answer in answers]

    def integer(self, function: str, *arguments: int) -> int:
        return int(self.outputs(function, arguments, ctypes.c_int)[0])

    def number(self, function: str, *arguments: int) -> float:
        return float(self.outputs(function, arguments, ctypes.c_double)[0])

    def identifier(self, function: str, index: int) -> str:
        buffer = ctypes.create_string_buffer(64)
        self.call(function, index, buffer)
        return self._prepared.restore(buffer.value.decode())

    def time(self, code: int) -> int:
        return int(self.outputs("gettimeparam", (code,), ctypes.c_long)[0])

    def set_time(self, code: int, seconds: int) -> None:
        self.call("settimeparam", code, ctypes.c_long(seconds))

    def set_option(self, code: int, value: float) -> None:
        self.call("setoption", code, ctypes.c_double(value))

    def set_node(self, index: int, code: int, value: float) -> None:
        self.call("setnodevalue", index, code, ctypes.c_double(value))

    def set_link(self, index: int, code: int, value: float) -> None:
        self.call("setlinkvalue", index, code, ctypes.c_double(value))

    def node_values(self, code: int) -> Floats:
        return self._bulk("getnodevalues", code, self.n_nodes)

    def link_values(self, code: int) -> Floats:
        return self._bulk("getlinkvalues", code, self.n_links)

    def _bulk(self, function: str, code: int, size: int) -> Floats:
        buffer = (ctypes.c_double * size)()
        self.call(function, code, buffer)
        return np.frombuffer(memoryview(buffer))


@cache
def load_library() -> ctypes.CDLL:
    """The library that LEAKLAB_EPANET names, or else that of `epyt`, or else of `owa-epanet`."""
    if named := os.environ.get(_LIBRARY_VARIABLE):
        try:
            return _load(Path(named).expanduser().absolute())
        except OSError as error:
            raise OSError(
                f"{_LIBRARY_VARIABLE} must name a library of EPANET 2.3: {error}"
            ) from None
    for package, name in (
        ("epyt", "libraries/" + _IN_EPYT.get(sys.platform, "glnx/libepanet2.so")),
        ("epanet", _IN_OWA_EPANET.get(sys.platform, "libepanet2.so")),
    ):
        with suppress(OSError, ModuleNotFoundError):
            return _load(package_folder(package) / name)
    raise OSError(
        f"No EPANET library loads on {platform.system()} {platform.machine()}: epyt ships it only "
        "for x86-64 Linux and Windows, and for macOS on Apple silicon. Install a C compiler and "
        "SWIG (on Debian: apt install build-essential swig), then run: pip install "
        "owa-epanet==2.3.5. Or build EPANET 2.3 from https://github.com/OpenWaterAnalytics/EPANET "
        f"and set {_LIBRARY_VARIABLE} to the path of its libepanet2"
    )


def _load(path: Path) -> ctypes.CDLL:
    library, version = ctypes.CDLL(str(path)), ctypes.c_int()
    if hasattr(library, "EN_getversion"):
        library.EN_getversion(ctypes.byref(version))
    if version.value < _LEAST_VERSION:
        raise OSError(f"{path} is an older EPANET, or another library")
    return library


def package_folder(package: str) -> Path:
    """Where a package is installed, without the seconds that importing it would take."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"The package {package} is not installed.")
    return Path(spec.origin).parent


def _c_path(path: Path) -> bytes:
    """An existing file's path as C's `fopen` takes it: on Windows that is not UTF-8."""
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(1024)
        ctypes.windll.kernel32.GetShortPathNameW(str(path), short, len(short))
        return (short.value or str(path)).encode("mbcs", errors="replace")
    return os.fsencode(path)


def _release(handle: ctypes.c_void_p, folder: Path) -> None:
    load_library().EN_closeH(handle)
    load_library().EN_deleteproject(handle)
    shutil.rmtree(folder, ignore_errors=True)

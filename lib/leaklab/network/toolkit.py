"""One open project of the EPANET 2.3 toolkit, in the file's own units.

The shared library is called through ctypes, so that results land directly in NumPy arrays and
every return code is checked.
"""

import ctypes
import os
import shutil
import sys
import tempfile
import threading
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from leaklab._arrays import Floats
from leaklab.errors import InputError
from leaklab.network import codes
from leaklab.network.diagnostics import explain_report
from leaklab.network.library import load_library
from leaklab.network.library import package_folder as package_folder
from leaklab.network.prepared import prepare
from leaklab.network.units import units_of
from leaklab.network.versions import PumpRow

_PARSING = threading.Lock()  # EPANET's parser uses strtok, whose state all threads share


class ToolkitError(RuntimeError):
    """EPANET refused a call."""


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
            self.n_nodes = self.integer("getcount", codes.NODECOUNT)
            self.n_links = self.integer("getcount", codes.LINKCOUNT)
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
        self.set_option(codes.PRESS_UNITS, codes.METERS)
        self.units = units_of(
            self.integer("getflowunits"),
            self.number("getoption", codes.EMITEXPON),
            self.number("getoption", codes.SP_GRAVITY),
        )
        self.notes, self.tank_rows = self._prepared.notes, self._prepared.tanks

    def _restate_powers(self) -> dict[int, PumpRow]:
        """Return each pump's row, by its link's index from 0.

        EPANET 2.3.5 converts a file's kW to hp twice, but only once when the toolkit sets them.
        """
        pumps = np.flatnonzero(self.link_values(codes.DIAMETER) == 0).tolist()
        rows = dict(zip(pumps, self._prepared.pumps, strict=False))
        for link, row in rows.items():
            if row.power:
                self.set_link(link + 1, codes.PUMP_POWER, row.power)
        return rows

    def call(self, function: str, *arguments: Any) -> int:
        """Call `EN_<function>`, and return its warning code or 0. Wrap floats in `c_double`."""
        if not self.close.alive:
            raise ValueError("This EPANET project is closed.")
        code: int = getattr(self._library, "EN_" + function)(self._handle, *arguments)
        if code > codes.LAST_WARNING:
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

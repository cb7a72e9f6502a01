"""What the results of all jobs share: they print, plot, show and save themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from leaklab.errors import InputError
from leaklab.files import PathLike
from leaklab.network import Network
from leaklab.report.display import page, png_bytes
from leaklab.report.style import house_style
from leaklab_field.pages.files import write_results
from leaklab_field.pages.gis import Overlay, geojson, place_table, with_degrees
from leaklab_field.pages.webpage import MapFrame, map_frame, report_page


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a result was computed from."""

    network: Network | None = None
    other_files: tuple[Path | None, ...] = ()  # None for an input that came from no file
    records: tuple[str, ...] = ()  # what was understood of each series of readings
    record_notes: tuple[str, ...] = ()  # what their reader inferred

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that `save` must not overwrite."""
        paths = (self.network.path if self.network else None, *self.other_files)
        return tuple(path for path in paths if path)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the readers inferred."""
        return (*(self.network.notes if self.network else ()), *self.record_notes)

    def required_network(self) -> Network:
        """The network, which a result that was built by hand lacks."""
        if self.network is None:
            raise InputError("This result does not hold its network, so its map cannot be drawn.")
        return self.network


class Contents(NamedTuple):
    """What is saved of a result."""

    result_json: Mapping[str, Any]
    files: Mapping[str, pd.DataFrame | Figure | bytes]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of a job. A notebook shows its summary, notes, main table and figure.

    Each job's result gives `_TITLE` and the six methods at the end.
    """

    inputs: Inputs = field(default=Inputs(), kw_only=True)
    _TITLE: ClassVar[str]  # of report.html

    def plot(self) -> Figure:
        """Draw the main figure.

        Returns
        -------
        matplotlib.figure.Figure
            It shows itself in a notebook, and has `savefig`. pyplot does not hold on to it.
        """
        with house_style():
            figure = self._figure()
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
        return figure

    def map(self) -> MapFrame:
        """The map of `report.html`, to pan, zoom and search in a notebook.

        Returns
        -------
        object
            It shows itself in a cell, and needs neither a running kernel nor the internet. The
            notebook then stores it: about 30 kB, and 0.1 kB for each node.
        """
        network = self.inputs.required_network()
        return map_frame(Path(network.name).name, network, self._overlay())

    def save(self, folder: PathLike) -> None:
        """Write what the command writes: `report.html`, `result.json`, tables, figures and a map.

        Parameters
        ----------
        folder : path
            Made if absent. The files replace their namesakes, all of them or none. An earlier
            run's other files are removed, unless they have been edited or are inputs.

        Raises
        ------
        InputError
            If a file would replace one of the job's inputs, or cannot be written.
        """
        network = self.inputs.network
        overlay = self._overlay() if network else Overlay()
        with house_style():
            result_json, own_files = self._contents()
            if network and network.crs:
                result_json = {**result_json, "crs": network.crs}
            own_files = {**own_files, "places.csv": place_table(overlay.places)}
            files = {name: _as_saved(content, network) for name, content in own_files.items()}
        report = report_page(self._TITLE, *self._overview(), files, network, overlay)
        files["report.html"] = report.encode(errors="replace")  # a file's name may not be Unicode
        if network:
            files["map.geojson"] = geojson(network, overlay).encode()
        write_results(folder, result_json, files, inputs=self.inputs.files)

    def __str__(self) -> str:
        return self._summary()

    def _repr_html_(self) -> str:
        with house_style():
            figure = self._figure() if self.inputs.network else None
            return page(*self._overview(), figure)

    def _overview(self) -> tuple[str, tuple[str, ...], pd.DataFrame]:
        """The summary, all notes and the main table."""
        notes = (*self.inputs.notes, *self._notes())
        return self._summary(), notes, with_degrees(self._table(), self.inputs.network)

    def _summary(self) -> str:
        """The few lines that the command prints."""
        raise NotImplementedError

    def _notes(self) -> tuple[str, ...]:
        """What the user should check, besides what the readers inferred."""
        return ()

    def _table(self) -> pd.DataFrame:
        """The main table, rounded for reading."""
        raise NotImplementedError

    def _figure(self) -> Figure:
        """The main figure."""
        raise NotImplementedError

    def _overlay(self) -> Overlay:
        """The values and symbols to put on the network's map."""
        raise NotImplementedError

    def _contents(self) -> Contents:
        """What `save` writes, besides the report and the map."""
        raise NotImplementedError


def _as_saved(
    content: pd.DataFrame | Figure | bytes, network: Network | None
) -> pd.DataFrame | bytes:
    """A figure as PNG, drawn once for its own file and the report; a table with its degrees."""
    if isinstance(content, Figure):
        return png_bytes(content)
    return content if isinstance(content, bytes) else with_degrees(content, network)

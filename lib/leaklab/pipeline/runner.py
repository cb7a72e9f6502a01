"""Run a study's notebook with papermill, and keep a copy that is the same on every run.

`write_networks` is the stage before the studies: it builds their networks and lists the checksums.
"""

import hashlib
import json
import logging
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbconvert import HTMLExporter
from papermill.translators import PythonTranslator

from leaklab.datasets import load_network, network_names
from leaklab.errors import InputError, SolveError
from leaklab.files import PathLike, staged_files, write_text
from leaklab.parallel.mapping import progress_environment
from leaklab.pipeline.parameters import Parameters, notebook_defaults, notebook_path
from leaklab.report.tables import write_csv

_USER_ERRORS = {
    error.__name__: error for error in (InputError, SolveError, OSError, KeyboardInterrupt)
}
_KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}


class _OwnKernelManager(AsyncKernelManager):
    """Starts the kernel in this Python, whichever one Jupyter knows as `python3`."""

    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python")

    async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
        environment = os.environ | progress_environment()
        # The kernel's own stderr repeats the cells', and adds a traceback on Ctrl-C.
        await super().start_kernel(**options, env=environment, stderr=subprocess.DEVNULL)


def run_study(
    study: str, profile: str, parameters: Parameters, out: Path, *, html: bool = False
) -> None:
    """Replace the folder `out/<study>` whole, or leave it as it was if anything fails."""
    checkpoints = out.absolute() / f".checkpoints-{study}"
    with staged_files(out) as staging:
        folder = staging / study
        folder.mkdir()
        places = {"output": str(folder)}
        if "checkpoints" in notebook_defaults(study):
            places["checkpoints"] = str(checkpoints)
        try:
            notebook = _execute(study, parameters | places)
        except InputError as error:  # the staging folder means nothing to the user
            raise InputError(str(error).replace(str(folder), str(out))) from None
        for cell in notebook.cells:
            tags = cell.metadata.get("tags", [])
            if "injected-parameters" in tags:  # without this machine's paths
                cell.source = PythonTranslator.codify(parameters).strip()
            elif "link-to-full-run" in tags:
                cell.source = f"*This is the run with the `{profile}` profile.*"
                if profile == "quick":
                    cell.source += " *It is short, and its verdicts are not the full run's.*"
            elif cell.cell_type == "markdown":  # the copy lies a folder deeper than notebooks/
                cell.source = cell.source.replace("](../", "](../../")
        _save(notebook, folder / "notebook.ipynb")
        run = {"profile": profile, "parameters": parameters}
        write_text(folder / "run.json", json.dumps(run, indent=2, ensure_ascii=False) + "\n")
        if html:
            write_text(folder / "notebook.html", _as_html(notebook, study))
    shutil.rmtree(checkpoints, ignore_errors=True)


def refresh_notebook(name: str) -> None:
    """Rerun `notebooks/<name>.ipynb` as it stands, and store the outputs that nbval checks."""
    path = notebook_path(name)
    notebook = _execute(name, {}, cwd=path.parent)
    with staged_files(path.parent) as staging:
        _save(notebook, staging / path.name)


def _execute(name: str, parameters: Parameters, cwd: Path | None = None) -> Any:
    try:
        notebook = papermill.execute_notebook(
            str(notebook_path(name)),
            None,
            parameters=parameters,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            stderr_file=sys.stderr,  # progress and warnings go to the terminal
            cwd=cwd,
            extra_arguments=["--log-level=ERROR"],
            kernel_manager_class=_OwnKernelManager,
        )
    except KeyboardInterrupt:
        logging.getLogger("asyncio").disabled = True  # it would report the abandoned cell at exit
        raise
    except papermill.PapermillExecutionError as error:
        if error.ename == "OSError" and (code := re.match(r"\[Errno (\d+)] (.*)", error.evalue)):
            raise OSError(int(code[1]), f"{name}: {code[2]}") from None
        if error.ename in _USER_ERRORS:
            raise _USER_ERRORS[error.ename](f"{name}: {error.evalue}") from None
        raise
    # Papermill takes Ctrl-C or sys.exit in a cell for a normal end, and returns half a notebook.
    if any(cell.metadata.papermill.status != "completed" for cell in notebook.cells):
        raise KeyboardInterrupt
    _strip_volatile(notebook)
    return notebook


def _strip_volatile(notebook: Any) -> None:
    """Remove times, paths, versions, progress bars and random cell ids."""
    notebook.metadata = nbformat.from_dict(
        {"kernelspec": _KERNEL, "language_info": {"name": "python", "pygments_lexer": "ipython3"}}
    )
    notebook.nbformat_minor = 5
    for number, cell in enumerate(notebook.cells):
        tags = cell.metadata.get("tags")
        cell.id, cell.metadata = (
            f"cell-{number}",
            nbformat.from_dict({"tags": tags} if tags else {}),
        )
        if cell.cell_type == "code":
            cell.outputs = _merged([out for out in cell.outputs if out.get("name") != "stderr"])


def _merged(outputs: list[Any]) -> list[Any]:
    """Join printed text, which the kernel cuts into pieces by the clock."""
    merged: list[Any] = []
    for output in outputs:
        if merged and output.output_type == merged[-1].output_type == "stream":
            merged[-1].text += output.text
        else:
            merged.append(output)
    return merged


def _save(notebook: Any, path: Path) -> None:
    write_text(path, nbformat.writes(notebook) + "\n")


def _as_html(notebook: Any, title: str) -> str:
    page, _ = HTMLExporter().from_notebook_node(notebook, resources={"metadata": {"name": title}})
    return page


def write_networks(out: PathLike, *, inp_files: bool) -> pd.DataFrame:
    """Write `networks.csv`, and with `inp_files` also each network as it was built."""
    networks = [load_network(name) for name in network_names()]
    manifest = pd.DataFrame(
        {
            "name": network.name,
            "junctions": network.n_junctions,
            "links": len(network.link_ids),
            "sha256": hashlib.sha256(network.text.encode()).hexdigest(),
        }
        for network in networks
    )
    with staged_files(out) as staging:
        write_csv(manifest, staging / "networks.csv")
        for network in networks if inp_files else []:
            write_text(staging / f"{network.name}.inp", network.text)
    return manifest

"""One stage of dvc.yaml: `python tools/stage.py networks | scoreboard | STUDY`.

`python tools/stage.py refresh NOTEBOOK...` stores new quick outputs in `notebooks/` instead.
"""

import importlib.util
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RESULTS = ROOT / "results"


def run_stage(stage: str, *notebooks: str) -> None:
    from leaklab.parallel import use_scheduler
    from leaklab.pipeline import parameters, runner, scoreboard

    if stage == "networks":
        runner.write_networks(RESULTS, inp_files=False)
    elif stage == "scoreboard":
        scoreboard.write_scoreboard(RESULTS, parameters.study_names())
    elif stage == "refresh":
        for notebook in notebooks:
            runner.refresh_notebook(Path(notebook).stem)
    else:
        values = parameters.resolve([stage], "standard")[stage]
        with use_scheduler(parameters.scheduler_address()):
            runner.run_study(stage, "standard", values, RESULTS)


def main() -> int:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if importlib.util.find_spec("leaklab") is None:
        # `.venv/bin/dvc repro` starts whichever Python is on the path, so hand over.
        venv = ROOT / ".venv"
        python = venv / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
        if not python.exists() or Path(sys.prefix).resolve() == venv.resolve():
            sys.exit("leaklab is not installed. Run `make setup` first.")
        return subprocess.call([python, *sys.argv])
    from leaklab_field.cli import run_guarded

    return run_guarded(lambda: run_stage(*sys.argv[1:]))


if __name__ == "__main__":
    sys.exit(main())

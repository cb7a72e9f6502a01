"""One stage of dvc.yaml: `python tools/stage.py networks | scoreboard | STUDY`.

`python tools/stage.py refresh NOTEBOOK...` stores new quick outputs in `notebooks/` instead.
"""

import importlib.util
import os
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
        profile = parameters.chosen_profile(stage)
        values = parameters.resolve([stage], profile)[stage]
        with use_scheduler(parameters.scheduler_address()):
            runner.run_study(stage, profile, values, RESULTS)


def main() -> int:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if importlib.util.find_spec("leaklab") is None:
        # `.venv/bin/dvc repro` starts whichever Python is on the path, so hand over.
        # A queued experiment runs in a copy under .dvc/tmp, which has no .venv of its own.
        name = "Scripts/python.exe" if sys.platform == "win32" else "bin/python"
        venv = Path(os.environ.get("DVC_ROOT", ROOT), ".venv")
        if not (venv / name).exists() or Path(sys.prefix).resolve() == venv.resolve():
            sys.exit("leaklab is not installed. Run `make setup` first.")
        return subprocess.call([venv / name, *sys.argv])
    # Such a copy must use its own code and params.yaml, not those of the installed checkout.
    packages = [str(ROOT / folder) for folder in ("lib", "field", "notebooks")]
    sys.path[:0] = packages
    inherited = os.environ.get("PYTHONPATH")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*packages, inherited]))
    from leaklab.errors import run_guarded

    return run_guarded(lambda: run_stage(*sys.argv[1:]))


if __name__ == "__main__":
    sys.exit(main())

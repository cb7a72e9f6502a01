"""Copy the studies and examples into the wheel. All else is in pyproject.toml."""

import shutil
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithStudies(build_py):
    def run(self) -> None:
        if self.editable_mode:  # the checkout's own files are used
            super().run()
            return
        for stale in Path(self.build_lib).glob("leaklab*"):
            shutil.rmtree(stale)  # an earlier build may hold deleted files
        package = Path(self.build_lib) / "leaklab"
        super().run()
        litter = shutil.ignore_patterns(".*", "__pycache__", "leaklab_studies")
        for folder in ("notebooks", "data", "examples"):
            shutil.copytree(folder, package / "bundled" / folder, ignore=litter)
        shutil.copy("params.yaml", package / "bundled")


setup(cmdclass={"build_py": BuildWithStudies})

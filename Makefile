# Every target sets up .venv first when it is missing or out of date.
# A name on the path may be a version manager's stub, so each is asked whether it runs.
SUITABLE := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11; do \
	$$name -c '$(SUITABLE)' 2>/dev/null && echo $$name && exit; done; echo python3)
BIN := .venv/bin
READY := .venv/.ready
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: help setup reproduce demo lab site test quicktest lint bench notebooks
.NOTPARALLEL:

help:
	@sed -n 's/^\([a-z]*\):.*## /make \1: /p' Makefile

setup: $(READY) ## build .venv from requirements.lock, and compile the kernels

$(READY): requirements.lock pyproject.toml setup.py
	@"$(PYTHON)" -c 'import sys; sys.version_info >= (3, 11) or sys.exit("leaklab needs Python 3.11, 3.12 or 3.13: try make PYTHON=/path/to/python")'
	test -x $(BIN)/pip || "$(PYTHON)" -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python tools/compile.py
	touch $@

reproduce: $(READY) ## rerun the whole DVC pipeline into results/
	@test -e .git || $(BIN)/dvc config --local core.no_scm true
	$(BIN)/dvc repro --force

demo: $(READY) ## run the quick profile into scratch/demo/
	$(BIN)/leaklab reproduce --profile quick --out scratch/demo

lab: $(READY) ## open the notebooks in JupyterLab
	$(BIN)/jupyter lab $(ARGS)

site: $(READY) ## build the site from the committed results, into scratch/site/
	$(BIN)/python tools/website/build.py

lint: $(READY) ## ruff and mypy
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# Whole files go to one worker, since a notebook's cells must run in order.
test: lint ## ruff, mypy, pytest and nbval; the tests build the site too
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile --nbval --nbval-current-env notebooks tests lib field

quicktest: $(READY) ## pytest without the notebooks and the tests marked slow
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile -m "not slow"

bench: $(READY) ## time the methods beside their baselines
	$(BIN)/python tests/benchmarks/run.py $(ARGS)

notebooks: $(READY) ## store new quick outputs in notebooks/, after a change that alters them
	$(BIN)/python tools/stage.py refresh $(wildcard notebooks/*.ipynb)

PYTHON ?= python3
BIN := .venv/bin
INSTALLER ?= $(BIN)/python -m pip
INSTALL := $(INSTALLER) install --quiet -c constraints.txt

.PHONY: quickstart test lint benchmark up

quickstart: .venv/installed
	$(BIN)/lifegrid run configs/quickstart.toml -o results/quickstart.zarr --prefect

test: .venv/installed-test
	$(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks

up: .venv/installed
	$(BIN)/python deploy/local.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing lifegrid into .venv; this takes a few minutes."
	$(INSTALL) -e .
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	touch $@ .venv/installed

PYTHON ?= python3
BIN := .venv/bin
INSTALLER ?= $(BIN)/python -m pip
INSTALL := $(INSTALLER) install --quiet -c constraints.txt
OLDEST := .venv/oldest
# Every part that leans on a library, without the long checks of the models' numbers.
OLDEST_TESTS := tests/test_commands.py tests/test_telemetry.py tests/test_containers.py tests/outputs tests/results \
	tests/test_api.py tests/projection/test_own_products.py tests/projection/test_trace.py \
	tests/inputs tests/store tests/study tests/montecarlo tests/orchestration tests/pipeline/test_running.py \
	tests/pipeline/test_clusters.py

.PHONY: quickstart test lint benchmark up rehearse lower-bounds

quickstart: .venv/installed
	$(BIN)/lifegrid run configs/quickstart.toml -o results/quickstart.zarr --prefect

# OpenBLAS's idle threads would otherwise spin, on the core that the other tests need.
test: .venv/installed-test
	OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed-benchmark
	$(BIN)/python -m benchmarks

up: .venv/installed
	$(BIN)/python deploy/local.py

# compose.yaml's services as plain processes. It needs PostgreSQL's programs, and takes about 15 minutes.
rehearse: .venv/installed-test
	$(BIN)/python -m pytest -v tests/rehearse_compose.py

# The oldest version of each dependency that pyproject.toml allows, with the newest of all that they need.
lower-bounds: | $(BIN)/python
	$(INSTALLER) install --quiet uv
	$(BIN)/python -m uv venv --quiet --clear --python $(BIN)/python $(OLDEST)
	$(BIN)/python -m uv pip install --quiet --compile-bytecode --python $(OLDEST) \
		--resolution lowest-direct --editable ".[test]"
	$(OLDEST)/bin/python -m pytest $(OLDEST_TESTS)
	$(OLDEST)/bin/python -m pytest tests/test_deployments.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing lifegrid into .venv; this takes a few minutes."
	$(INSTALL) -e .
	touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[$*]"
	touch $@ .venv/installed

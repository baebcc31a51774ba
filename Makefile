# Needs only Python 3.11 or later. Each target installs what it uses into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: install demo test test-cluster test-lowest lint notebook bench

install: $(VENV)/.has-plot

demo: install
	$(BIN)/psa-dist solve shortest-queue --queues 30 --load 0.7 0.9 0.99

test: $(VENV)/.has-test
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

# Many of these tests mostly wait, so two run at once. Those that read the clock then run alone.
test-cluster: $(VENV)/.has-cluster-test
	$(BIN)/python -m pytest -m "cluster and not timed" --numprocesses 2 --dist loadgroup $(ARGS)
	$(BIN)/python -m pytest -m timed tests/cluster

# A few tests of each library, on the lowest versions that pyproject.toml allows. Warnings that a user
# would see are errors. The batch and S3 tests are skipped where their servers are not installed.
LOWEST := $(VENV)-lowest
LIBRARY_TESTS := tests/cluster/test_libraries.py \
	tests/cluster/test_batch_systems.py::test_a_signal_cancels_the_jobs \
	tests/runtime/store/test_store.py tests/runtime/store/test_formats.py tests/runtime/compiled/test_numba_internals.py \
	tests/series/acceleration/test_acceleration.py tests/direct/test_direct_systems.py::test_slotted_marginals \
	tests/results/test_display.py tests/models/test_model_files.py tests/text/test_sheets.py

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/python -m pytest -m "" -W error::UserWarning \
		-W error::RuntimeWarning -W error::FutureWarning -W ignore::DeprecationWarning \
		$(LIBRARY_TESTS) $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# The executed copy goes to build/, so that the checkout stays clean.
notebook: $(VENV)/.has-notebook
	mkdir -p build
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter-execute examples/capacity_study.ipynb \
		--output="$(CURDIR)/build/capacity_study"

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "psa-dist needs Python 3.11 or later: try make PYTHON=python3.12" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct \
		--editable ".[s3,test]"
	touch $@

# Needs only Python 3.11 or later. Each target installs what it uses into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: install demo test lint notebook bench

install: $(VENV)/.has-plot

demo: install
	$(BIN)/psa-dist solve shortest-queue --queues 30 --load 0.7 0.9 0.99

test: $(VENV)/.has-test
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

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

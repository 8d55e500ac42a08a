ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
INSTALLED := .venv/installed

.PHONY: run setup test lint benchmarks

run: setup
	$(BIN)/python -m dashboard serve $(ARGS)

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.txt
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Tauscope needs Python 3.11 or later. Try: make PYTHON=python3.12')"
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -c "open('$@', 'w')"

test: setup
	$(BIN)/python -m pytest $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

benchmarks: setup
	$(BIN)/python -m pip install --quiet --editable ".[benchmarks]"
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.browser
	$(BIN)/python -m benchmarks.large_files
	$(BIN)/python -m benchmarks.calibration
	$(BIN)/python -m benchmarks.checking
	$(BIN)/python -m benchmarks.studies
	$(BIN)/python -m benchmarks.coding
	$(BIN)/python -m benchmarks.load
	$(BIN)/python -m benchmarks.kills
	$(BIN)/python -m benchmarks.cluster
	$(BIN)/python -m benchmarks.cost
	$(BIN)/python -m benchmarks.estimators
	$(BIN)/python -m benchmarks.branching
	$(BIN)/python -m benchmarks.communication

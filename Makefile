PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint stress bench package test-oldest

demo: .venv/installed
	$(BIN)/python examples/sensor_placement.py

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n 2

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

stress: .venv/installed-dev
	$(BIN)/python tests/support/stress.py 30000
	$(BIN)/python tests/support/matrix_stress.py 10000
	$(BIN)/python tests/support/stress_designs.py 2000
	$(BIN)/python tests/support/lanczos_stress.py 10000
	$(BIN)/python tests/support/stress_models.py 10000

bench: .venv/installed-dev
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/report.py

package: .venv/installed-dev
	PYTHON=$(PYTHON) .ci/package

test-oldest:
	$(PYTHON) -m venv .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install -q -c .venv-oldest/pins.txt -e ".[dev]"
	.venv-oldest/bin/python -m pytest -q -n 2

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch $@ .venv/installed

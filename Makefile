PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench reproduce

demo: $(VENV)/.installed
	$(BIN)/python tutorials/demo.py demo

test: $(VENV)/.installed-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# Also runs the tutorials.
docs: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" sphinx-build --fail-on-warning --quiet docs docs/_build/html

bench: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/markers.py
	$(BIN)/python benchmarks/preprocessing.py

reproduce: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/reproduce.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

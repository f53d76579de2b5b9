# Each target sets up what it needs. Only Python 3.11 or later and make are assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
EXTRAS ?= dev
TESTS ?= tests

.PHONY: demo test test-long test-oldest lint docs pictures bench validation clean

demo: $(VENV)/.with-core
	$(BIN)/fwsim run fcr-day --engine mosaik --duration 2h -o results/demo.h5 --force
	@$(BIN)/fwsim report results/demo.h5 --force

test: $(VENV)/.with-extras
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal $(TESTS)

test-long: $(VENV)/.with-extras
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m long

# The lowest version of each package that setup.cfg allows, in an environment of its own.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/pins.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/pins.txt --editable '.[test-all]'
	.venv-oldest/bin/pytest -q -n auto --maxprocesses 4 --dist worksteal $(TESTS)

lint: $(VENV)/.with-extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.with-extras
	$(BIN)/mkdocs build --strict

pictures: $(VENV)/.with-extras
	$(BIN)/python tests/manual.py

bench: $(VENV)/.with-extras
	$(BIN)/python benchmarks/run.py $(ARGS)

validation: $(VENV)/.with-extras
	$(BIN)/python benchmarks/validation.py

clean:
	rm -rf .venv* site build *.egg-info .*_cache .hypothesis

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-core: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.with-extras: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$(EXTRAS)]'
	@touch $@ $(VENV)/.with-core

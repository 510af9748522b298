# Each target sets up what it needs in .venv. Only Python 3.11 or later and make are assumed.
PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -rs
CASE ?= paper
# The mathematics and the table readers: no service, browser or public model.
QUICK := tests/dso/market tests/iso/market tests/shared/files $(wildcard tests/shared/test_*.py)
# The demo and the tests start many processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-quick test-long test-mutants test-data check docs bench clean

demo: install
	@$(BIN)/gridseam demo $(CASE)

install: .venv/with-nothing

test: .venv/with-test
	$(PYTEST)

test-quick: .venv/with-test
	$(PYTEST) -q $(QUICK)

test-long: .venv/with-test
	$(BIN)/pytest -m long -rs

test-mutants: .venv/with-test
	$(BIN)/python -m tests.mutation

test-data: install
	$(BIN)/python -m tests.public_models

check: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/with-test
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site

bench: .venv/with-bench
	$(BIN)/python -m benchmarks $(GROUPS)

clean:
	rm -rf .venv build

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("gridseam needs Python 3.11 or later, and $(PYTHON) is %d.%d. Name another: make PYTHON=python3.11" % sys.version_info[:2])'
	@$(PYTHON) -m venv .venv || { rm -rf .venv; false; }

.venv/with-%: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	@echo "Installing into .venv. The first time takes a minute or two."
	@$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.$(if $(filter nothing,$*),,[$*])'
	@touch $@

# Each target sets up what it needs in .venv. Only Python 3.11 or later and make are assumed.
PYTHON ?= python3
BIN := .venv/bin
CASE ?= paper
# The demo and the tests start many processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-long test-mutants check bench clean

demo: install
	$(BIN)/gridseam demo $(CASE)

install: .venv/with-nothing

test: .venv/with-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal -rs

test-long: .venv/with-test
	$(BIN)/pytest -m long -rs

test-mutants: .venv/with-test
	$(BIN)/python -m tests.mutation

check: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/with-bench
	$(BIN)/python -m benchmarks $(GROUPS)

clean:
	rm -rf .venv

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(if $(filter nothing,$*),,[$*])'
	touch $@

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --disable-pip-version-check -c constraints.txt
# Two test processes that each take every core would only slow each other down.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: run test test-all lint benchmark install

run: install
	$(BIN)/hsray run jobs/quickstart.yaml

test: .venv/with-test
	$(PYTEST) -m "not slow and not lengthy" -rs

test-all: .venv/with-test
	$(PYTEST)

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/with-benchmark
	$(BIN)/python -m benchmarks.speed

install: .venv/with-dashboard

# The pip that comes with Python 3.11 takes twice as long.
.venv/with-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) pip
	$(INSTALL) -e '.[$*]'
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

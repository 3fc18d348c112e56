PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: run test lint benchmark

run: $(VENV)/.run
	$(BIN)/python -m mcsim run --trials 1e6 $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m mcsim info --warm
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

benchmark: $(VENV)/.test $(VENV)/.mpi
	$(BIN)/python benchmarks/run.py $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mcsim needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[plot,analysis]"
	@touch $@

$(VENV)/.test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[test]"
	@touch $@

$(VENV)/.lint: $(VENV)/.test
	$(BIN)/pip install --quiet "ruff==0.17.*" "mypy==2.5.*" "import-linter==2.*"
	@touch $@

# The mpich wheel brings a working mpiexec. On a cluster, use the site's MPI instead.
$(VENV)/.mpi: | $(BIN)/pip
	$(BIN)/pip install --quiet mpi4py mpich
	@touch $@

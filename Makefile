PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Other systems' Pythons are large, and Wine's folder links to /, so they stay out of the tree.
ENVIRONMENTS ?= $(or $(TMPDIR),/tmp)/mcsim-environments-$(shell id -u)
CHECKOUT := PYTHONPATH="$(CURDIR):$(CURDIR)/kernels"
PYTEST := $(CHECKOUT) $(BIN)/python -m pytest
ACCURACY_TESTS := tests/kernels/test_lambertw.py tests/channels/test_fading.py \
    tests/model/test_solvers.py tests/model/test_system_for_each_draw.py \
    tests/running/test_outage.py
# Two editable installs at once would both write mcsim.egg-info.
ONE_AT_A_TIME := $(if $(shell command -v flock),flock pyproject.toml)
export PYTHON

.PHONY: run test exhaustive lint docs benchmark windows arm oldest newest untuned

run: $(VENV)/.run
	$(BIN)/python -m mcsim run --trials 1e6 $(ARGS)

test: $(VENV)/.test
	$(BIN)/python -m mcsim info --warm
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

exhaustive: $(VENV)/.test
	$(BIN)/python -m mcsim info --warm
	$(BIN)/python -m pytest -n 2 --dist worksteal -m exhaustive $(ARGS)

# The tests of `make test`, with every dependency at its lower bound, or on the newest Python here.
oldest newest:
	.ci/set-up-$@ "$(ENVIRONMENTS)/$@"
	$(ONE_AT_A_TIME) "$(ENVIRONMENTS)/$@/venv/bin/pip" install --quiet --no-deps --editable .
	"$(ENVIRONMENTS)/$@/venv/bin/python" -m pytest $(ARGS)

# The accuracy tests, compiled as on a Numba that mcsim is not tuned for.
untuned: $(VENV)/.test
	MCSIM_PIPELINE=numba $(PYTEST) -m "" $(ACCURACY_TESTS) $(ARGS)

windows: $(VENV)/.test
	.ci/set-up-windows "$(ENVIRONMENTS)/windows"
	MCSIM_OTHER_PYTHON="$(ENVIRONMENTS)/windows/python" $(PYTEST) \
	    tests/systems/test_same_bits.py tests/systems/test_windows.py $(ARGS)

arm: $(VENV)/.test
	.ci/set-up-arm "$(ENVIRONMENTS)/arm"
	MCSIM_OTHER_PYTHON="$(ENVIRONMENTS)/arm/python" $(PYTEST) tests/systems/test_same_bits.py $(ARGS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# From nothing each time, since Sphinx warns only of the pages that it reads again.
docs: $(VENV)/.docs
	rm -rf build/site
	$(BIN)/python -m sphinx --fail-on-warning --quiet --conf-dir docs/site \
	    --doctree-dir build/site/doctrees . build/site/html $(ARGS)
	@echo "Open build/site/html/index.html"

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
	$(BIN)/pip install --quiet --editable ".[lint]"
	@touch $@

$(VENV)/.docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[docs]"
	@touch $@

# The mpich wheel brings a working mpiexec. On a cluster, use the site's MPI instead.
$(VENV)/.mpi: | $(BIN)/pip
	$(BIN)/pip install --quiet mpi4py mpich
	@touch $@

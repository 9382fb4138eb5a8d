PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Extra arguments for a benchmark, as in: make bench-table ARGS="--rows 1000000"
ARGS ?=

export PIP_DISABLE_PIP_VERSION_CHECK := 1
export SPARK_LOCAL_IP ?= 127.0.0.1

STUDIES := paper table targets rollups sizes worst scale update spark workloads startup stream latency duckdb_rollup \
	sums histograms ranks metrics rolling sampling features tradeoff

.PHONY: demo wheel reference check test lint test-release java clean $(STUDIES:%=bench-%)

# `warm` compiles only what is missing, and the tests use the same code.
demo: java $(VENV)/demo.installed
	@echo "Compiling the kernels. The first time, that takes about a minute."
	@$(BIN)/python -m spark_lcsketch warm
	@$(BIN)/python examples/flights.py

# One wheel in dist/, which requires the numba that compiled its kernels.
wheel:
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	rm -f dist/spark_lcsketch-*.whl
	LCSKETCH_PIN_NUMBA=1 $(BIN)/python -m pip wheel --no-deps --wheel-dir dist .

# The pages of docs/reference that are made from the docstrings.
reference: $(VENV)/dev.installed
	$(BIN)/python -m sphinx -q -W -E -b markdown -d build/reference docs/reference/source docs/reference

# For the edit loop: the linter, the type checker and the quick tests.
check: java lint
	scripts/run-tests.sh $@ $(BIN)/python

test: java lint .venv-spark35/spark35.installed
	scripts/run-tests.sh $@ $(BIN)/python .venv-spark35/bin/python

lint: $(VENV)/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The slow tests: other versions of Spark and Python, and installs in new environments.
# They need Python 3.10, 3.12 and 3.13, and keep their environments in .venv-release.
test-release: java $(VENV)/dev.installed .venv-spark35/spark35.installed
	scripts/run-tests.sh $@ $(BIN)/python .venv-spark35/bin/python

$(STUDIES:%=bench-%): bench-%: java $(VENV)/bench.installed
	$(BIN)/python -m benchmarks.$* $(ARGS)

java:
	@scripts/ensure-java.sh

# FOLDER/GROUP.installed: a virtual environment with the package and a dependency group.
# The build hook compiles nothing for an editable install, but pip would still fetch numba for it.
%.installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 10) and "Python 3.10 or later is needed: run make with PYTHON=python3.11")'
	@echo "Installing the group '$(*F)' into $(@D) ..."
	@test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	@$(@D)/bin/python -m pip install --quiet "pip>=25.1"
	@HATCH_BUILD_NO_HOOKS=true $(@D)/bin/python -m pip install --quiet --editable . --group $(*F)
	@touch $@

clean:
	rm -rf .venv .venv-spark35 .venv-release build dist

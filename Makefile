# Each target installs what it needs into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup

.PHONY: demo test test-slow test-compiler test-lowest lint docs notebooks wheel bench audit calibration check-device
.PRECIOUS: $(VENV)/with-%

demo: $(VENV)/with-nothing
	$(BIN)/jaxnnts demo

test: $(VENV)/with-test
	$(PYTEST)

test-slow: $(VENV)/with-test
	$(PYTEST) -m slow

# What depends most on the version of JAX.
test-compiler: $(VENV)/with-test
	$(PYTEST) tests/batch tests/core tests/fitting tests/optim tests/test_jax_tools.py \
		tests/models/test_contract.py tests/models/test_smooth.py

# Formulas, frames and files, with the oldest releases that pyproject.toml allows.
test-lowest: $(VENV)/with-test
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --target $(VENV)/lowest \
		$$($(BIN)/python .ci/lowest.py files formula) pytz
	PYTHONPATH=$(VENV)/lowest $(PYTEST) tests/inputs tests/reading

lint: $(VENV)/with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/with-dev
	$(BIN)/mkdocs build --strict
	$(PYTEST) --doctest-modules jaxnnts
	$(BIN)/python .ci/examples.py README.md docs/*.md

notebooks: $(VENV)/with-dev
	$(BIN)/python notebooks/run.py

wheel: $(VENV)/with-dev
	$(BIN)/python -m build --wheel

bench: $(VENV)/with-bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/own_forms.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/waits.py
	$(BIN)/python benchmarks/smooth.py
	$(BIN)/python benchmarks/surfaces.py
	$(BIN)/python benchmarks/analysis.py
	$(BIN)/python benchmarks/squares.py
	$(BIN)/python benchmarks/regression.py
	$(BIN)/python benchmarks/heads.py
	$(BIN)/python benchmarks/training.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/exposure.py speed
	$(BIN)/python benchmarks/grid.py
	$(BIN)/python benchmarks/memory.py

# On a GPU, name its build of JAX: make check-device JAX='jax[cuda13]'
check-device: $(VENV)/with-nothing
	$(if $(JAX),$(BIN)/python -m pip install --quiet --upgrade '$(JAX)')
	$(BIN)/python benchmarks/check_device.py

audit: $(VENV)/with-nothing
	$(BIN)/python benchmarks/audit.py

calibration: $(VENV)/with-bench
	$(BIN)/python benchmarks/calibration.py
	$(BIN)/python benchmarks/smooth_coverage.py
	$(BIN)/python benchmarks/clusters.py
	$(BIN)/python benchmarks/surface_coverage.py
	$(BIN)/python benchmarks/exposure.py size
	$(BIN)/python benchmarks/exposure.py smooth

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxnnts needs Python 3.11 or later: make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter nothing,$*),,[$*])'
	@touch $@

# A target sets up .venv if it needs it. Choose the interpreter with: make PYTHON=python3.12 ...
PYTHON ?= python3
BIN := .venv/bin
CASES ?= 2500
PIP_FLAGS ?=

.PHONY: demo test lint fuzz install-check benchmarks peers clean
.SECONDARY:

demo: .venv/product.stamp
	rm -rf build/demo
	$(BIN)/relumip example plant build/demo
	cd build/demo && ../../$(BIN)/relumip tighten reactor.onnx
	cd build/demo && ../../$(BIN)/relumip solve problem.yaml

# Many tests start the command. Where Python keeps no bytecode, each would compile the package again.
# Each core has a worker, so more threads for the linear algebra would only wait for each other.
test: export PYTHONDONTWRITEBYTECODE :=
test: export OMP_NUM_THREADS := 1
test: export OPENBLAS_NUM_THREADS := 1
test: .venv/dev.stamp
	$(BIN)/pytest -n 2 --dist worksteal --durations 10

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# CASES of each kind.
fuzz: .venv/dev.stamp
	$(BIN)/python -m tests.fuzz --cases $(CASES)

install-check:
	PYTHON=$(PYTHON) .ci/install-check wheel
	PYTHON=$(PYTHON) .ci/install-check git

# Trains the networks that configs/ and benchmarks/ read.
benchmarks: .venv/dev.stamp
	$(BIN)/python -m benchmarks.generate

peers: .venv/dev.stamp .venv/peers.stamp
	$(BIN)/python -m benchmarks.peers

clean:
	rm -rf build dist .venv

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_FLAGS) --editable .
	touch $@

.venv/%.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_FLAGS) --editable '.[$*]'
	touch $@

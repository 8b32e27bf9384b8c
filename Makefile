PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
WORKERS ?= 2
NATIVE_TESTS ?= tests/solvers tests/network
# Nearly all of the tests' time is compilation, so only the large ones get optimised code.
PYTEST = $(BIN)/pytest -q -n $(WORKERS) --dist worksteal
# The quick tests check the annotations. The others are a fifth faster without that.
UNCHECKED = CHECK_ANNOTATIONS=0
# XLA's CUDA compiler has a folder of its own, so that nothing else looks for a card.
WITH_CUDA = PYTHONPATH=$(abspath $(VENV))/cuda JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1

.PHONY: demo test test-slow test-large test-all test-torch test-cuda launches qualify lint docs notebooks benchmark

demo: $(VENV)/.core
	$(BIN)/python -c "import jres; jres.write(jres.sphere_complex(), '$(VENV)/octahedron.json')"
	$(BIN)/jres $(VENV)/octahedron.json -p 2

test: $(VENV)/.test
	$(PYTEST) --unoptimised -m "not slow"

# These two are the slow tests, without the cases that repeat others or that `qualify` runs.
test-slow: $(VENV)/.test
	$(UNCHECKED) $(PYTEST) --unoptimised -m "slow and not (large or repeats or native)"

test-large: $(VENV)/.test
	$(UNCHECKED) $(PYTEST) -m "slow and large and not (repeats or native)"

test-all: test
	$(PYTEST) --unoptimised -m "slow and not large"
	$(PYTEST) -m "slow and large"

test-torch: $(VENV)/.test-torch
	$(PYTEST) --unoptimised tests/pytorch

test-cuda: $(VENV)/.cuda
	$(UNCHECKED) $(WITH_CUDA) $(PYTEST) -m "slow and not repeats" tests/solvers/test_cuda.py

launches: $(VENV)/.cuda
	$(WITH_CUDA) $(BIN)/python -m benchmarks launches

# Whether the installed jaxlib may join QUALIFIED_JAXLIBS in jres/_policy.py. All of this runs optimised code.
qualify: $(VENV)/.test
	$(BIN)/python -m benchmarks native
	JRES_NATIVE_LOOPS=1 $(UNCHECKED) $(PYTEST) -m native $(NATIVE_TESTS)

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

notebooks: $(VENV)/.notebooks
	$(BIN)/python notebooks/refresh.py

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks $(SUITES)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.cuda: $(VENV)/.test
	version=$$($(BIN)/python -c "import jaxlib; print(jaxlib.__version__)") && \
	$(BIN)/python -m pip install -q --upgrade --no-deps --target $(VENV)/cuda \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@

$(addprefix $(VENV)/.,test test-torch lint docs notebooks benchmark): $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

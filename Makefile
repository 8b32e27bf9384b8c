PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
WORKERS ?= 2
KERNEL_SOURCES = jres/_kernels/CMakeLists.txt $(wildcard jres/_kernels/src/*.* jres/_kernels/src/cuda/*)
KERNEL_UNITS = $(filter %.cc,$(KERNEL_SOURCES))
KERNEL_FLAGS = -std=c++20 -Wall -Wextra -Wshadow -fopenmp-simd \
	-isystem $$($(BIN)/python -c "import jax; print(jax.ffi.include_dir())")
# Nearly all of the tests' time is compilation, so only the large ones get optimised code.
PYTEST = $(BIN)/pytest -q -n $(WORKERS) --dist worksteal
# The quick tests check the annotations. The others are a fifth faster without that.
UNCHECKED = CHECK_ANNOTATIONS=0
# XLA's CUDA compiler has a folder of its own, so that nothing else looks for a card.
WITH_CUDA = PYTHONPATH=$(abspath $(VENV))/cuda JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1

.PHONY: demo test test-slow test-large test-sanitised test-all test-torch test-cuda launches lint lint-kernels docs notebooks benchmark

demo: $(VENV)/.core
	$(BIN)/python -c "import jres; jres.write(jres.sphere_complex(), '$(VENV)/octahedron.json')"
	$(BIN)/jres $(VENV)/octahedron.json -p 2

test: $(VENV)/.test
	$(PYTEST) --unoptimised -m "not (slow or sanitised)"

# These two are the slow tests, without the cases that repeat others.
test-slow: $(VENV)/.test
	$(UNCHECKED) $(PYTEST) --unoptimised -m "slow and not (large or repeats)"

test-large: $(VENV)/.test
	$(UNCHECKED) $(PYTEST) -m "slow and large and not repeats"

test-sanitised: $(VENV)/.test
	$(UNCHECKED) $(PYTEST) --unoptimised -m sanitised tests/kernels

test-all: test test-sanitised
	$(PYTEST) --unoptimised -m "slow and not large"
	$(PYTEST) -m "slow and large"

test-torch: $(VENV)/.test-torch
	$(PYTEST) --unoptimised tests/pytorch

test-cuda: $(VENV)/.cuda
	$(UNCHECKED) $(WITH_CUDA) $(PYTEST) -m "slow and not repeats" tests/solvers/test_cuda.py

launches: $(VENV)/.cuda
	$(WITH_CUDA) $(BIN)/python -m benchmarks launches

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# It needs clang-tidy, which also gives Clang's own warnings, and GCC for aarch64. One unit reads the headers once, and
# Clang's analyser enters the files that a unit of this name includes.
lint-kernels: $(VENV)/.core
	printf '#include "%s"  // NOLINT\n' $(abspath $(KERNEL_UNITS)) >$(VENV)/UnifiedSource.cc
	clang-tidy --quiet --config-file=jres/_kernels/.clang-tidy $(VENV)/UnifiedSource.cc -- $(KERNEL_FLAGS) -march=native \
		-Xclang -analyzer-config -Xclang max-nodes=50000
	aarch64-linux-gnu-g++ -fsyntax-only -Werror $(KERNEL_FLAGS) $(VENV)/UnifiedSource.cc

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

notebooks: $(VENV)/.notebooks
	$(BIN)/python notebooks/refresh.py

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks $(SUITES)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The build folder is kept, so that a change to the C++ compiles only what it touches.
$(VENV)/.core: pyproject.toml $(KERNEL_SOURCES) | $(BIN)/python
	$(BIN)/python -m pip install -q -e . --config-settings=build-dir=$(abspath $(VENV))/build
	touch $@

$(VENV)/.cuda: $(VENV)/.test
	version=$$($(BIN)/python -c "import jaxlib; print(jaxlib.__version__)") && \
	$(BIN)/python -m pip install -q --upgrade --no-deps --target $(VENV)/cuda \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	touch $@

# pip takes these extras from the jres that is installed, and so builds nothing.
$(addprefix $(VENV)/.,test test-torch lint docs notebooks benchmark): $(VENV)/.%: $(VENV)/.core
	$(BIN)/python -m pip install -q "jres[$*]"
	touch $@

import argparse
import importlib
import os
import platform

import jax

SUITES = (
    "data_sets",
    "batches",
    "members",
    "complexes",
    "saturation",
    "portable",
    "training",
    "first_calls",
    "optimising",
    "operators",
    "dense",
    "sparse",
    "large",
    "launches",
    "plans",
    "scaling",
    "queries",
    "sketch",
    "pipelines",
    "reading",
    "accuracy",
    "device",
    "pytorch",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Prints Markdown tables.")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; by default all")
    suites = parser.parse_args().suites or SUITES
    if unknown := set(suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()!r}")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # several processes share a GPU
    device = jax.devices()[0].device_kind
    print(f"JAX {jax.__version__} on {device}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for suite in suites:
        importlib.import_module(f"benchmarks.{suite}").main()

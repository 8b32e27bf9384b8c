import argparse
import importlib
import os
import platform
from pathlib import Path

import jax

from .harness import say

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
    parser.add_argument("--output", type=Path, help="also append the tables to this file")
    options = parser.parse_args()
    suites = options.suites or SUITES
    if unknown := set(suites) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()!r}")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # several processes share a GPU
    if options.output:
        os.environ["JRES_BENCHMARK_OUTPUT"] = str(options.output.resolve())
    device = jax.devices()[0].device_kind
    say(f"JAX {jax.__version__} on {device}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for suite in suites:
        importlib.import_module(f"benchmarks.{suite}").main()

"""Timing, tables and optional peers."""

import importlib.util
import multiprocessing
import statistics
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax

import jres

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore", jres.InputWarning)


def once(function, *arguments):
    """The result, and the seconds until it was ready."""
    start = time.perf_counter()
    result = jax.block_until_ready(function(*arguments))
    return result, time.perf_counter() - start


def median_seconds(function, fresh_argument, budget=2.0):
    """At least three runs, each on a new argument; one if it takes over ten seconds."""
    times = []
    while not times or (times[0] < 10 and (len(times) < 3 or (sum(times) < budget and len(times) < 200))):
        times.append(once(function, jax.block_until_ready(fresh_argument()))[1])
    return statistics.median(times)


def compiled(function, *arguments):
    """The compiled function, and the seconds to trace and compile it."""
    return once(lambda: jax.jit(function).lower(*arguments).compile())


def in_new_process(function, *arguments):
    """For first calls and peak memory, which earlier work would distort."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_gigabytes():
    """This process's peak resident memory. It needs Linux's /proc."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) * 1024 / 1e9 for line in lines if line.startswith("VmHWM")), float("nan"))


def installed(*packages):
    if missing := [name for name in packages if not importlib.util.find_spec(name)]:
        print(f"\nSkipped: this needs {', '.join(missing)}, from the extra 'benchmark'.")
    return not missing


def seconds(value):
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def times(ratio):
    return f"{ratio:.2g}×" if ratio < 10 else f"{ratio:.0f}×"


def table(title, *headings):
    print(f"\n### {title}\n")
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)

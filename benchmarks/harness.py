"""Timing, tables and optional peers."""

import importlib.util
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import numpy as np

import jres

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore", jres.InputWarning)


def precisions():
    """Runs the body of a loop in JAX's default float32 with x64 off, and then in float64."""
    for name in ("float32", "float64"):
        with jax.enable_x64(name == "float64"):
            yield name


def once(function, *arguments):
    """The result, and the seconds until it was ready."""
    start = time.perf_counter()
    result = jax.block_until_ready(function(*arguments))
    return result, time.perf_counter() - start


def in_turn(*sides, budget=3.0, least=3, most=200, patience=10):
    """The least seconds of each side, a pair of a function and the source of its arguments.

    The sides alternate, so that none has the cache to itself. There are at least `least` rounds, or one if it takes
    more seconds than `patience`.
    """
    rounds = []
    while not rounds or (
        sum(rounds[0]) < patience and (len(rounds) < least or (np.sum(rounds) < budget and len(rounds) < most))
    ):
        rounds.append([once(function, jax.block_until_ready(fresh()))[1] for function, fresh in sides])
    return np.min(rounds, axis=0)


def in_stretches(*sides, stretch=0.3, rounds=4):
    """The same, but each side runs again and again for so many seconds, as in training.

    After `inv` a thread of OpenBLAS spins for 0.1 s. In turn, the next side then has only the other core.
    """
    return np.min([[in_turn(side, budget=stretch, most=10**4)[0] for side in sides] for _ in range(rounds)], axis=0)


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


class Compilations:
    """Counts what XLA compiles from now on."""

    def __init__(self):
        self.count = 0
        jax.monitoring.register_event_duration_secs_listener(self._note)

    def _note(self, event, *_, **__):
        self.count += event.endswith("backend_compile_duration")


def installed(*packages):
    if missing := [name for name in packages if not importlib.util.find_spec(name)]:
        print(f"\nSkipped: this needs {', '.join(missing)}; see docs/benchmarks.md.")
    return not missing


def seconds(value):
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def times(ratio):
    return f"{ratio:.2g}×" if ratio < 9.95 else f"{ratio:.0f}×"


def table(title, *headings):
    say(f"\n### {title}\n")
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells):
    say(f"| {' | '.join(map(str, cells))} |")


def say(line):
    """At once, and also to the file of `--output`. New processes find that in the environment."""
    print(line, flush=True)
    if path := os.environ.get("JRES_BENCHMARK_OUTPUT"):
        with Path(path).open("a", encoding="utf-8") as file:
            print(line, file=file)

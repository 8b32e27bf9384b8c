"""Building the kernels with CMake alone, and running on those builds, for a checkout that is not installed."""

import contextlib
import functools
import os
import subprocess
from pathlib import Path
from unittest import mock

import jax

from jres._kernels import blocks, library

SOURCES = Path(blocks.__file__).parent


def are_installed():
    return (library.folder() / "libkernels_0.so").exists()


def build(folder, target="all"):
    """The folder, which then holds the libraries, and the compilers' messages in `log.txt`."""
    environment = os.environ | {"JRES_CUDA": "1" if target == "blocks_cuda" else ""}
    settings = "-DCMAKE_BUILD_TYPE=Release", f"-DXLA_INCLUDE_DIR={jax.ffi.include_dir()}"
    steps = ["-S", SOURCES, "-B", folder, *settings], ["--build", folder, "--target", target, "-j", str(os.cpu_count())]
    for step in steps:
        done = subprocess.run(["cmake", *step], env=environment, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"CMake failed: {(done.stdout + done.stderr)[-280:]}")
    (folder / "log.txt").write_text(done.stdout + done.stderr)
    return folder


def using_kernels(folder):
    return mock.patch.multiple(library, folder=lambda: folder, _load_once=_uncached(library._load_once))


@contextlib.contextmanager
def using_blocks(folder, platform):
    """With "cpu", plans for a GPU run the CUDA kernel's steps on the CPU."""
    path = folder / f"libblocks_{platform}.so"
    with mock.patch.multiple(blocks, _PLATFORM=platform, _path=lambda: path, _load_once=_uncached(blocks._load_once)):
        yield


def _uncached(load_once):
    return functools.cache(load_once.__wrapped__)

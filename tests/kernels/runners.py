"""Two ways to call the kernels on NumPy arrays: through XLA, and through a program that is built with sanitisers."""

import os
import shlex
import subprocess
from pathlib import Path

import jax
import numpy as np

from jres._kernels import library, minimum_degree, sizes_of, tree_of

SOURCES = Path(library.__file__).with_name("src")
DTYPES = [np.dtype(name) for name in ("int32", "float32", "float64", "int8")]


class RefusedError(Exception):
    pass


class ThroughXla:
    """The installed library for one level of processor, under a name of its own."""

    def __init__(self, level):
        jax.devices()
        self.target = f"jres_level_{level}"
        self.opened = library._opened(level)  # noqa: SLF001
        jax.ffi.register_ffi_target(self.target, jax.ffi.pycapsule(self.opened.jres_kernel), platform="cpu")

    def call(self, options, arguments, result_types):
        function = jax.ffi.ffi_call(self.target, [jax.ShapeDtypeStruct(*each) for each in result_types])
        try:
            results = function(*arguments, options=np.array(options, np.int64), to_export="")
            return [np.asarray(result) for result in results]
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if "A kernel of jres refused" not in str(error):
                raise
            raise RefusedError from error

    def tree(self, cell_rows, rows):
        """The table for rows that are eliminated in the order of their numbers, and the entries of its factor."""
        sizes = sizes_of(cell_rows[None], rows)
        return tree_of(cell_rows[None], rows, sizes), int(sizes.entries[0])


class Sanitised:
    """`driver.cc`, which any finding of a sanitiser ends."""

    def __init__(self, sanitisers, folder):
        program = folder / "driver"
        sources = [path for path in SOURCES.glob("*.cc") if path.name not in ("ffi.cc", "host.cc")]
        flags = f"-std=c++20 -O0 -march=native -pthread -fsanitize={sanitisers} -fno-sanitize-recover=all"
        command = [*shlex.split(os.environ.get("CXX", "c++")), *flags.split(), "-D_GLIBCXX_ASSERTIONS", "-I", SOURCES]
        # One translation unit compiles the headers once.
        whole = "".join(f'#include "{path}"\n' for path in [*sources, Path(__file__).with_name("driver.cc")])
        subprocess.run([*command, "-x", "c++", "-", "-o", program], input=whole.encode(), check=True)
        environment = os.environ | {"TSAN_OPTIONS": "halt_on_error=1"}
        self.process = subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        self.sanitisers, self.threads = sanitisers, 3

    def close(self):
        self.process.communicate()
        assert self.process.returncode == 0

    def call(self, options, arguments, result_types):
        request = [self.threads, *options, len(arguments)]
        for array in arguments:
            request += [DTYPES.index(array.dtype), *array.shape, array]
        request.append(len(result_types))
        for shape, dtype in result_types:
            request += [DTYPES.index(dtype), *shape]
        self._send(request)
        if self._receive((), np.int64):
            raise RefusedError
        return [self._receive(*each) for each in result_types]

    def tree(self, cell_rows, rows):
        """Likewise, but in the order of minimum degree."""
        self._send([0, cell_rows.size, cell_rows.shape[1], rows, cell_rows])
        entries, length = self._receive((2,), np.int64)
        return self._receive((length,), np.int32), int(entries)

    def _send(self, request):
        for item in request:
            self.process.stdin.write(item.tobytes() if isinstance(item, np.ndarray) else np.int64(item).tobytes())
        self.process.stdin.flush()

    def _receive(self, shape, dtype):
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        answer = self.process.stdout.read(size)
        assert len(answer) == size, "The driver has ended. Its report is on standard error."
        return np.frombuffer(answer, dtype).reshape(shape)


def in_order(cell_rows, rows):
    """The same pattern, with its rows numbered by minimum degree."""
    turns = np.append(minimum_degree(cell_rows[None], rows)[0], np.int32(-1))
    return turns[cell_rows]

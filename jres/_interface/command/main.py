"""The entry point: settings, messages and exit codes."""

import contextlib
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from ..._errors import AccuracyWarning, InputWarning
from .arguments import parse
from .reporter import Reporter


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        with Reporter(options.quiet) as reporter, warnings.catch_warnings(action="ignore"):
            warnings.simplefilter("always", InputWarning)
            warnings.simplefilter("once", AccuracyWarning)
            warnings.showwarning = reporter.show_warning
            _configure_jax()
            from .tasks import run

            run(options, reporter)
    except BrokenPipeError:  # the reader has seen enough; keep Python from complaining as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except (ValueError, RuntimeError, ImportError, MemoryError, OverflowError) as error:
        return _fail(str(error) or "out of memory")
    return 0


def _fail(message: str, status: int = 1) -> int:
    print("jres: error:", *message.split(), file=sys.stderr)
    return status


def _configure_jax() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)
    with contextlib.suppress(OSError, RuntimeError):  # without a home to write in, run uncached
        if not os.environ.get("JAX_COMPILATION_CACHE_DIR"):
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jres")
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)

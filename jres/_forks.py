"""A fork copies none of XLA's threads, so JAX would wait for ever in the child. This refuses to try."""

import os
from pathlib import Path

import jax

_PROCESS = Path("/proc/self")
_FORKED_WITHOUT_EXEC = 0x40
"""A flag in the ninth field of Linux's `stat`."""

_first_user: int | None = None
"""The process in which jres first used JAX."""


def refuse_forked_process() -> None:
    global _first_user
    if _first_user is None and not _inherited_a_backend():
        _first_user = os.getpid()
    if _first_user != os.getpid():
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX would hang in it. Call jres in the main process, "
            'or spawn the workers: give a DataLoader multiprocessing_context="spawn", and use '
            'multiprocessing.get_context("spawn") for a pool.'
        )


def _inherited_a_backend() -> bool:
    """The parent may have used JAX without jres. Only Linux forks by default, and it lists a process's threads."""
    if not (_PROCESS / "stat").exists():
        return False
    _, _, after_name = (_PROCESS / "stat").read_text().rpartition(")")
    if not int(after_name.split()[6]) & _FORKED_WITHOUT_EXEC:
        return False
    before = set(_PROCESS.glob("task/*"))
    jax.devices()
    has_just_started = set(_PROCESS.glob("task/*")) - before
    return not has_just_started and not any("XLA" in (thread / "comm").read_text() for thread in before)

"""Writing a complex to a file."""

import gzip
import os
import secrets
import shutil
from pathlib import Path

from ..._complex import Complex
from .hif import hif_text


def write(K: Complex, path: str | os.PathLike[str]) -> None:
    """Save the complex with its labels and all its weights as HIF JSON, gzipped if the name ends in .gz.

    `read` gives it back. A failure leaves an existing file whole. Cost: linear in the complex.
    """
    if not os.fspath(path).lower().removesuffix(".gz").endswith((".json", ".hif")):
        raise ValueError(f"write saves HIF, so the name must end in .json or .hif, unlike {os.fspath(path)!r}.")
    replace_file(Path(path), hif_text(K).encode())


def replace_file(path: Path, data: bytes) -> None:
    """Write beside the file and then rename, so that it is never half written."""
    if path.suffix.lower() == ".gz":
        data = gzip.compress(data, mtime=0)
    if path.exists() and not path.is_file():  # a device or a pipe
        path.write_bytes(data)
        return
    path = path.resolve()
    draft = path.with_name(f".jres-{secrets.token_hex(6)}")
    try:
        draft.write_bytes(data)
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()

"""Writing a complex to a file."""

import gzip
import os
import secrets
import shutil
from collections.abc import Iterable
from pathlib import Path

from ..._complex import Complex, on_host
from .hif import hif_text


@on_host
def write(K: Complex, path: str | os.PathLike[str]) -> None:
    """Save a complex with its labels and all its weights as HIF JSON, in linear time.

    `read` gives it back, and XGI reads it with its weights. A failure leaves an existing file whole.

    Args:
        K: the complex.
        path: a name that ends in .json or .hif, and then in .gz to gzip it.

    Raises:
        ValueError: the name has another suffix, the weights are traced, or JSON cannot hold a label.
        OSError: the file cannot be written.

    Examples:
        >>> import jres, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jres.write(jres.Complex([("a", "b", "c")], [2.0]), f"{folder}/triangle.json")
        ...     jres.read(f"{folder}/triangle.json").weights(2).tolist()
        [2.0]
    """
    if not os.fspath(path).lower().removesuffix(".gz").endswith((".json", ".hif")):
        raise ValueError(f"write saves HIF, so the name must end in .json or .hif, unlike {os.fspath(path)!r}.")
    replace_file(Path(path), [hif_text(K).encode()])


def replace_file(path: Path, pieces: Iterable[bytes]) -> None:
    """Write beside the file and then rename, so that it is never half written."""
    is_zipped = path.suffix.lower() == ".gz"
    if path.exists() and not path.is_file():  # a device or a pipe
        _write(path, pieces, is_zipped)
        return
    path = path.resolve()
    draft = path.with_name(f".jres-{secrets.token_hex(6)}")
    try:
        _write(draft, pieces, is_zipped)
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def _write(path: Path, pieces: Iterable[bytes], is_zipped: bool) -> None:
    with path.open("wb") as file:
        if is_zipped:
            with gzip.GzipFile("", "wb", fileobj=file, mtime=0) as zipped:  # Neither a name nor a time is stored.
                zipped.writelines(pieces)
        else:
            file.writelines(pieces)

import pytest

import jres


@pytest.fixture
def read(tmp_path):
    """`jres.read` on a file with this content."""

    def read(content, name="input.txt", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return jres.read(tmp_path / name, **options)

    return read

import socket
import subprocess
import sys
from pathlib import Path

import pytest


def run_together(*argument_lists):
    command, root = [sys.executable, "-m", "tests.network.on_devices"], Path(__file__).parents[2]
    processes = [
        subprocess.Popen([*command, *arguments], cwd=root, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        for arguments in argument_lists
    ]
    try:
        return [process.communicate(timeout=200)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
def test_four_devices():
    (output,) = run_together([])
    assert "equal on 4 devices in 1" in output, output


@pytest.mark.slow
def test_two_processes():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    for output in run_together([address, "0"], [address, "1"]):
        assert "equal on 4 devices in 2" in output, output

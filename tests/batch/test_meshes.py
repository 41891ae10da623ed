import socket
import subprocess
import sys
from pathlib import Path

import pytest

COMMAND = [sys.executable, "-m", "batch.sharded"]
TESTS = Path(__file__).parents[1]


def run(*argument_lists):
    processes = [
        subprocess.Popen(
            COMMAND + arguments, cwd=TESTS, stdout=subprocess.PIPE, text=True
        )
        for arguments in argument_lists
    ]
    try:
        outputs = [process.communicate(timeout=500)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert all("same answers" in output for output in outputs)
    return outputs


@pytest.mark.slow
def test_four_host_devices():
    assert "theta[5, 7] is NaN" in run([])[0]


@pytest.mark.slow
def test_two_processes_over_loopback():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    assert len(run([port, "0"], [port, "1"])) == 2

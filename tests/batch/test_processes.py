import socket
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = str(Path(__file__).with_name("two_processes.py"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "devices"), [("alone", 1), ("inference", 2), ("smooth", 1)]
)
def test_two_processes(scenario, devices, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    processes = [
        subprocess.Popen(
            [sys.executable, SCRIPT, *map(str, (port, k, devices, tmp_path, scenario))],
            stdout=subprocess.PIPE,
            text=True,
        )
        for k in range(2)
    ]
    try:
        for process in processes:
            assert "same answers" in process.communicate(timeout=240)[0]
    finally:
        for process in processes:
            process.kill()

"""Running a command in a process of its own, for its output, time and peak memory."""

import os
import subprocess
import sys
import time
from typing import NamedTuple


class Measured(NamedTuple):
    output: str
    seconds: float
    megabytes: float
    """Of the largest single process."""


def measure(*arguments: object, **environment: str) -> Measured:
    """Runs Python with these arguments."""
    command = [sys.executable, *map(str, arguments)]
    # An installed package has its bytecode. A checkout without it takes 0.4 s longer to start.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | environment
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as child:
        output = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return Measured(output, time.perf_counter() - began, usage.ru_maxrss / unit)

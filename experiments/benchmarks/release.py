"""An earlier release as the other side of a benchmark, taken from this clone's history.

measure("-m", "jaxad", "score", ..., **release.environment())
"""

import os
import subprocess
import tempfile
from pathlib import Path

from workloads import SCRATCH

COMMIT = "41afd7f"
_BENCHMARKS = Path(__file__).resolve().parent


def _unpack(folder: Path) -> None:
    folder.parent.mkdir(parents=True, exist_ok=True)
    command = ["git", "archive", COMMIT, "jaxad"]
    archive = subprocess.check_output(command, cwd=_BENCHMARKS.parents[1])
    unfinished = tempfile.mkdtemp(dir=folder.parent)
    subprocess.run(["tar", "-x", "-C", unfinished], input=archive, check=True)
    Path(unfinished).rename(folder)


def environment() -> dict[str, str]:
    """The variables with which Python imports the release's `jaxad`, in any directory."""
    folder = SCRATCH.resolve() / COMMIT
    if not folder.exists():
        _unpack(folder)
    # A safe path leaves out the current directory, which may hold today's package.
    return {"PYTHONPATH": f"{folder}{os.pathsep}{_BENCHMARKS}", "PYTHONSAFEPATH": "1"}

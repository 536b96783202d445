"""Runs of a machine's vibration, from files of any format. Each format gives a `Signal`."""

from jaxad.data.formats.vibration.femto import FEMTO_RATE
from jaxad.data.formats.vibration.finding import find_runs, holds_runs
from jaxad.data.formats.vibration.reading import Run, read_run

__all__ = ["FEMTO_RATE", "Run", "find_runs", "holds_runs", "read_run"]

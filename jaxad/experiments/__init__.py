"""Running the papers' protocols from their configs, and opening what a run leaves."""

from jaxad.core.config import load_config
from jaxad.experiments.inline import InlineReport
from jaxad.experiments.runner import run
from jaxad.experiments.runs import compare_runs
from jaxad.experiments.sweeps import sweep
from jaxad.experiments.trained import Trained, load_trained

__all__ = ["InlineReport", "Trained", "compare_runs", "load_config", "load_trained", "run", "sweep"]

"""The CG-AE paper's figures 5 to 12: its methods, thresholds and radii, by share of known faults.

    python experiments/run.py --config=configs/cgae_figures.py

runs on five simulated bearings in a few minutes, and writes them to `figures`. Real ones are given
as for `cgae_bearings.py`, and `cgae_bearings_paper.py` draws the same figures at the paper's size.
docs/results/known-faults.md has the results on FEMTO.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("cgae_bearings.py"))
    config.methods = ()
    config.shares = (0.05, 0.25, 0.5, 1.0)
    config.healthy_start = 0.5
    config.simulated.update(runs=5, snapshots=200)
    config.training.epochs = 8
    return config

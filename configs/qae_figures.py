"""The QAE-AA paper's figures 4 to 6: the errors' distribution, their sources, and the scores.

    python experiments/run.py --config=configs/qae_figures.py

runs on a simulated table in about a minute, and writes them to `figures`. The public sets are given
as for `qae_tables.py`, which draws the same figures from the paper's 200 epochs and ten seeds with
`--config.figures.drawn=true`. docs/results/tables.md has the results.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("qae_tables.py"))
    config.seeds = 1
    config.methods = ("qae", "rapp")
    config.figures.drawn = True
    config.data.sets = ("mi_f", "mi_v", "rarm", "snsr")
    config.tasks_per_set = 1
    config.training.update(epochs=20, steps_per_epoch=100)
    config.floors = ()
    return config

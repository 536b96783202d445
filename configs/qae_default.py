"""Our default for tables against the classical baselines, with one setting for every set.

    python experiments/run.py --config=configs/qae_default.py --config.data.path=FOLDER

FOLDER holds the public sets, as docs/results/index.md lists them. The first table splits the
four machine sets by time or by experiment; the second has the paper's random split, which leaks.
With no path this runs on a simulated table in about a minute.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("qae_tables.py"))
    config.seeds = 3
    config.methods = ("blend", "plain_qae", "pca", "iforest", "knn", "mahalanobis", "z_score")
    unleaked = ("mi_f_by_experiment", "mi_v_by_experiment", "eopt_by_time", "rarm_by_time")
    config.data.sets = (*unleaked, *config.data.sets, "adbench", "skab")
    return config

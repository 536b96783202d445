"""What each part of `jaxad refine` buys: the default, and the default with one setting changed.

    python experiments/run.py --config=configs/usdr_ablation.py

runs on simulated sound. For the table in docs/results/refining.md, add:

    --config.data.path=FOLDER --config.data.sets=fans,toycar,adbench,skab
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("usdr_refine.py"))
    config.seeds = 1
    config.retrain.rates = ()
    config.ablation = (
        "drift_reach=0",
        "squash=1000",
        "trusted_share=1",
        "centre_weight=0",
        "mahalanobis_handicap=1000",
        "group_searches=0",
        "usdr=0",
        "period_level=1.5",
        "warm_up=0",
        "cutoff=3.5",
    )
    return config

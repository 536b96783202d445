"""What each part of `jaxad refine` buys: the default, and the default with one setting changed.

    python experiments/run.py --config=configs/usdr_ablation.py

runs on simulated sound. For the table in docs/results/refining.md, add:

    --config.data.path=FOLDER --config.data.sets=fans,toycar,stills,adbench,skab
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("usdr_refine.py"))
    config.seeds = 1
    config.retrain.rates = ()
    config.ablation = (
        "edges=0",
        "period_height=2",
        "smoothness=0",
        "trusted_share=1",
        "centre_weight=0",
        "group_searches=0",
        "cutoff=3.5",
        # The window, as a share of the history, and then the number of members.
        "members_per_sample=5",
        "members_per_sample=18",
        "members=12&members_per_sample=4",
        "members=3&members_per_sample=1",
    )
    return config

"""`jaxad refine`'s one default on lasting faults, scattered faults and clean data.

    python experiments/run.py --config=configs/usdr_refine.py

runs on simulated sound in about a minute; docs/results/refining.md has the results on real fans.
For real data, add one of:

    --config.data.path=FOLDER                                  as for usdr_mimii.py
    --config.data.path=FOLDER --config.data.sets=skab,adbench  the public tables of docs/results/,
                                                               and fans, toycar and stills
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    main_job = load_config(Path(__file__).with_name("usdr_mimii.py")).to_dict()
    return ConfigDict(
        {
            **{section: main_job[section] for section in ("mel", "table", "simulated", "pca")},
            "protocol": "usdr_refine",
            "seed": 0,
            "seeds": 3,
            "methods": (),  # more detectors to rank the faults, alone and as USDR's member
            "data": {**main_job["data"], "sets": (), "most_rows": 2000},
            "scattered": 100,
            "ablation": (),  # changes to the default, as in usdr_ablation.py
            "usdr": {"window": 200, "members_per_sample": 5},
            "retrain": {
                "methods": ("mahalanobis",),
                "rates": (0.1, 0.29),
                "layouts": ("lasting", "scattered"),
            },
        }
    )

"""USDR on engines that wear slowly, against their health index.

    python experiments/run.py --config=configs/usdr_turbofan.py

runs on simulated engines in about a minute; expect a far smaller error from the ensembles than
from blind training on all. For NASA's data, add one of:

    --config.data.path=N-CMAPSS_DS02-006.h5   the paper's, which uses --config.seeds=10
    --config.data.path=train_FD001.txt        the older C-MAPSS, with one row for each flight
"""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "usdr_turbofan",
            "seed": 0,
            "seeds": 2,
            "models": ("pca", "ae"),
            # `every` thins N-CMAPSS's one row a second. No units means all of a C-MAPSS file's.
            "data": {"path": "", "units": (2, 5, 10), "every": 1},
            "simulated": {"cycles": 80, "seconds": 300},
            "usdr": {"members": 20, "members_per_sample": 4},  # so a window is 20% of the life
            "clean_cycles": 10,
            "pca": {"components": 15, "norm": "absolute", "standardize": True},
            "ae": {
                "hidden": (50, 35, 20, 35, 50),  # the paper's 6,908 weights
                "epochs": 10,
                "steps_per_epoch": 100,
                "batch_size": 128,
                "learning_rate": 1e-3,
                "norm": "absolute",
            },
        }
    )

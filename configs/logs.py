"""The detectors for sensor logs, beside simple rules and other libraries' detectors.

    python experiments/run.py --config=configs/logs.py

runs on a simulated pump. For the six public sets add `--config.data.path=FOLDER`, which holds
`skab/` and `logs/`; for a part of the work, `--config.methods=linear,dpca` or
`--config.sets=tep,nasa`. A run that was stopped goes on after its last finished method and set.
The rows of PyOD and river need `jaxad[benchmarks]`, and are left out without it.
"""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "logs",
            "seed": 0,
            "seeds": 1,
            "false_events": "",  # every method's budget; by default, that of `jaxad fit`
            "data": {"path": ""},
            "simulated": {"rows": 4000, "machines": 1},
            "sets": ("skab", "tep", "batadal", "asd", "smd", "nasa"),
            "methods": (
                "multiview",
                "multiscale",
                "dpca",
                "linear",
                "windows",
                "forecast",
                "density",
                "mahalanobis",
                "blend",
                "three_sigma",
                "distance_rule",
                "largest_z",
                "pyod_knn",
                "pyod_iforest",
                "river_trees",
            ),
            # Half the networks' usual budget: with the folds, the six sets train 200 of each.
            "options": {"forecast": {"epochs": 15}, "density": {"epochs": 15}},
            "merits": ("auroc", "average_precision"),
            # Names, without dots, for options of the default method. Each set is scored with the
            # candidate that has the best merits on the other sets.
            "candidates": {
                "default": {},
                "fewer prototypes": {"prototypes": 64},
                "less shape": {"shape_weight": 0.5},
            },
        }
    )

"""The default for vibration on runs to failure, beside rules on the RMS and QAE-AA.

    python experiments/run.py --config=configs/vibration.py

runs on simulated bearings. For real ones add `--config.data.path=FOLDER`, with a file or a folder
for each run. Each model is fitted on its own run's start, and scores the rest in order.
"""

from ml_collections import ConfigDict, config_dict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "vibration",
            "seed": 0,
            "seeds": 1,
            "data": {"path": "", "sample_rate": config_dict.placeholder(int), "channel": 0},
            "simulated": {"runs": 3, "snapshots": 400},
            "shares": {"train": 0.2, "healthy": 0.5, "end": 0.03},
            "methods": ("RMS, 3 sigma", "RMS, doubled", "qae", "condition"),
            # Each run gets the one that does best on the other runs.
            "candidates": {
                "default": {},
                "margin 2": {"margin": 2.0},
                "margin 5": {"margin": 5.0},
                "span 4": {"span": 4.0},
                "span 16": {"span": 16.0},
                "fixed baseline": {"span": 1e9},
                "drift 2": {"drift": 2.0},
                "no ceiling": {"drift": 1000.0},
            },
        }
    )

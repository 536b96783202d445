"""Feedback against drift: `update`, beside a fixed threshold and one that xLTT sets again.

    python experiments/run.py --config=configs/live.py

walks forward through a simulated pump's log, and through simulated years with drift. For the six
public sets add `--config.data.path=FOLDER`, which holds `skab/` and `logs/`. The manual's figures
for the year are with `--config.year.seeds=100`.
"""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "live",
            "seed": 0,
            "seeds": 1,
            "methods": ("multiview",),
            "alpha": 0.01,
            "parts": 10,
            "data": {"path": ""},
            "simulated": {"rows": 4000, "machines": 1},
            "sets": ("skab", "tep", "batadal", "asd", "smd", "nasa"),
            "year": {"seeds": 2, "weeks": 52},  # each seed simulates another year
        }
    )

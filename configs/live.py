"""Feedback: `update` with reviews of events, beside no feedback and a threshold that is raised.

    python experiments/run.py --config=configs/live.py

walks forward through a simulated pump's log, and through simulated years with drift. For the
eleven public sets add `--config.data.path=FOLDER`, which holds `skab/`, `logs/` and `machines/`.
"""

from ml_collections import ConfigDict

from jaxad.data.datasets.logs import SETS


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "live",
            "seed": 0,
            "seeds": 1,
            "methods": ("multiview",),
            "parts": 10,
            "probes": 4,  # sensors whose smallest step each update measures
            "data": {"path": ""},
            "simulated": {"rows": 4000, "machines": 1},
            "sets": SETS,
            "alpha": 0.01,  # the share of a year's rows that may alarm
            "year": {"seeds": 2, "weeks": 52},  # each seed simulates another year
        }
    )

"""CG-AE with 1 to 50 labelled anomalies, against the default for tables, which has none.

    python experiments/run.py --config=configs/cgae_tables.py

runs on a simulated table in about a minute. Real data is given as for `qae_tables.py`;
docs/results/known-faults.md has the results on ADBench.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    tables = load_config(Path(__file__).with_name("qae_tables.py")).to_dict()
    return ConfigDict(
        {
            **{section: tables[section] for section in ("simulated", "blend")},
            "protocol": "cgae_tables",
            "seed": 0,
            "seeds": 3,
            "data": {**tables["data"], "sets": ("adbench",)},
            "methods": (),  # registered detectors, beside the default; they get no anomaly
            "known": (1, 2, 5, 10, 50),
            "one_kind": False,  # know only anomalies that are alike, and test on the others
            "cgae": {
                "inner_radius": 3.0,
                "outer_radius": 5.0,
                "margin": True,
                "epochs": 30,
                "caution": 0.5,
            },
            # For each table, the other tables choose among these. The last fixes the weights.
            "cautions": (0.15, 0.5, 1.5, 1e6),
            "baselines": ("paper", "forest"),
        }
    )

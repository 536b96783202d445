"""The default for thermal stills, beside every image detector and the maximum less the median.

    python experiments/run.py --config=configs/stills.py

runs on simulated switchgear. For real pictures add `--config.data.path=FILE.npz`, with the arrays
`normal` and `anomaly`, each `[pictures, height, width]`, and `kind`, which names each fault.
The first half of the faults is never tested on: it supplies the known and the hidden faults.
"""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "stills",
            "seed": 0,
            "seeds": 1,
            "data": {"path": ""},
            "simulated": {"healthy": 600, "faulty": 400, "shape": (60, 80), "wander": 0.02},
            "train_share": 2 / 3,  # of the healthy pictures
            "methods": (
                "maximum less median",
                "stills",
                "padim",
                "patchcore",
                "fastflow",
                "cflow",
                "reverse_distillation",
                "draem",
                "ae",
                "stae",
                "deep_svdd",
                "forecast",
            ),
            # For every method that trains by steps.
            "budget": {"epochs": 5, "steps_per_epoch": 100},
            # The kinds whose first half was in sight when the default was designed.
            "design_kinds": (
                "Cell",
                "Cracking",
                "Diode",
                "Offline-Module",
                "Shadowing",
                "Vegetation",
            ),
            "known_faults": (10, 100),  # for CG-AE; of the `design_kinds`, if the data has those
            "hidden_share": 0.1,  # of faults among the training pictures, for refining; 0 for none
        }
    )

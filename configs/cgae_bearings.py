"""CG-AE and its baselines on bearings that run to failure, leaving one run out.

    python experiments/run.py --config=configs/cgae_bearings.py

runs on simulated bearings in a few minutes. For real ones, add `--config.data.path=FOLDER`: FEMTO's
folders, npz runs, or a WAV or one-column CSV for each run.
docs/results/known-faults.md has the results on FEMTO.
"""

from ml_collections import ConfigDict, config_dict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "cgae_bearings",
            "seed": 0,
            "seeds": 1,
            "data": {
                "path": "",
                "healthy": "",  # more runs, which never failed; they are only trained on
                "sample_rate": config_dict.placeholder(int),
                "channel": 0,
            },
            "simulated": {"runs": 3, "snapshots": 300, "seconds": 0.1, "sample_rate": 25600},
            "frames": {"window": 0.02, "hop": 0.01125, "bands": 64, "steps": 8},
            # The shares of a life, from its start and from its end; the rest is unused.
            "labels": {"normal": 0.5, "anomalous": 0.03, "fewest": 24},
            # The earliest share of the frames so far, or the first few. The other runs choose;
            # with faults from under three of them, it is the first.
            "standardize_on": ("past:1", "past:0.8", "past:0.5", "start:100"),
            # Or on this share of the whole life, as in the paper; known only once it has ended.
            "healthy_start": config_dict.placeholder(float),
            # Of the training runs, those whose faults are known; rounded up to whole runs.
            "shares": (0.0, 0.05, 0.25, 0.5, 1.0),
            # Ours and two simple scores. Any registered detector of rows may join them.
            "methods": ("cgae", "simple", "level"),
            # Ours. The network is small, since it is fitted for every fold of every choice.
            "cgae": {"widths": (32, 32), "epochs": 4, "caution": 0.5},
            # The rest is for the paper's methods.
            "radii": ("3:5", "1:2", "1:5"),
            "margin": False,
            "baselines": ("dsvdd", "ae_dsvdd"),
            "network": {"widths": (16, 16, 8), "latent": 16},
            "learning_rate": 1e-3,
            "training": {
                "epochs": 12,
                "batch_size": 64,
                "steps_per_epoch": 30,
                "validation_share": 0.25,
                "halve_after": 3,
            },
        }
    )

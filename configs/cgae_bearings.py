"""CG-AE and its baselines on bearings that run to failure, leaving one run out.

    python experiments/run.py --config=configs/cgae_bearings.py

runs on simulated bearings in a few minutes. For real ones, add `--config.data.path=FOLDER`: FEMTO's
folders, npz runs, or a WAV or one-column CSV for each run. docs/cgae.md has the results on FEMTO.
"""

from ml_collections import ConfigDict, config_dict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "cgae_bearings",
            "seed": 0,
            "seeds": 1,
            "data": {"path": "", "sample_rate": config_dict.placeholder(int), "channel": 0},
            "simulated": {"runs": 3, "snapshots": 300, "seconds": 0.1, "sample_rate": 25600},
            "frames": {"window": 0.02, "hop": 0.01125, "bands": 64, "steps": 8},
            # The shares of a life, from its start and from its end; the rest is unused.
            "labels": {"normal": 0.5, "anomalous": 0.03, "fewest": 24},
            "healthy_start": 0.5,  # the share of a life that its standardisation is learned from
            "shares": (0.05, 0.25, 0.5, 1.0),  # of the training runs whose faults are known
            "radii": ("3:5", "1:2", "1:5"),
            "margin": True,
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

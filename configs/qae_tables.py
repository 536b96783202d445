"""QAE-AA with the paper's settings, its four scores and every method of its table 5.

    python experiments/run.py --config=configs/qae_tables.py

runs on a simulated table in a few minutes. For real data, add one of:

    --config.data.path=FOLDER                          the public sets (docs/results/); expect a
                                                       mean AUROC of 77 on the paper's four
    --config.data.path=FILE --config.data.label=NAME   your own labelled table
"""

from ml_collections import ConfigDict, config_dict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "qae_tables",
            "seed": 0,
            "seeds": 10,
            # "rapp" gives the plain autoencoder too; "blend" is our default for tables.
            # Any registered detector of rows may join them.
            "methods": (
                *("qae", "rapp", "vae", "aae", "xae", "deep_svdd", "soft_svdd", "dagmm", "dn2"),
                *("pca", "kpca", "iforest", "ocsvm", "knn"),
            ),
            "keep_all_scores": False,  # scores.csv has the first seed alone
            "tasks_per_set": config_dict.placeholder(int),  # such as SNSR's classes; by default all
            "figures": {  # the paper's 4 to 6
                "drawn": False,
                "channels": (1, 3),  # counted from 0
                "passes": (1, 4),
                "components": 3,  # of the mixture that is fitted to a channel's errors
            },
            "data": {
                "path": "",
                "sets": ("mi_f", "mi_v", "eopt", "rarm"),
                "label": "",
                "ignore": (),
            },
            "simulated": {"rows": 2000, "sensors": 12, "contamination": 0.1},
            "network": {
                "latent": config_dict.placeholder(int),  # the paper's for each of its sets
                "layers": 10,
                "width": config_dict.placeholder(int),  # tapering
                "batch_norm": True,
            },
            "learning_rate": 1e-3,
            "training": {
                "epochs": 200,
                "batch_size": 256,
                "steps_per_epoch": config_dict.placeholder(int),
                "validation_share": 0.25,  # of the 80% that is not for testing
                "patience": config_dict.placeholder(int),
            },
            "qae": {
                "quantiles": (0.3, 0.5, 0.7),
                "iterations": 6,
                # The paper has none. Chosen from `floors` with each set left out; RaPP's too.
                "variance_floor": 1e-5,
                "initialization": "linear",
            },
            "floors": (1e-2, 1e-3, 1e-4, 1e-5, 1e-6),  # each is tried on the same networks
            "vae": {"beta": 1.0},
            "aae": {"adversarial_weight": 1.0},
            "xae": {"adversarial_weight": 1.0},
            "soft_svdd": {"nu": 0.1},
            "dagmm": {"components": 4, "energy_weight": 0.1, "singularity_weight": 0.005},
            "dn2": {"count": 100},  # as Goodge et al. (2022), whose figures the paper quotes
            "blend": {"count": 5, "local_count": 20, "most_rows": 16384, "epochs": 30},
            "kernel_rows": 3000,  # the most rows that kernel PCA and the one-class SVM train on
        }
    )

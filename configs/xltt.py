"""xLTT against the simple thresholds, over repeated calibrations.

    python experiments/run.py --config=configs/xltt.py

runs on simulated scores in about a minute; expect xltt to break its promise in at most 10% of the
calibrations, and xltt_no_groups to break it more often on correlated scores. For any detector's:

    --config.data.path=SCORES.csv   with score and label columns, such as another run's scores.csv
"""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "xltt",
            "seed": 0,
            "seeds": 100,  # each draws another calibration set
            "risks": ("fpr", "f1"),  # also fnr, precision, and loss for an example of one's own
            "alpha": 0.1,
            "delta": 0.1,
            "grid": 400,
            "rules": (
                "xltt",
                "xltt_paper",
                "xltt_no_groups",
                "best_f1",
                "gmean_precision",
                "gmean_specificity",
                "z_score",
                "sigmoid_fit",
                "quantile",
                "oracle",
            ),
            "data": {
                "path": "",
                "score": "score",
                "label": "label",
                "group": "",
                "only": "",  # part of a data set's or method's name
                "calibration_share": 0.5,
            },
            "simulated": {
                "days": 100,
                "per_day": 50,
                "contamination": 0.3,
                "separation": 2.0,
                "shared_variance": 0.5,
            },
        }
    )

"""Detectors of frames on two plants and across them, and xLTT against the simple thresholds.

    python experiments/run.py --config=configs/densityad_csp.py

runs every method of the paper's table on simulated days. CFlow, PaDiM and PatchCore need the
`pretrained` extra, and download ResNet-18 once.
Real frames are given as for `forecastad_csp.py`; see docs/results/video-settings.md.
The first simulated plant's models are also tested on weaker faults, which `strengths.png` plots.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import config_for, load_config
from jaxad.detectors import METHODS


def get_config() -> ConfigDict:
    shared = load_config(Path(__file__).with_name("forecastad_csp.py"))
    days = {"train": 20, "validation": 0, "calibration": 60, "test": 15}
    return ConfigDict(
        {
            **{
                name: shared[name]
                for name in ("seed", "seeds", "data", "frames", "forecast", "baselines")
            },
            "protocol": "densityad_csp",
            "simulated": {**shared.simulated.to_dict(), "plants": ("A", "B"), "days": days},
            "methods": (
                "simple",
                "autoencoder",
                "spatio_temporal",
                "pretrained",
                "cflow",
                "draem",
                "fastflow",
                "reverse_distillation",
                "forecast",
                "density",
            ),
            "density": config_for(METHODS["density"].factory, METHODS["density"].defaults()),
            "uses_validation_days": False,  # if true, their labels choose DensityAD's epoch
            "tested_across_plants": ("forecast", "density"),  # of the `methods`
            "trained_on_all_plants": ("density",),  # likewise; each is one more training
            "strengths": (1.0, 0.5, 0.3, 0.2, 0.1, 0.05, 0.01),  # of simulated faults
            "without_context": False,  # adds DensityAD with no past and no times
            "ablations": False,  # of the times, and of each K
            "ablated": {"context": (1, 10, 20, 30, 40)},
            "promise": {"alpha": 0.1, "delta": 0.1},
            "alphas": (),  # more promises, each from the same scores
            "tests_last": False,  # as in a deployment; it adds the alarms of each month
        }
    )

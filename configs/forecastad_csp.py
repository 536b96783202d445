"""ForecastAD and its baselines on a solar receiver, trained and tested on each set of phases.

    python experiments/run.py --config=configs/forecastad_csp.py

runs every method of the paper's table on simulated days; `--config.methods=simple,forecast` takes a
few minutes, and `--config.ablations=true` adds a training run for each ablation. The pretrained
methods need the `pretrained` extra, and download ResNet-18 once. For real frames add
`--config.data.path=FOLDER`; see docs/results/video-settings.md.
"""

from ml_collections import ConfigDict, config_dict

from jaxad.core.config import config_for
from jaxad.detectors import METHODS


def _baseline_section(name: str) -> ConfigDict:
    """Returns a method's defaults, without those that all baselines share."""
    shared = ("weights", "epochs", "steps_per_epoch")
    method = METHODS[name]
    defaults = {
        option: value for option, value in method.defaults().items() if option not in shared
    }
    return config_for(method.factory, defaults)


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "forecastad_csp",
            "seed": 0,
            "seeds": 1,
            "data": {"path": ""},
            "frames": {
                "pixels": 6144,
                "size": config_dict.placeholder(tuple),
                "time_zone": "UTC",
                "day_start": "00:00",
            },
            "simulated": {
                "plants": ("A",),
                "days": {"train": 20, "validation": 6, "test": 20},
                "shape": (16, 48),
                "hours": 5.0,
            },
            "methods": (  # any registered detector of frames may join them
                "simple",
                "autoencoder",
                "deep_svdd",
                "soft_svdd",
                "cflow",
                "draem",
                "fastflow",
                "pretrained",
                "reverse_distillation",
                "forecast",
            ),
            "training_setups": ("all", "middle"),
            "uses_validation_days": False,  # if true, they choose the epoch of our methods
            "forecast": config_for(METHODS["forecast"].factory, METHODS["forecast"].defaults()),
            "baselines": {
                # As many steps as ForecastAD has with its pretraining. A method's own section
                # may set its batch size and learning rate.
                "training": {"epochs": 20, "batch_size": 32, "steps_per_epoch": 100},
                "learning_rate": 2e-3,
                "stack": 4,  # frames in the spatio-temporal autoencoder
                # PaDiM and PatchCore; the weights serve all that are pretrained.
                "pretrained": {"weights": "timm/resnet18.a1_in1k", "frames": 400, "bank": 1000},
                "soft_svdd": {"nu": 0.1},
                **{
                    name: _baseline_section(name)
                    for name in ("cflow", "draem", "fastflow", "reverse_distillation")
                },
            },
            "ablations": False,  # of the times, of pretraining, and of these, one at a time
            "ablated": {"context": (1, 30), "lstm_layers": (2, 4), "latent": (8, 128)},
            "grid": {  # every pair of them is trained
                "lstm_layers": config_dict.placeholder(tuple),
                "latent": config_dict.placeholder(tuple),
            },
        }
    )

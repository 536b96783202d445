"""The DensityAD paper's table 2: the MSE, SSIM and PSNR of frames at four smaller sizes.

    python experiments/run.py --config=configs/densityad_sizes.py

runs on about 300 simulated frames in two minutes, and trains nothing. For the paper's 1,000, add
`--config.simulated.days.test=11`. Real frames are given as for `forecastad_csp.py`.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    shared = load_config(Path(__file__).with_name("forecastad_csp.py")).to_dict()
    return ConfigDict(
        {
            **{name: shared[name] for name in ("seed", "seeds", "data")},
            "protocol": "densityad_sizes",
            "frames": {**shared["frames"], "size": (256, 256)},  # what the others are compared with
            # The shape is that of the paper's plant A.
            "simulated": {**shared["simulated"], "days": {"test": 3}, "shape": (184, 608)},
            "sides": (128, 64, 32, 16),
            "most_frames": 1000,  # each seed draws them anew
        }
    )

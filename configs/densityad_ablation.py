"""The DensityAD paper's tables 3 and 4: the length K of the context, and the two time inputs.

    python experiments/run.py --config=configs/densityad_ablation.py

trains a small flow eight times on one simulated plant, in 7 CPU-minutes. As in the paper, it models
the frame itself and scores by likelihood. `densityad_csp_paper.py` makes the same tables at the
paper's size with `--config.ablations=true`. docs/results/video-ablations.md has the results.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("densityad_csp.py"))
    config.methods = ("density",)
    config.ablations = True
    config.strengths = ()
    config.simulated.update(plants=("A",), shape=(8, 24))
    config.simulated.days.update(calibration=0, test=30)
    config.density.update(score="likelihood", guard=False, context=30, uses_elapsed=False)
    config.density.update(pretraining_epochs=0, forecasting_epochs=0)
    config.density.update(levels=2, width=16, lstm_width=32, latent=16, learning_rate=3e-3)
    return config

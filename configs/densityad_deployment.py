"""The DensityAD paper's figures 6 and 8: the false alarms of each month, and a sweep of alpha.

    python experiments/run.py --config=configs/densityad_deployment.py

trains on each of two simulated plants, sets thresholds once, and tests them on the six months that
follow. It takes a few minutes. `densityad_csp_paper.py` draws the same figures at the paper's size
with `--config.tests_last=true --config.alphas=0.05,0.1,0.2`.
docs/results/video-ablations.md has the results.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("densityad_csp.py"))
    config.methods = ("density",)
    config.tests_last = True
    config.alphas = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5)
    config.strengths = ()
    config.tested_across_plants = ()
    config.trained_on_all_plants = ()
    config.simulated.shape = (8, 24)
    config.simulated.days.update(calibration=59, test=61)  # tested from September to February
    config.density.update(pretraining_epochs=2, forecasting_epochs=6, epochs=4, levels=2, width=16)
    return config

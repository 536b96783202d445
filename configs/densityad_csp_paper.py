"""`densityad_csp.py` with the paper's flow: 64 by 64 frames, 5 levels of 3 steps, 512 wide.

    python experiments/run.py --config=configs/densityad_csp_paper.py --config.data.path=FOLDER

It keeps the epoch with the best average precision on the validation days, and ForecastAD is that of
`forecastad_csp_paper.py`. A step takes about a second on 2 cores, so the whole run needs an
accelerator.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("densityad_csp.py"))
    config.seeds = 3
    config.strengths = ()
    config.uses_validation_days = True
    config.simulated.days.validation = 10
    forecastad = load_config(Path(__file__).with_name("forecastad_csp_paper.py"))
    config.forecast = forecastad.forecast
    # The baselines' published networks, with the steps of the published ForecastAD.
    config.baselines = forecastad.baselines
    config.frames.size = (64, 64)
    config.simulated.shape = (64, 64)
    config.density.update(design="paper", score="likelihood", guard=False, context=30, latent=128)
    config.density.update(levels=5, steps=3, width=512, lstm_width=256, uses_elapsed=False)
    config.density.update(lstm_layers=4, clips_gradients=False)
    config.density.update(pretraining_epochs=0, forecasting_epochs=0, learning_rate=1e-4)
    config.density.update(epochs=100, batch_size=16, steps_per_epoch=None, patience=10)
    return config

"""The ForecastAD paper's figure 5: every pair of a number of LSTM layers and a size of the code.

    python experiments/run.py --config=configs/forecastad_grid.py

trains six small forecasters on simulated days, in a few minutes, and scores as the paper does.
`forecastad_csp_paper.py` draws the same figure at the paper's size with
`--config.grid.lstm_layers=2,4 --config.grid.latent=32,64,128`.
docs/results/video-ablations.md has the results.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("forecastad_csp.py"))
    config.methods = ("forecast",)
    config.training_setups = ("all",)
    config.grid.update(lstm_layers=(2, 4), latent=(32, 64, 128))
    config.simulated.shape = (8, 24)
    config.forecast.update(score="frame", guard=False, lstm_layers=4, latent=128, lstm_width=32)
    config.forecast.update(pretraining_epochs=2, epochs=6)
    return config

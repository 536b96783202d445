"""`cgae_bearings.py` at the paper's size: 1 s windows, 512 bands, its network and 150 epochs.

    python experiments/run.py --config=configs/cgae_bearings_paper.py --config.data.path=FOLDER

A frame is 8 s, so it needs long recordings, not FEMTO's snapshots, and an accelerator.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("cgae_bearings.py"))
    config.simulated.update(snapshots=100, seconds=8.0, sample_rate=50000)
    config.frames.update(window=1.0, hop=1.0, bands=512)
    config.network.widths = (64, 64, 32)
    config.healthy_start = 0.5
    config.training.update(epochs=150, batch_size=128, steps_per_epoch=None, halve_after=5)
    return config

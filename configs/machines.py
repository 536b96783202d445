"""Faults caught and false events on five kinds of real machine, for every method for logs.

    python experiments/run.py --config=configs/machines.py --config.data.path=FOLDER

`FOLDER` holds `machines/`. Without it, this runs on a simulated pump. All methods get the same
budget of false events, which `--config.false_events=1/week` changes.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("logs.py")).unlock()
    config.sets = ("hydraulic", "nab", "solar", "ucr", "wells")
    config.methods = tuple(name for name in config.methods if name != "river_trees")
    config.merits = ("f1",)
    config.candidates = {}
    return config

"""Which budget of false events a log gets by default, chosen with each set left out.

    python experiments/run.py --config=configs/log_budgets.py --config.data.path=FOLDER

`FOLDER` holds `machines/`, `logs/` and `skab/`. Without it, this runs on a simulated pump.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config
from jaxad.data.datasets.logs import SETS

_BUDGETS = ("1/day", "1/week", "1/month", "1/2000rows", "1/5000rows", "1/10000rows")


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("machines.py")).unlock()
    config.sets = SETS
    config.methods = ()
    config.candidates = {budget: {"false_events": budget} for budget in _BUDGETS}
    return config

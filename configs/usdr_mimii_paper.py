"""usdr_mimii.py with the paper's ten repetitions, for whole MIMII units.

    python experiments/run.py --config=configs/usdr_mimii_paper.py --config.data.path=FOLDER

The autoencoders are work for an accelerator; on a CPU, add --config.models=pca. The report puts
the paper's figures beside the results. Their ensembles take about 30 MB for each unit, case and
seed, so you may want --keep-models=first.
"""

from pathlib import Path

from ml_collections import ConfigDict

from jaxad.core.config import load_config


def get_config() -> ConfigDict:
    config = load_config(Path(__file__).with_name("usdr_mimii.py"))
    config.seeds = 10
    return config

"""`jaxad refine`: a score for each sample of contaminated data."""

import argparse
import sys

import jax
import pandas as pd
from ml_collections import ConfigDict

from jaxad import detectors, usdr
from jaxad.config import apply_overrides
from jaxad.data.audio import find_recordings, read_clips
from jaxad.report.csv_text import write_csv


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    config = ConfigDict({"usdr": {"window": 200, "members_per_sample": 5, "smoothing": 1}})
    apply_overrides(config, flags.overrides)
    files = find_recordings(flags.data)
    model = detectors.pca(norm="absolute", standardize=False)
    if flags.model == "ae":
        model = detectors.autoencoder(norm="absolute")
    scores = usdr.usdr_scores(jax.random.key(flags.seed), model, read_clips(files), **config.usdr)
    write_csv(pd.DataFrame({"id": [file.name for file in files], "score": scores}), sys.stdout)

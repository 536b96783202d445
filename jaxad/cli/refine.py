"""`jaxad refine`: a score for each sample of contaminated data, and whether to keep it."""

import argparse
import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad import progress, usdr
from jaxad.cli.common import check_outputs, request_of, results, say_columns, target_positions
from jaxad.config import apply_overrides, config_for
from jaxad.data import Sound, read_samples
from jaxad.data.columns import Columns
from jaxad.data.frames import find_frames, read_thumbnails
from jaxad.data.inputs import kind_of_data
from jaxad.detector import Detector
from jaxad.detectors import METHODS
from jaxad.errors import InputError, check_choice
from jaxad.report.csv_text import write_csv
from jaxad.report.refinement import describe, write_refinement_report
from jaxad.usdr import evidence, refinement

# Dozens of members train, so each gets a tenth of a lone detector's budget.
_AS_MEMBER = {"epochs": 3, "iterations": 1}


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    check_outputs(flags, flags.out, flags.report)
    refinement.check_decision(flags.rate, flags.cutoff)
    flags.kind = kind = kind_of_data(flags.data, flags.kind)  # reading need not search again
    method = flags.member or ("regression" if flags.target else "pca")
    check_choice("--model", method, METHODS)
    config = apply_overrides(_config(method, kind, flags.published), flags.overrides).to_dict()
    ids, data, columns = _read(flags, kind, config)

    options = {name: config[name] for name in METHODS[method].defaults()}
    options |= target_positions(flags, method, columns)
    is_default = method == "pca" and not flags.published and not options.keys() & flags.overrides
    member = None if is_default else METHODS[method].factory(**options)
    key, decision = jax.random.key(flags.seed), {"rate": flags.rate, "cutoff": flags.cutoff}
    if flags.published and member is not None:
        found = _published(key, member, data, config["usdr"], **decision)
    else:
        found = usdr.refine(key, data, member, **decision)

    if flags.report:
        write_refinement_report(flags.report, str(flags.data), ids, found, warned)
    with results(flags.out) as stream:
        write_csv(pd.DataFrame({"id": ids, "score": found.score, "keep": 1 * found.keep}), stream)
    progress.say(describe(ids, found))


def _config(method: str, kind: str, is_published: bool) -> ConfigDict:
    defaults = METHODS[method].defaults()
    changes: dict[str, Any] = {**_AS_MEMBER, "standardize": kind == "table" or method != "pca"}
    if is_published:
        changes |= {"components": 5, "norm": "absolute"}
    config = config_for(
        METHODS[method].factory, {k: changes.get(k, v) for k, v in defaults.items()}
    )
    if is_published:
        config.usdr = {"window": 200, "members_per_sample": 5, "smoothing": 10}
    if kind == "sound":
        config.sound = dataclasses.asdict(Sound())
    if kind == "frames":
        config.frames = {"side": 16}
    return config


def _read(
    flags: argparse.Namespace, kind: str, config: dict[str, Any]
) -> tuple[np.ndarray, evidence.Data, Columns | None]:
    if kind == "frames":
        files = find_frames(flags.data)
        if not files:
            raise InputError(f"{flags.data}: holds no frames")
        return np.array([f.name for f in files]), read_thumbnails(files, **config["frames"]), None
    sound = Sound.from_dict(config["sound"]) if kind == "sound" else None
    samples = read_samples(flags.data, sound, request_of(flags))
    say_columns(samples)
    if isinstance(samples.preprocessing, Columns):
        return samples.ids, samples.preprocessing.centre(samples.data), samples.preprocessing
    return samples.ids, samples.data, None


def _published(
    key: jax.Array,
    member: Detector,
    data: evidence.Data,
    settings: dict[str, int],
    rate: float | None,
    cutoff: float | None,
) -> usdr.Refinement:
    """The paper's score as it is. The paper sets no cut-off, so ours is applied on its scale."""
    score = usdr.usdr_scores(key, member, data, **settings)
    if rate is None and cutoff is None:
        low, middle = np.quantile(score, [0.16, 0.5])  # one deviation, from the side without faults
        cutoff = float(middle + refinement.CUTOFF * (middle - low))
    return refinement.decide(score, rate, cutoff)

"""From data to a model that decides at once: refine, hold back, fit, and set a first threshold."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxad import progress, thresholds, usdr
from jaxad.data.columns import Columns
from jaxad.data.inputs import Preprocessing, Request, Sound, table_samples
from jaxad.data.tables import table_of
from jaxad.detector import score_all
from jaxad.detectors import METHODS
from jaxad.errors import InputError, check_choice, check_share, some_of, warn
from jaxad.features import Clips, MelSettings
from jaxad.metrics import check_labels
from jaxad.rows import as_rows
from jaxad.store.fingerprint import Fingerprint
from jaxad.store.model import Model
from jaxad.subsets import held_back
from jaxad.thresholds.dependence import plain_autocorrelation
from jaxad.thresholds.risks import percent

_FOR_SOUND: dict[str, dict[str, Any]] = {"qae": {"iterations": 1}, "pca": {"standardize": False}}


@dataclasses.dataclass(frozen=True)
class FirstThreshold:
    """The false-alarm promise that `fit` tries for, and the share of data held back for it."""

    alpha: float = 0.01
    delta: float = 0.1
    held_back: float = 0.2

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            check_share(name, value)


def default_method(is_sound: bool) -> str:
    return "qae" if is_sound else "blend"


def default_options(method: str, is_sound: bool) -> dict[str, Any]:
    check_choice("method", method, METHODS)
    return METHODS[method].defaults() | (_FOR_SOUND.get(method, {}) if is_sound else {})


def fit(
    data: ArrayLike | pd.DataFrame | Clips,
    labels: ArrayLike | None = None,
    *,
    method: str | None = None,
    seed: int = 0,
    refine: bool = False,
    rate: float | None = None,
    cutoff: float | None = None,
    preprocessing: Preprocessing | None = None,
    threshold: FirstThreshold = FirstThreshold(),
    **options: Any,
) -> Model:
    """Fits a detector to normal data, with a first threshold from a part that it holds back.

    Args:
        data: `[rows, features]`, a data frame, or `Clips`; in time order, if it has one.
        labels: 1 for samples that are known to be anomalous, which are left out.
        method: a key of `detectors.METHODS`. By default `blend`, or `qae` for sound.
        seed: for everything random.
        refine: first remove what `usdr.refine` finds faulty.
        rate, cutoff: for `usdr.refine`. Giving one turns refining on.
        preprocessing: what made `data` from files, so that the model can read more of them.
        threshold: what to promise.
        **options: for the method's factory.

    >>> rows = np.random.default_rng(0).normal(size=(2000, 1)) * [1, 10, 100] + [0, 0, 50]
    >>> model = fit(rows, method="knn")
    >>> model.decide(np.array([[1, 10, 150], [1, -10, 150]])).tolist()
    [0, 1]
    """
    is_sound = isinstance(data, Clips)
    method = method or default_method(is_sound)
    settings = default_options(method, is_sound)
    for name in options:
        check_choice(f"an option of {method}", name, settings)
    detector = METHODS[method].factory(**(settings | options))
    samples, preprocessing = _as_samples(data, preprocessing)
    if labels is not None:
        samples = samples[~check_labels(labels, len(samples))]
        if not len(samples):
            raise InputError(
                "every sample is labelled anomalous, so there is nothing normal to learn"
            )

    refine = refine or rate is not None or cutoff is not None
    if refine:
        found = usdr.refine(jax.random.key(seed), samples, rate=rate, cutoff=cutoff)
        progress.say(f"Refining removed {(~found.keep).sum()} samples ({found.contamination:.1%}).")
        if not found.keep.any():
            raise InputError(f"a cutoff of {cutoff} keeps no sample")
        samples = samples[found.keep]

    is_held = held_back(len(samples), threshold.held_back, seed)
    training = samples[~is_held]
    progress.say(f"Fitting {method} to {len(training)} samples; {is_held.sum()} are held back.")
    state = detector.fit(
        jax.random.key(seed), training.vectors if isinstance(training, Clips) else training
    )
    if is_held.any():
        first = _first_threshold(score_all(detector, state, samples[is_held]), threshold, refine)
    else:
        warn("one sample leaves nothing to hold back, so the threshold is its own score")
        first = thresholds.quantile(score_all(detector, state, training), level=1.0)
    return Model(method, settings | options, state, preprocessing, first, Fingerprint.of(training))


def _as_samples(data: Any, preprocessing: Preprocessing | None) -> tuple[Any, Preprocessing]:
    if isinstance(data, Clips):
        mel = MelSettings(bands=data.frames.shape[1])
        return data, preprocessing or Sound(mel, data.context)
    if isinstance(data, pd.DataFrame) and preprocessing is None:
        read = table_samples(table_of(data), None, Request())
        if read.left_out:
            warn(f"left out {some_of(f'{name} ({why})' for name, why in read.left_out.items())}")
        data, preprocessing = read.data, read.preprocessing
    columns = preprocessing or Columns.of_array(data)
    assert isinstance(columns, Columns)
    return as_rows(columns.centre(data)), columns


def _first_threshold(
    scores: np.ndarray, wish: FirstThreshold, is_refined: bool
) -> thresholds.Thresholds:
    if is_refined or plain_autocorrelation(scores):
        flaw = "were picked for looking normal" if is_refined else "are correlated in time"
        promise = (
            f"No guarantee: the threshold is above {percent(1 - wish.alpha)} of the held-back "
            f"scores, but those {flaw}; `jaxad calibrate` can give one."
        )
        cut = thresholds.quantile(scores, level=1 - wish.alpha)
        return dataclasses.replace(cut, promise=promise)
    # Few samples promise less: this is the rate that a threshold above all of them can keep.
    attainable = math.floor(1000 * (1 - wish.delta ** (1 / len(scores))) + 1) / 1000
    alpha = wish.alpha if (1 - wish.alpha) ** len(scores) < wish.delta else min(attainable, 0.9999)
    return thresholds.xltt(scores, alpha=alpha, delta=wish.delta)

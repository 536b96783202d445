"""Which frames a method trains, validates and is scored on, and which are only their context.

As in the papers, a frame's context is every earlier frame of its day, whatever part, phase or
index those belong to.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core.errors import warn
from jaxad.detectors.video.baselines import ScoresAndMaps
from jaxad.experiments.video.footage import Footage
from jaxad.experiments.video.methods import METHODS, OURS, Fitted, Methods, score_parts
from jaxad.features.video import Excerpt, Video

# So may any detector from outside. The others would score context for nothing.
_WITH_A_PAST = ("simple", "peak_speed", "spatio_temporal", *OURS)


def fit_on(
    footage: Footage,
    config: ConfigDict,
    methods: Methods,
    method: str,
    seed: int,
    variant: str = "",
    in_setup: np.ndarray | bool = True,
    **changes: Any,
) -> Fitted:
    """Fits a method to the normal training frames, of those that are `in_setup`."""
    video = footage.video
    labels = footage.table["label"].to_numpy()
    is_spoilt = footage.part("train") & (labels == 1)
    keywords: dict[str, Any] = {"recording": video[~is_spoilt]}
    if config.uses_validation_days and method in OURS:
        is_validation = footage.part("validation") & in_setup & (labels >= 0)
        if (labels[is_validation] == 0).any():
            keywords["validation"] = (video[is_validation], labels[is_validation])
        else:
            warn(f"{footage.name} has no validation days, so held-out training frames stand in")
    training = video[footage.part("train") & in_setup & ~is_spoilt]
    return methods.fit(method, seed, training, variant, keywords, **changes)


def score_in_context(
    method: str, fitted: Fitted, footage: Footage, *parts: str
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Does as `score_parts`, but a method with a past sees the context too."""

    def scorer(targets: Video) -> Iterator[dict[str, ScoresAndMaps]]:
        video, is_target = Excerpt.of(targets, footage.video)
        start = 0
        for outputs in fitted.scorer(video):
            count = len(next(iter(outputs.values()))[0])
            kept = is_target[start : start + count]
            start += count
            if kept.any():
                yield {
                    name: (values[kept], None if maps is None else maps[kept])
                    for name, (values, maps) in outputs.items()
                }

    has_past = method in _WITH_A_PAST or method not in METHODS
    return score_parts(scorer if has_past else fitted.scorer, footage, *parts)

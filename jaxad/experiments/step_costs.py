"""The training step of each method at its usual size, and how fast a TPU v5e could take it."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxad import detectors
from jaxad.core.detector import fit_members
from jaxad.core.errors import check_choice
from jaxad.core.subsets import Subsets
from jaxad.experiments.first_step import first_step
from jaxad.features import Video

# One chip's published peaks, in each second. The first is for bfloat16, as layers multiply there.
V5E_OPERATIONS = 197e12
V5E_BYTES = 819e9

# Only the first step is taken, so these need only fill the largest batch.
_ROWS = 1024
_FRAMES = 96
_LOG_SENSORS = 20  # as many as the tables below have

# What the two thermal papers' models share.
_PUBLISHED: dict[str, Any] = {
    "design": "paper",
    "context": 30,
    "latent": 128,
    "lstm_layers": 4,
    "guard": False,
    "clips_gradients": False,
    "pretraining_epochs": 0,
}


def _draw_noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).random(shape, np.float32)


def _fit_ensemble(members: int, features: int, **settings: Any) -> None:
    keys = jax.random.split(jax.random.key(0), members)
    member = detectors.autoencoder(**settings)
    fit_members(member, keys, _draw_noise(_ROWS, features), Subsets.everything(_ROWS, members))


def _fit_rows(method: str, features: int, has_labels: bool = False, **settings: Any) -> None:
    labels = [np.arange(_ROWS) % 8 == 0] if has_labels else []
    detector = detectors.METHODS[method].factory(**settings)
    detector.fit(jax.random.key(0), _draw_noise(_ROWS, features), *labels)


def _fit_log(method: str) -> None:
    detector = detectors.METHODS[method].on("log").factory()
    detector.fit(jax.random.key(0), _draw_noise(_ROWS, _LOG_SENSORS))


def _fit_frames(method: str, shape: tuple[int, int], **settings: Any) -> None:
    detector = detectors.METHODS[method].factory(**{"pretraining_epochs": 0} | settings)
    detector.fit(jax.random.key(0), Video.of(_draw_noise(_FRAMES, *shape)))


FITS: dict[str, Callable[[], None]] = {
    "USDR, turbofan": functools.partial(
        _fit_ensemble, 20, 18, hidden=(50, 35, 20, 35, 50), batch_size=128
    ),
    "USDR, MIMII": functools.partial(
        _fit_ensemble, 35, 320, hidden=(188, 156, 120, 80, 120, 156, 188), batch_size=256
    ),
    "QAE-AA": functools.partial(_fit_rows, "qae", 20),
    "CG-AE": functools.partial(_fit_rows, "cgae", 20, has_labels=True, unlabelled="none"),
    "forecast on a log": functools.partial(_fit_log, "forecast"),
    "density on a log": functools.partial(_fit_log, "density"),
    "ForecastAD": functools.partial(_fit_frames, "forecast", (32, 64)),
    "ForecastAD, published": functools.partial(
        _fit_frames,
        "forecast",
        (256, 256),
        score="frame",
        lstm_width=128,
        batch_size=8,
        **_PUBLISHED,
    ),
    "DensityAD": functools.partial(_fit_frames, "density", (32, 64), forecasting_epochs=0),
    "DensityAD, published": functools.partial(
        _fit_frames,
        "density",
        (64, 64),
        levels=5,
        steps=3,
        width=512,
        lstm_width=256,
        batch_size=16,
        score="likelihood",
        forecasting_epochs=0,
        uses_elapsed=False,
        **_PUBLISHED,
    ),
}
"""Fits to noise, since a step costs the same on any values."""


def step_costs(names: Iterable[str] = FITS, device: Any = None) -> pd.DataFrame:
    """A row for each step: its cost, and the time in which a v5e could at best do so much.

    Args:
        names: keys of `FITS`.
        device: one to compile for, which need not be attached. Without it, the steps are compiled
            for the default device, and timed there too.

    Returns:
        The bound is the longer of the times for the operations and for the bytes.
    """
    rows = {}
    for name in names:
        check_choice("a step", name, FITS)
        step = first_step(FITS[name])
        operations, accessed, memory = step.cost(device)
        rows[name] = {
            "GFLOP": operations / 1e9,
            "MB accessed": accessed / 1e6,
            "MB of memory": memory / 1e6,
            "v5e bound, ms": 1e3 * max(operations / V5E_OPERATIONS, accessed / V5E_BYTES),
        }
        if device is None:
            rows[name]["measured, ms"] = 1e3 * step.seconds()
    return pd.DataFrame(rows).T

"""Writes a tiny model of each method, with an input and its scores, for the current format.

    python -m tests.store.write_fixtures

It adds those that are missing. Never rewrite one: each stands for the models that users hold.
"""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxad
from jaxad.data import Vibration
from jaxad.data.simulated.habits import simulate_habit
from jaxad.features import Clips, Video
from jaxad.store.migrations import FORMAT_VERSION
from tests.backbone import FILE, write_backbone

RNG = np.random.default_rng(0)
BRIEF = {"epochs": 2, "steps_per_epoch": 20}
FOR_FRAMES = {
    **BRIEF,
    "latent": 2,
    "lstm_width": 4,
    "context": 2,
    "time_size": 2,
    "pretraining_epochs": 1,
}
TABLE = pd.DataFrame(
    {"a": RNG.normal(size=80), "b": RNG.normal(50, 5, 80), "mode": ["on", "off"] * 40}
)
ROWS = np.column_stack([RNG.normal(size=5), RNG.normal(50, 9, 5), [1, 0, 1, 0, 1], [0, 1, 0, 1, 0]])
SPECTRA = RNG.normal(-40, 3, size=(12, 9, 4))
FRAMES = RNG.normal(300, 5, size=(60, 4, 6))
SECONDS = np.cumsum(RNG.integers(60, 300, 60))
VIDEO = Video.of(FRAMES, SECONDS, np.arange(60) // 10)
LOG = TABLE.assign(time=pd.date_range("2026-01-05", periods=len(TABLE), freq="min"))
PRESS = simulate_habit("cycle_and_stops", 0)[0].assign(
    parts=np.random.default_rng(0).integers(0, 9, 3000).cumsum(), fan=np.sin(np.arange(3000) / 3.7)
)
FOR_LOGS = {**BRIEF, "lstm_width": 4, "window": 2, "time_size": 2}
NEW_FRAMES = [FRAMES[:6] + 2, SECONDS[:6]]
SPOT = np.exp(-(((0.3 * np.arange(60)[:, None, None] - np.arange(8)) % 8 - 4) ** 2) / 2).repeat(
    4, 1
)
PRETRAINED = {"weights": FILE, "side": 16}
FOR_FLOWS = {**PRETRAINED, **BRIEF, "couplings": 1, "width": 2}
LABELLED = {"labels": TABLE.a > 1.2, "latent": 2}

MODELS = {
    "blend": (TABLE, [ROWS], {"width": 4, "epochs": 1}),
    "qae": (TABLE, [ROWS], {"width": 4, **BRIEF}),
    "ae": (TABLE, [ROWS], {"hidden": (3,), **BRIEF}),
    **{
        name: (TABLE, [ROWS], {"width": 4, **BRIEF})
        for name in ("vae", "aae", "xae", "dagmm", "dn2", "deep_svdd")
    },
    "pca": (TABLE, [ROWS], {}),
    "mahalanobis": (TABLE, [ROWS], {}),
    "regression": (TABLE, [ROWS], {"targets": [0], "hidden": (3,), **BRIEF}),
    "knn": (TABLE, [ROWS], {}),
    "cgae": (TABLE, [ROWS], {**LABELLED, "widths": (32, 32), "unlabelled": "none"}),
    "cgae-weighed": (TABLE, [ROWS], {**LABELLED, "widths": (4,), "unlabelled": "knn", **BRIEF}),
    "qae-sound": (Clips.of(list(SPECTRA)), [SPECTRA[:3] + 1], {"width": 4, **BRIEF}),
    "qae-vibration": (
        Clips.of(list(SPECTRA), context=1),
        [SPECTRA[:3] + 1],
        {"width": 4, "preprocessing": Vibration(25600, bands=4), **BRIEF},
    ),
    "clip": (Clips.of(list(SPECTRA)), [SPECTRA[:3] + 1], {}),
    "condition": (
        Clips.of(list(SPECTRA), context=1),
        [SPECTRA[:3] + 1],
        {"preprocessing": Vibration(25600, bands=4)},
    ),
    "forecast": (VIDEO, [FRAMES[:6] + 2, SECONDS[:6]], FOR_FRAMES),
    "forecast-moving": (
        Video.of(SPOT, np.arange(60), np.arange(60) // 10),
        [1.1 * SPOT[:12:2], np.arange(6)],
        FOR_FRAMES,
    ),
    "density": (
        VIDEO,
        [FRAMES[:6] + 2, SECONDS[:6]],
        {**FOR_FRAMES, "forecasting_epochs": 1, "levels": 2, "steps": 1, "width": 4},
    ),
    "ae-frames": (VIDEO, NEW_FRAMES, {**BRIEF, "latent": 2}),
    "stills": (VIDEO, NEW_FRAMES, {}),
    "cgae-frames": (VIDEO, NEW_FRAMES, {**BRIEF, "labels": np.arange(60) % 10 == 0, "latent": 2}),
    "stae": (VIDEO, NEW_FRAMES, {**BRIEF, "stack": 2, "width": 4}),
    "deep_svdd-frames": (VIDEO, NEW_FRAMES, {**BRIEF, "latent": 2, "nu": 0.1}),
    "draem": (VIDEO, NEW_FRAMES, {**BRIEF, "width": 2, "segmenter_width": 2, "levels": 1}),
    "padim": (VIDEO, NEW_FRAMES, {**PRETRAINED, "channels": 4}),
    "patchcore": (VIDEO, NEW_FRAMES, {**PRETRAINED, "bank": 16}),
    "fastflow": (VIDEO, NEW_FRAMES, FOR_FLOWS),
    "cflow": (VIDEO, NEW_FRAMES, {**FOR_FLOWS, "position_size": 4}),
    "reverse_distillation": (VIDEO, NEW_FRAMES, {**PRETRAINED, **BRIEF, "width": 1}),
    "multiscale": (LOG, [ROWS], {}),
    "multiview": (PRESS, [PRESS[:50].drop(columns="time").to_numpy()], {"prototypes": 8}),
    "dpca": (LOG, [ROWS], {}),
    "linear": (LOG, [ROWS], {}),
    "windows": (LOG, [ROWS], {"window": 2, "most_windows": 32}),
    "forecast-log": (LOG, [ROWS], FOR_LOGS),
    "density-log": (LOG, [ROWS], {**FOR_LOGS, "width": 4}),
}

if __name__ == "__main__":
    for name, (data, inputs, options) in MODELS.items():
        folder = Path(__file__).with_name("fixtures") / f"v{FORMAT_VERSION}" / name
        if not folder.exists():
            with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
                write_backbone(Path())  # which is gone by the time that the model is loaded
                model = jaxad.fit(data, method=name.split("-")[0], **options)
            jaxad.save(model, folder)
            np.savez(folder / "expected.npz", *inputs, scores=model.score(*inputs))

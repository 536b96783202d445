"""Fits and scores some models on JAX's default device, for `accelerator.py` to compare.

Run twice with one folder, it first saves its models and then also scores with those.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxad
from jaxad.core.cache import use_compilation_cache
from jaxad.data import simulate_log
from jaxad.data.simulated.sound import simulate_unit
from jaxad.data.simulated.tables import simulate_sensors
from jaxad.data.simulated_receiver import simulate_days
from jaxad.detectors import METHODS
from jaxad.features import Video

_FEW_STEPS = {"epochs": 1, "pretraining_epochs": 1, "forecasting_epochs": 1, "steps_per_epoch": 2}
_SMALL_FLOW = {"levels": 1, "steps": 1}


def _simulate_video(seed: int, faulty: list[bool]) -> Video:
    days = list(simulate_days(seed, faulty))
    times = np.concatenate([day.times for day in days])
    frames = np.concatenate([day.frames for day in days])
    return Video.of(frames, times, sequence=times.astype("datetime64[D]"))


def _list_cases() -> Iterator[tuple[str, Any, Any]]:
    """Each method, with its training data and new data that has faults."""
    rows, labels = simulate_sensors(0)
    yield "blend", rows[labels == 0][::2], rows[1::2]
    yield "multiview", simulate_log(0), simulate_log(1, faults=True, start="2026-02-02")
    unit = simulate_unit(0, clips=200)
    yield "clip", unit.data[:100], unit.data[100:]
    history = _simulate_video(0, [False] * 6)
    later = _simulate_video(1, [False, True])
    yield "forecast", history, later
    yield "density", history, later


def _fit_and_score(folder: Path, is_quick: bool) -> Iterator[dict[str, Any]]:
    for method, history, later in _list_cases():
        changes: dict[str, Any] = _FEW_STEPS | _SMALL_FLOW if is_quick else {}
        options = {name: changes[name] for name in METHODS[method].defaults() if name in changes}
        print(f"Fitting {method} on {jax.devices()[0].device_kind}", file=sys.stderr, flush=True)
        model = jaxad.fit(history, method=method, **options)
        refitted = model.predict(later).reset_index()
        if not (folder / method).exists():
            jaxad.save(model, folder / method)
            refitted.to_parquet(folder / f"{method}.parquet")
            continue
        expected = pd.read_parquet(folder / f"{method}.parquet")
        loaded = jaxad.load(folder / method).predict(later).reset_index()
        sizes = np.maximum(expected["score"].abs(), expected["score"].abs().median())
        yield {
            "method": method,
            "samples": len(expected),
            "relative difference": ((loaded["score"] - expected["score"]).abs() / sizes).max(),
            "other decisions": (loaded["decision"] != expected["decision"]).sum(),
            "refitted: rank correlation": refitted["score"].corr(expected["score"], "spearman"),
            "refitted: other decisions": (refitted["decision"] != expected["decision"]).sum(),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--quick", action="store_true")
    flags = parser.parse_args()
    use_compilation_cache()
    warnings.simplefilter("ignore", jaxad.DataWarning)
    if compared := list(_fit_and_score(flags.folder, flags.quick)):
        print(pd.DataFrame(compared).to_string(index=False))

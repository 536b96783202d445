"""Runs to failure as the CG-AE experiment takes them: frames, labelled by age."""

import functools
import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from ml_collections import ConfigDict

from jaxad.core.errors import InputError, check_positive, check_share, some_of, warn
from jaxad.data.formats.vibration import Run, find_runs, read_run
from jaxad.data.simulated.bearings import simulate_bearing
from jaxad.features.vibration import (
    VibrationSettings,
    standardized_on_past,
    standardized_on_start,
    vibration_frames,
)

UNUSED = -1  # the label of the frames between a life's normal start and its anomalous end


class Life(NamedTuple):
    """`frames` is `[frames, steps, bands]`, and `labels` `[frames]`: 0, then `UNUSED`, then 1."""

    name: str
    frames: np.ndarray
    labels: np.ndarray


def _label_by_age(frames: int, normal: float, anomalous: float, fewest: int) -> np.ndarray | None:
    """The first `normal` share and the last `anomalous` one; None if they would overlap.

    >>> _label_by_age(8, normal=0.5, anomalous=0.03, fewest=2).tolist()
    [0, 0, 0, 0, -1, -1, 1, 1]
    """
    healthy = int(normal * frames)
    faulty = max(fewest, math.floor(anomalous * frames))
    if healthy < 2 or healthy + faulty > frames:
        return None
    return np.repeat([0, UNUSED, 1], [healthy, frames - healthy - faulty, faulty])


def make_standardizers(config: ConfigDict) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    """Returns the ways to standardise a run's frames that the experiment chooses among, by name."""
    share = config.healthy_start
    if share is not None:
        check_share("healthy_start", share)
        return {f"life:{share:g}": lambda x: standardized_on_start(x, math.ceil(share * len(x)))}
    if not config.standardize_on:
        raise InputError("config.standardize_on must name at least one way, such as past:0.8")
    return {name: _parse_standardizer(name) for name in config.standardize_on}


def _parse_standardizer(name: str) -> Callable[[np.ndarray], np.ndarray]:
    if match := re.fullmatch(r"past:(1|1\.0|0?\.\d*[1-9]\d*)", name):
        return functools.partial(standardized_on_past, share=float(match[1]))
    if match := re.fullmatch(r"start:([1-9]\d*)", name):
        return functools.partial(standardized_on_past, share=1.0, most=int(match[1]))
    raise InputError(f"each of config.standardize_on is past:SHARE or start:FRAMES, not {name!r}")


def load_lives(config: ConfigDict) -> tuple[list[Life], list[Life]]:
    """The runs that failed, and those of `config.data.healthy`, which are normal throughout."""
    check_positive(fewest=config.labels.fewest, sample_rate=config.data.sample_rate)
    check_share("labels.normal", config.labels.normal)
    settings = VibrationSettings(**config.frames)
    rates = set()

    def cut_frames(runs: Iterator[Run]) -> Iterator[tuple[str, np.ndarray]]:
        for run in runs:
            rates.add(run.sample_rate)
            try:
                yield run.name, vibration_frames(run.signal, run.sample_rate, settings)
            except InputError as error:
                raise InputError(f"{run.name}: {error}") from error

    lives = []
    short = []
    runs = _read(config, config.data.path) if config.data.path else _simulate(config)
    for name, frames in cut_frames(runs):
        labels = _label_by_age(len(frames), **config.labels)
        if labels is None:
            short.append(f"{name} ({len(frames)} frames)")
        else:
            lives.append(Life(name, frames, labels))
    if len(lives) < 2:
        detail = f"; too short to label are {some_of(short)}" if short else ""
        raise InputError(f"leaving one run out needs two runs, not {len(lives)}{detail}")
    if short:
        warn(f"left out runs that are too short to label: {some_of(short)}")
    healthy = []
    if config.data.healthy:
        for name, frames in cut_frames(_read(config, config.data.healthy)):
            healthy.append(Life(name, frames, np.zeros(len(frames), int)))
    if len(rates) > 1:
        warn(f"the runs have the sample rates {some_of(sorted(rates))} Hz, so their bands differ")
    return lives, healthy


def _read(config: ConfigDict, path: str) -> Iterator[Run]:
    for name, files in find_runs(path).items():
        yield read_run(name, files, config.data.sample_rate, config.data.channel)


def _simulate(config: ConfigDict) -> Iterator[Run]:
    sizes = config.simulated.to_dict()
    for number in range(sizes.pop("runs")):
        yield simulate_bearing(config.seed, number, **sizes)

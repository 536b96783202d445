"""The machines of the sound experiment, each with its training and test clips."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ml_collections import ConfigDict

from jaxad.core.errors import InputError, check_share
from jaxad.data.formats.audio import read_clips
from jaxad.data.formats.files import AUDIO_SUFFIXES, File, find_files
from jaxad.data.formats.tables.binary import numpy_arrays
from jaxad.data.formats.units import Unit, UnitFiles, group_into_units, labels_of
from jaxad.data.simulated.sound import simulate_unit
from jaxad.features import Clips, MelSettings

_MOST_LEFT_OUT = 20  # with no more normal clips than this, each is left out in turn
_FEWEST_NORMAL = 3  # two to train on, and one to test


class Split(NamedTuple):
    """Positions among a unit's clips."""

    train: np.ndarray
    test: np.ndarray


class Machine(NamedTuple):
    unit: Unit
    splits: list[Split]


def find_machines(config: ConfigDict) -> dict[str, list[Callable[[], Machine]]]:
    """Loaders of the units of each type of machine."""
    share = config.train_share
    check_share("train_share", share)
    if not config.data.path:
        sizes = config.simulated.to_dict()
        return {
            name: [functools.partial(_simulate, config.seed, name, sizes, share)]
            for name in sizes.pop("machines")
        }
    root = Path(config.data.path).expanduser()
    folders = [root / name for name in config.data.sets if (root / name).is_dir()] or [root]
    loaders: dict[str, list[Callable[[], Machine]]] = {}
    for folder in folders:
        recordings = find_files(folder, AUDIO_SUFFIXES, archives=True)
        for unit in group_into_units(recordings):
            load = functools.partial(_read_recordings, unit, MelSettings(**config.mel), share)
            machine_type = unit.name.rpartition("/")[0] or unit.name
            loaders.setdefault(machine_type, []).append(load)
        if not recordings:
            for file in find_files(folder, (".npz",)):
                load = functools.partial(_read_spectrograms, file, share)
                loaders.setdefault(file.parts[-2], []).append(load)
    if not loaders:
        raise InputError(f"{root}: holds no recordings, and no npz files of spectrograms")
    return loaders


def _simulate(seed: int, name: str, sizes: dict, share: float) -> Machine:
    return _split(simulate_unit(seed, name, **sizes), share)


def _read_recordings(listed: UnitFiles, mel: MelSettings, share: float) -> Machine:
    ids = np.array([file.name for file in listed.files])
    unit = Unit(listed.name, ids, read_clips(listed.files, mel), labels_of(listed.files))
    is_training = np.array([file.parts[-2].lower() == "train" for file in listed.files])
    return _split(unit, share, is_training)


def _read_spectrograms(file: File, share: float) -> Machine:
    """`normal` and `anomaly`, each `[clips, frames, bands]`, in decibels or in ToyADMOS's bytes."""
    arrays = numpy_arrays(file.path)
    if not {"normal", "anomaly"} <= arrays.keys():
        raise InputError(f"{file}: needs the arrays normal and anomaly, not {', '.join(arrays)}")
    frames = np.concatenate([arrays["normal"], arrays["anomaly"]])
    if frames.dtype == np.uint8:
        frames = frames / np.float32(2) - 100  # half decibels above -100
    labels = (np.arange(len(frames)) >= len(arrays["normal"])).astype(int)
    name = f"{file.parts[-2]}/{file.path.stem}"
    return _split(
        Unit(name, np.arange(len(frames)).astype(str), Clips.of(list(frames)), labels), share
    )


def _split(unit: Unit, share: float, is_training: np.ndarray | None = None) -> Machine:
    labels = np.zeros(1) if unit.labels is None else unit.labels
    normal = np.flatnonzero(labels == 0)
    if len(normal) < _FEWEST_NORMAL or not (labels == 1).any():
        raise InputError(
            f"{unit.name}: needs {_FEWEST_NORMAL} clips labelled normal, and one labelled anomalous"
        )
    if is_training is not None and 0 < is_training[normal].mean() < 1:
        trains = [normal[is_training[normal]]]
    elif len(normal) <= _MOST_LEFT_OUT:
        trains = [np.delete(normal, left_out) for left_out in range(len(normal))]
    else:
        trains = [normal[: np.clip(round(share * len(normal)), 2, len(normal) - 1)]]
    clips = np.arange(len(labels))
    return Machine(unit, [Split(train, np.setdiff1d(clips, train)) for train in trains])

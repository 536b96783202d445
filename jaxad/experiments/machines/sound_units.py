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
            name: [functools.partial(_simulated, config.seed, name, sizes, share)]
            for name in sizes.pop("machines")
        }
    root = Path(config.data.path).expanduser()
    folders = [root / name for name in config.data.sets if (root / name).is_dir()] or [root]
    found = dict[str, list[Callable[[], Machine]]]()
    for folder in folders:
        recordings = find_files(folder, AUDIO_SUFFIXES, archives=True)
        for unit in group_into_units(recordings):
            load = functools.partial(_recorded, unit, MelSettings(**config.mel), share)
            found.setdefault(unit.name.rpartition("/")[0] or unit.name, []).append(load)
        for file in [] if recordings else find_files(folder, (".npz",)):
            found.setdefault(file.parts[-2], []).append(functools.partial(_stored, file, share))
    if not found:
        raise InputError(f"{root}: holds no recordings, and no npz files of spectrograms")
    return found


def _simulated(seed: int, name: str, sizes: dict, share: float) -> Machine:
    return _split(simulate_unit(seed, name, **sizes), share)


def _recorded(found: UnitFiles, mel: MelSettings, share: float) -> Machine:
    ids = np.array([file.name for file in found.files])
    unit = Unit(found.name, ids, read_clips(found.files, mel), labels_of(found.files))
    is_training = np.array([file.parts[-2].lower() == "train" for file in found.files])
    return _split(unit, share, is_training)


def _stored(file: File, share: float) -> Machine:
    """`normal` and `anomaly`, each `[clips, frames, bands]`, in decibels or in ToyADMOS's bytes."""
    arrays = numpy_arrays(file.path)
    if not {"normal", "anomaly"} <= arrays.keys():
        raise InputError(f"{file}: needs the arrays normal and anomaly, not {', '.join(arrays)}")
    frames = np.concatenate([arrays["normal"], arrays["anomaly"]])
    frames = frames / np.float32(2) - 100 if frames.dtype == np.uint8 else frames
    labels = (np.arange(len(frames)) >= len(arrays["normal"])).astype(int)
    name = f"{file.parts[-2]}/{file.path.stem}"
    return _split(
        Unit(name, np.arange(len(frames)).astype(str), Clips.of(list(frames)), labels), share
    )


def _split(unit: Unit, share: float, is_training: np.ndarray | None = None) -> Machine:
    labels = np.zeros(1) if unit.labels is None else unit.labels
    normal, faulty = np.flatnonzero(labels == 0), np.flatnonzero(labels == 1)
    if len(normal) < 3 or not len(faulty):
        raise InputError(f"{unit.name}: needs 3 clips labelled normal, and one labelled anomalous")
    if is_training is not None and 0 < is_training[normal].mean() < 1:
        trains = [normal[is_training[normal]]]
    elif len(normal) <= _MOST_LEFT_OUT:
        trains = [np.delete(normal, left_out) for left_out in range(len(normal))]
    else:
        trains = [normal[: np.clip(round(share * len(normal)), 2, len(normal) - 1)]]
    return Machine(unit, [Split(own, np.setdiff1d(np.arange(len(labels)), own)) for own in trains])

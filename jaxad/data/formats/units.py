"""Telling from paths which machine a recording is of, and whether it is labelled faulty."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxad.core.errors import InputError, some_of, warn
from jaxad.data.formats.files import File, natural_key
from jaxad.features import Clips

MACHINES = ("fan", "pump", "slider", "valve")

LABEL_WORDS = {"normal": 0, "abnormal": 1, "anomaly": 1, "anomalous": 1}
_DCASE_NAMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?:(?P<label>normal|anomaly)_)?(?P<unit>id_\d+)_\d+\.\w+",  # 2020
        r"(?P<unit>section_\d+)_(?:(?:source|target)_)?(?:(?:train|test)_)?"
        r"(?:(?P<label>normal|anomaly)_)?\d+(?:_.*)?\.\w+",  # since 2021; attributes come last
    )
]
_DCASE_SPLITS = ("train", "test", "source_test", "target_test")
_NOISE_LEVEL = re.compile(r"(-|min|minus|\+)?(\d+)_?db(?![a-z])", re.IGNORECASE)
_UNIT_ID = re.compile(r"(id|section)_\d+", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Unit:
    """One machine's samples under one condition.

    Attributes:
        name: such as `fan/0dB/id_00`.
        ids: `[samples]`, each sample's file or row.
        data: its `Clips`, or a `[samples, features]` table.
        labels: `[samples]`, 1 for anomalous, if they are known.
    """

    name: str
    ids: np.ndarray
    data: Clips | np.ndarray
    labels: np.ndarray | None


class UnitFiles(NamedTuple):
    """A unit before it is read."""

    name: str
    files: list[File]


def label_of(file: File) -> int | None:
    """Reads the label from a `normal` or `abnormal` folder, or from a DCASE file name."""
    dcase = _match_dcase_name(file)
    word = dcase["label"] if dcase and dcase["label"] else file.parts[-2]
    return LABEL_WORDS.get(word.lower())


def labels_of(files: Sequence[File]) -> np.ndarray | None:
    """Returns `[files]` labels from their names or nearest folders, or None if none has one."""
    labels = [_find_nearest_label(file) for file in files]
    unlabelled = [file.name for file, label in zip(files, labels, strict=True) if label is None]
    if len(unlabelled) == len(files):
        return None
    if unlabelled:
        warn(f"{some_of(unlabelled)}: in no normal or abnormal folder, so taken as normal")
    return np.array([label or 0 for label in labels])


def _find_nearest_label(file: File) -> int | None:
    """Looks no further up than the folder that was searched."""
    label = label_of(file)
    if label is not None:
        return label
    depth = file.name.count("/") + 1
    for folder in reversed(file.parts[:-1][-depth:]):
        if folder.lower() in LABEL_WORDS:
            return LABEL_WORDS[folder.lower()]
    return None


def group_into_units(files: Sequence[File]) -> list[UnitFiles]:
    """Splits recordings in MIMII's layout, DCASE's or none into units, keeping their order."""
    groups: dict[tuple[str, ...], list[File]] = {}
    for file in files:
        groups.setdefault(_unit_path(file), []).append(file)
    units = [
        UnitFiles(name, members)
        for name, members in zip(unit_names(list(groups)), groups.values(), strict=True)
    ]
    for unit in units:
        unlabelled = [file for file in unit.files if label_of(file) is None]
        if 0 < len(unlabelled) < len(unit.files):
            raise InputError(
                f"{unit.name} mixes labelled recordings with unlabelled ones: {some_of(unlabelled)}"
            )
    return sorted(units, key=lambda unit: natural_key(unit.name))


def unit_names(paths: Sequence[tuple[str, ...]]) -> list[str]:
    """Names each `machine/noise level/id`, or by as much of its path as keeps them apart.

    >>> unit_names([("data", "-6_dB_fan", "fan", "id_00"), ("site", "press")])
    ['fan/-6dB/id_00', 'press']
    """
    names = [_mimii_name(path) or path[-1] for path in paths]
    depth = 1
    while len(set(names)) < len(set(paths)):
        depth += 1
        names = ["/".join(path[-depth:]) for path in paths]
    return names


def _match_dcase_name(file: File) -> re.Match[str] | None:
    return next(filter(None, (name.fullmatch(file.parts[-1]) for name in _DCASE_NAMES)), None)


def _unit_path(file: File) -> tuple[str, ...]:
    folders = file.parts[:-1]
    if dcase := _match_dcase_name(file):
        in_split = folders[-1].lower() in _DCASE_SPLITS
        return (*(folders[:-1] if in_split else folders), dcase["unit"].lower())
    if label_of(file) is not None:
        return tuple(folders[:-1])
    return file.parts[: -len(file.name.split("/"))]  # a plain folder is one unit, at any depth


def _mimii_name(path: tuple[str, ...]) -> str | None:
    unit_id = _UNIT_ID.match(path[-1])
    if not unit_id:
        return None
    folders = [part.lower() for part in reversed(path[-4:-1])]  # the three nearest
    words = [word for folder in folders for word in re.split("[^a-z]+", folder)]
    machine = next((word for word in words if word in MACHINES), path[-2])
    if unit_id[1].lower() == "section":  # its folder is the machine, of which there are many more
        machine = path[-2]
    level = next(filter(None, map(_NOISE_LEVEL.match, folders)), None)
    if level is None:
        return f"{machine}/{unit_id[0].lower()}"
    sign = "" if level[1] in (None, "+") else "-"
    return f"{machine}/{sign}{int(level[2])}dB/{unit_id[0].lower()}"

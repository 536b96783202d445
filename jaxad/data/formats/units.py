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
    """From a `normal` or `abnormal` folder, or a DCASE file name."""
    dcase = _dcase_name(file)
    word = dcase["label"] if dcase and dcase["label"] else file.parts[-2]
    return LABEL_WORDS.get(word.lower())


def labels_of(files: Sequence[File]) -> np.ndarray | None:
    """By `label_of`, or else the nearest such folder further up; None if no file has one."""

    def label(file: File) -> int | None:
        above = (
            LABEL_WORDS.get(part.lower())
            for part in file.parts[-2 : -3 - file.name.count("/") : -1]
        )
        return next((own for own in (label_of(file), *above) if own is not None), None)

    known = [label(file) for file in files]
    unlabelled = [file.name for file, own in zip(files, known, strict=True) if own is None]
    if len(unlabelled) == len(files):
        return None
    if unlabelled:
        warn(f"{some_of(unlabelled)}: in no normal or abnormal folder, so taken as normal")
    return np.array([own or 0 for own in known])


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
    """`machine/noise level/id` as far as the paths tell, or as much path as keeps them apart.

    >>> unit_names([("data", "-6_dB_fan", "fan", "id_00"), ("site", "press")])
    ['fan/-6dB/id_00', 'press']
    """
    names = [_mimii_name(path) or path[-1] for path in paths]
    depth = 1
    while len(set(names)) < len(set(paths)):
        depth += 1
        names = ["/".join(path[-depth:]) for path in paths]
    return names


def _dcase_name(file: File) -> re.Match[str] | None:
    return next(filter(None, (name.fullmatch(file.parts[-1]) for name in _DCASE_NAMES)), None)


def _unit_path(file: File) -> tuple[str, ...]:
    folders = file.parts[:-1]
    if dcase := _dcase_name(file):
        in_split = folders[-1].lower() in _DCASE_SPLITS
        return (*(folders[:-1] if in_split else folders), dcase["unit"].lower())
    if label_of(file) is not None:
        return tuple(folders[:-1])
    return file.parts[: -len(file.name.split("/"))]  # a plain folder is one unit, at any depth


def _mimii_name(path: tuple[str, ...]) -> str | None:
    unit_id = _UNIT_ID.match(path[-1])
    if not unit_id:
        return None
    near = [part.lower() for part in reversed(path[-4:-1])]
    words = [word for part in near for word in re.split("[^a-z]+", part)]
    machine = next((word for word in words if word in MACHINES), path[-2])
    if unit_id[1].lower() == "section":  # its folder is the machine, of which there are many more
        machine = path[-2]
    level = next(filter(None, map(_NOISE_LEVEL.match, near)), None)
    noise = [f"{'' if level[1] in (None, '+') else '-'}{int(level[2])}dB"] if level else []
    return "/".join([machine, *noise, unit_id[0].lower()])

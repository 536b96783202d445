"""The thermal papers' simulated sets, as a tensorflow-datasets builder.

ForecastAD's is `<epoch ms>.pickle` files, with `train_set.json`, `val_set.json`, `test_set.json`.
DensityAD's is `<plant>/<epoch ms>.pkl`, with `<plant>.json`.
An index lists the frames to train or test on. The other pickles are their context.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tensorflow_datasets as tfds

from jaxad.core.errors import InputError, some_of
from jaxad.data.datasets.builders import KeyedBuilder
from jaxad.data.formats.files import File, find_files
from jaxad.data.formats.images import PICKLE_SUFFIXES, read_frame
from jaxad.features.resizing import resize

CONTEXT = "context"
"""The part of a frame that no index lists."""

_PARTS = {"train_set": "train", "val_set": "validation", "test_set": "test"}


class Entry(NamedTuple):
    """One frame. `part` is empty where the authors give no split; `CONTEXT` has the label -1."""

    milliseconds: int
    file: File
    label: int
    part: str


def find_plants(folder: Path) -> dict[str, list[Entry]]:
    """Lists each plant's frames in time order; none if the folder has no pickles with an index."""
    pickles = find_files(folder, PICKLE_SUFFIXES)
    if not pickles:
        return {}
    indexes = {file.path.stem: file for file in find_files(folder, (".json",))}
    if _PARTS.keys() <= indexes.keys():
        return {folder.name: _list_entries([indexes[name] for name in _PARTS], pickles)}
    plants = {}
    for name, index in indexes.items():
        if files := [file for file in pickles if file.path.parent.name == name]:
            plants[name] = _list_entries([index], files)
    return plants


class Csp(KeyedBuilder):
    """One example for each entry, in order, with its image at `size`."""

    VERSION = tfds.core.Version("1.0.0")

    def __init__(
        self, entries: Sequence[Entry], size: tuple[int, int], data_dir: str | Path | None = None
    ) -> None:
        self._entries = entries
        self._size = size
        sources = [(entry.file.fingerprint(), entry.label, entry.part) for entry in entries]
        super().__init__((sources, size), data_dir)

    def _info(self) -> tfds.core.DatasetInfo:
        image = tfds.features.Tensor(shape=self._size, dtype=np.float32, encoding="bytes")
        features = {"image": image, "milliseconds": np.int64, "label": np.int32, "part": np.str_}
        return tfds.core.DatasetInfo(
            builder=self,
            description="Simulated solar receivers (Patra et al., 2024; Estievenart et al., 2025).",
            features=tfds.features.FeaturesDict(features),
            disable_shuffling=True,
        )

    def _generate_examples(self) -> Iterator[tuple[int, dict[str, Any]]]:
        for number, (milliseconds, file, label, part) in enumerate(self._entries):
            image = np.asarray(resize(read_frame(file), self._size), np.float32)
            example = {"image": image, "milliseconds": milliseconds, "label": label, "part": part}
            yield number, example


def _list_entries(indexes: list[File], pickles: list[File]) -> list[Entry]:
    by_name = {file.path.stem: file for file in pickles}
    entries = {
        int(name): Entry(int(name), file, -1, CONTEXT)
        for name, file in by_name.items()
        if name.isdecimal()
    }
    for index in indexes:
        try:
            lists = json.loads(index.path.read_text("utf-8-sig"))
            listed = {int(name): int(kind == "anomalous") for kind in lists for name in lists[kind]}
        except (ValueError, TypeError) as error:
            raise InputError(f"{index}: is not an index of timestamps ({error})") from error
        if missing := [name for name in listed if str(name) not in by_name]:
            raise InputError(f"{index}: lists frames that have no pickle: {some_of(missing)}")
        part = _PARTS.get(index.path.stem, "")
        entries |= {
            time: Entry(time, by_name[str(time)], label, part) for time, label in listed.items()
        }
    return [entries[time] for time in sorted(entries)]

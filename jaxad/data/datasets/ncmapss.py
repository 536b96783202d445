"""One engine of an N-CMAPSS file, as a tensorflow-datasets builder. Only its own rows are read."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import tensorflow_datasets as tfds

from jaxad.core.errors import InputError, some_of
from jaxad.data.datasets.builders import KeyedBuilder, each_example
from jaxad.data.datasets.turbofan import Engine, rescale
from jaxad.data.formats.files import File
from jaxad.features import Clips

_SENSORS = 18  # the flight conditions W and the measurements X_s
_ROWS_PER_READ = 2**18  # of the index array, which has millions


class Ncmapss(KeyedBuilder):
    """One example per flight cycle of one unit, in order.

    Args:
        path: a file such as `N-CMAPSS_DS02-006.h5`.
        unit: the engine's number, in the file's `_dev` or `_test` arrays.
        data_dir: where prepared copies are kept.
    """

    VERSION = tfds.core.Version("1.0.0")

    def __init__(self, path: str | Path, unit: int, data_dir: str | Path | None = None) -> None:
        self._path = Path(path)
        self._unit = unit
        super().__init__((File("", self._path).fingerprint(), unit), data_dir)

    def _info(self) -> tfds.core.DatasetInfo:
        sensors = tfds.features.Tensor(shape=(None, _SENSORS), dtype=np.float32, encoding="bytes")
        return tfds.core.DatasetInfo(
            builder=self,
            description="Simulated turbofans on real flights (Arias Chao et al., 2021).",
            features=tfds.features.FeaturesDict(
                {"sensors": sensors, "cycle": np.int32, "hpt_efficiency": np.float32}
            ),
            disable_shuffling=True,
        )

    def _generate_examples(self) -> Iterator[tuple[int, dict[str, Any]]]:
        try:
            with h5py.File(self._path) as file:
                yield from enumerate(self._read_cycles(file))
        except (OSError, KeyError) as error:
            raise InputError(f"{self._path}: is not a whole N-CMAPSS file ({error})") from error

    def _read_cycles(self, file: h5py.File) -> Iterator[dict[str, Any]]:
        efficiency = _find_column(file, "T", "HPT_eff_mod")
        seen: set[int] = set()
        for split in ("dev", "test"):
            for unit, cycle, rows in _find_flights(file, split):
                seen.add(unit)
                if unit == self._unit:
                    sensors = np.hstack([file[f"{name}_{split}"][rows] for name in ("W", "X_s")])
                    yield {
                        "sensors": sensors.astype(np.float32),
                        "cycle": cycle,
                        "hpt_efficiency": np.float32(file[f"T_{split}"][rows, efficiency].mean()),
                    }
            if self._unit in seen:
                return
        raise InputError(
            f"{self._path}: has no unit {self._unit}; it has {some_of(sorted(seen), 20)}"
        )


def load_engine(path: str | Path, unit: int, every: int = 1) -> Engine:
    """Loads a unit's flights, with every `every`-th second. Wear is the lost turbine efficiency."""
    examples = list(each_example(Ncmapss(path, unit)))
    efficiency = np.array([example["hpt_efficiency"] for example in examples], float)
    flights = [example["sensors"][::every] for example in examples]
    return Engine(Clips.of(flights, context=1), rescale(-efficiency))


def _find_column(file: h5py.File, array: str, name: str) -> int:
    names = [bytes(entry).decode().strip() for entry in np.ravel(file[f"{array}_var"])]
    return {known: position for position, known in enumerate(names)}[name]


def _find_flights(file: h5py.File, split: str) -> Iterator[tuple[int, int, slice]]:
    """Each flight's unit, cycle and rows, from a scan of the index array in pieces."""
    index = file[f"A_{split}"]
    wanted = [_find_column(file, "A", name) for name in ("unit", "cycle")]
    starts = []
    names = []
    previous = np.full((1, 2), -1.0)
    for offset in range(0, len(index), _ROWS_PER_READ):
        piece = index[offset : offset + _ROWS_PER_READ][:, wanted]
        changes = np.flatnonzero(np.diff(piece, axis=0, prepend=previous).any(axis=1))
        starts += (offset + changes).tolist()
        names += piece[changes].astype(int).tolist()
        previous = piece[-1:]
    for (unit, cycle), start, stop in zip(names, starts, [*starts[1:], len(index)], strict=False):
        yield unit, cycle, slice(start, stop)

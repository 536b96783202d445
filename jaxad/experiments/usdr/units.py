"""The units that a config's `data` section names, and their faults laid out in time."""

import fnmatch
import functools
import re
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from ml_collections import ConfigDict

from jaxad.core.errors import InputError, some_of
from jaxad.data.formats.files import AUDIO_SUFFIXES, File, find_files, natural_key
from jaxad.data.formats.tables.reader import find_tables, read_table
from jaxad.data.formats.units import Unit, group_into_units, unit_names
from jaxad.data.simulated.sound import simulate_unit
from jaxad.features import MelSettings

Loaders = dict[str, Callable[[], Unit]]


def is_simulated(config: ConfigDict) -> bool:
    return not (config.data.path or config.data.download)


def find_units(config: ConfigDict) -> Loaders:
    """Returns a loader for each unit by name, so that one unit is in memory at a time."""
    data = config.data
    settings = MelSettings(**config.mel)
    if is_simulated(config):
        options = config.simulated.to_dict()
        return {
            machine: functools.partial(
                simulate_unit,
                config.seed,
                machine,
                settings=settings,
                context=data.context,
                **options,
            )
            for machine in options.pop("machines")
        }
    files = find_files(data.path, AUDIO_SUFFIXES, archives=True) if data.path else []
    if data.path and not files:
        return feature_tables(Path(data.path).expanduser(), config.table)

    from jaxad.data import mimii  # tensorflow-datasets is slow to import

    files += mimii.download_archives(data.download, data.download_url or mimii.ZENODO)
    return {
        unit.name: functools.partial(mimii.load_unit, unit, settings, data.context, data.channel)
        for unit in group_into_units(files)
    }


def random_for(seed: int, name: str) -> np.random.Generator:
    """A trial's own stream, so that its result does not depend on which other trials run."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def group_of(unit: str) -> str:
    """`fan/0dB` for `fan/0dB/id_00`: the name under which units are averaged."""
    return re.sub(r"/(id_\d+|simulated)$", "", unit)


def with_fault_periods(labels: np.ndarray, periods: int, rng: np.random.Generator) -> np.ndarray:
    """An order that puts the anomalies in equal runs, between normal stretches of random lengths.

    Each class keeps its own order, and no normal stretch is shorter than half the average one.
    """
    normal = np.flatnonzero(labels == 0)
    faulty = np.flatnonzero(labels == 1)
    shares = (rng.dirichlet(np.ones(periods + 1)) + 1 / (periods + 1)) / 2
    first, *stretches = np.split(normal, np.round(np.cumsum(shares[:-1]) * len(normal)).astype(int))
    pairs = zip(np.array_split(faulty, periods), stretches, strict=True)
    return np.concatenate([first, *(run for pair in pairs for run in pair)])


def feature_tables(path: Path, options: ConfigDict) -> Loaders:
    """A unit for each table below `path`, with a row for each clip."""
    files = find_tables(path)
    if not files:
        raise InputError(f"{path}: holds no recordings, zip archives or feature tables")
    names = unit_names([(*file.parts[:-1], file.path.stem) for file in files])
    named = sorted(zip(names, files, strict=True), key=lambda pair: natural_key(pair[0]))
    return {name: functools.partial(_read_features, name, file, options) for name, file in named}


def _read_features(name: str, file: File, options: ConfigDict) -> Unit:
    table = read_table(file.path)
    label = table.require(options.label) if options.label else None
    columns = [column for column in fnmatch.filter(table.frame, options.columns) if column != label]
    if not columns:
        raise InputError(
            f"{file}: no column matches --config.table.columns={options.columns}; "
            f"it has {some_of(table.frame)}"
        )
    values = np.stack([table.numbers(column) for column in columns], axis=1, dtype=np.float32)
    labels = (table.labels(label) != options.normal_label).astype(int) if label else None
    return Unit(name, table.ids, values, labels)

"""The public sets on which refinement is judged, as units."""

import functools
from pathlib import Path

import numpy as np
from ml_collections import ConfigDict

from jaxad.core.errors import InputError, check_choices
from jaxad.data.formats.units import Unit
from jaxad.experiments.public_tables import SETS, Task, load_set
from jaxad.experiments.usdr.units import Loaders, feature_tables, random_for
from jaxad.features import Clips, Video

TOY_CAR = "ToyCar"
_STILLS = "thermal/solar modules"
_FAULTY_STILLS = 0.2  # of those that are drawn


def public_units(config: ConfigDict) -> Loaders:
    """Returns a loader for each unit of `config.data.sets`, which lie below `config.data.path`."""
    check_choices("config.data.sets", config.data.sets, ["fans", "toycar", "stills", *SETS])
    root = Path(config.data.path).expanduser()
    loaders: Loaders = {}
    for name in config.data.sets:
        if name == "fans":
            loaders |= feature_tables(root / "mimii-fan-features", config.table)
        elif name == "toycar":
            loaders |= _find_toy_cars(root / "toycar", config.data.context)
        elif name == "stills":
            loaders[_STILLS] = functools.partial(_load_stills, config, root / "thermal-stills")
        else:
            for task in load_set(name, root):
                loaders[task.name] = functools.partial(_convert_task, config, task)
    return loaders


def _convert_task(config: ConfigDict, task: Task) -> Unit:
    rows = np.arange(len(task.labels))
    if task.training_rows is None:  # not a time series, and perhaps sorted by class
        rows = random_for(config.seed, task.name).permutation(rows)[: config.data.most_rows]
    return Unit(task.name, rows, task.values[rows], task.labels[rows])


def _load_stills(config: ConfigDict, folder: Path) -> Unit:
    """Each picture is a row of its cells, as USDR takes frames."""
    path = folder / "solar-modules.npz"
    if not path.exists():
        raise InputError(f"{folder}: has no {path.name}, and the set stills is read from it")
    rng = random_for(config.seed, _STILLS)
    faults = round(_FAULTY_STILLS * config.data.most_rows)
    with np.load(path) as file:
        normal = rng.permutation(file["normal"])[: config.data.most_rows - faults]
        faulty = rng.permutation(file["anomaly"])[:faults]
    cells = Video.of(np.concatenate([normal, faulty])).thumbnails()
    labels = np.repeat([0, 1], [len(normal), len(faulty)])
    return Unit(_STILLS, np.arange(len(labels)), cells, labels)


def _find_toy_cars(folder: Path, context: int) -> Loaders:
    def load(name: str, path: Path) -> Unit:
        with np.load(path) as file:
            normal = file["normal"]
            faulty = file["anomaly"]
        # Its bytes are half decibels above -100.
        decibels = np.concatenate([normal, faulty]).astype(np.float32) / 2 - 100
        labels = np.repeat([0, 1], [len(normal), len(faulty)])
        return Unit(name, np.arange(len(labels)), Clips.of(list(decibels), context), labels)

    paths = {f"{TOY_CAR}/{path.stem}": path for path in sorted(folder.glob("*.npz"))}
    if not paths:
        raise InputError(f"{folder}: holds no .npz files, and the set toycar is read from it")
    return {name: functools.partial(load, name, path) for name, path in paths.items()}
